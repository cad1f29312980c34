//! The way to a collector: datagrams, or a stream with or without TLS.

use std::{
    io,
    net::{Ipv4Addr, Ipv6Addr, SocketAddr},
    time::Duration,
};

use hartgate_net::{Stream, Tls, dial_with_ack_timeout};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{UdpSocket, lookup_host},
    time::timeout,
};

use crate::settings::{Framing, Protocol, Server};

/// A connection breaks once the collector has taken nothing for this long.
pub(crate) const ACK_TIMEOUT: Duration = Duration::from_secs(20);
/// How long a refusal of the last datagrams is waited for.
const REFUSAL_TIMEOUT: Duration = Duration::from_millis(50);

pub(crate) enum Connection {
    Datagrams(UdpSocket),
    Stream(Box<dyn Stream>, Framing),
}

impl Connection {
    pub(crate) async fn open(server: &Server, framing: Option<Framing>, tls: Option<&Tls>) -> io::Result<Self> {
        let usual_framing = match server.protocol {
            Protocol::Udp => return Self::open_udp(server).await,
            Protocol::Tcp => Framing::LineFeed,
            Protocol::Tls => Framing::OctetCounting,
        };
        let stream = dial_with_ack_timeout(&server.host, server.port, tls, Some(ACK_TIMEOUT)).await?;
        Ok(Self::Stream(stream, framing.unwrap_or(usual_framing)))
    }

    async fn open_udp(server: &Server) -> io::Result<Self> {
        // Nothing shows on which of its addresses a collector listens, and nearly all listen on IPv4.
        let addresses = lookup_host((server.host.trim_matches(['[', ']']), server.port)).await?;
        let address = addresses.min_by_key(SocketAddr::is_ipv6).ok_or(io::Error::other("its name has no address"))?;
        let own: SocketAddr = match address {
            SocketAddr::V4(_) => (Ipv4Addr::UNSPECIFIED, 0).into(),
            SocketAddr::V6(_) => (Ipv6Addr::UNSPECIFIED, 0).into(),
        };
        let socket = UdpSocket::bind(own).await?;
        socket.connect(address).await?;
        Ok(Self::Datagrams(socket))
    }

    pub(crate) async fn send(&mut self, message: &str) -> io::Result<()> {
        let (stream, frame) = match self {
            Self::Datagrams(socket) => return socket.send(message.as_bytes()).await.map(drop),
            Self::Stream(stream, Framing::LineFeed) => (stream, format!("{message}\n")),
            Self::Stream(stream, Framing::OctetCounting) => (stream, format!("{} {message}", message.len())),
        };
        let written = timeout(ACK_TIMEOUT, stream.write_all(frame.as_bytes())).await;
        written.unwrap_or_else(|_| Err(io::Error::other("it has stopped reading")))
    }

    /// Waits until the collector closes the connection in good order, or until the connection fails.
    pub(crate) async fn closed(&mut self) -> io::Result<()> {
        match self {
            // A machine on which nothing listens says so with ICMP.
            Self::Datagrams(socket) => loop {
                socket.ready(tokio::io::Interest::ERROR).await?;
                let taken = socket.try_io(tokio::io::Interest::ERROR, || {
                    socket.take_error()?.ok_or_else(|| io::Error::from(io::ErrorKind::WouldBlock))
                });
                if let Ok(error) = taken {
                    return Err(error);
                }
            },
            Self::Stream(stream, _) => {
                let mut ignored = [0; 256];
                while stream.read(&mut ignored).await? > 0 {}
                Ok(())
            }
        }
    }

    /// Ends the connection, and succeeds if the collector has taken everything, as far as the protocol tells.
    pub(crate) async fn close(mut self) -> io::Result<()> {
        match &mut self {
            Self::Datagrams(_) => timeout(REFUSAL_TIMEOUT, self.closed()).await.unwrap_or(Ok(())),
            Self::Stream(stream, _) => {
                stream.shutdown().await?;
                self.closed().await
            }
        }
    }
}
