//! How `hartgate support-bundle` asks a running gateway, with no token and whatever its network settings are.
//!
//! The socket is in Linux's abstract namespace, so it leaves no file behind. Its name follows from the data directory.
//! Each end deals only with root or the directory's owner, who can read all of the directory anyway.

use std::{
    io,
    os::{
        linux::net::SocketAddrExt,
        unix::{
            fs::MetadataExt,
            net::{self, SocketAddr},
        },
    },
    path::Path,
    time::Duration,
};

use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{UnixListener, UnixStream},
    time::timeout,
};

use super::bundle::MAX_BYTES;

const TRANSFER_TIMEOUT: Duration = Duration::from_secs(20);
const ACCEPT_RETRY_DELAY: Duration = Duration::from_secs(1);

fn address(data_dir: &Path) -> io::Result<SocketAddr> {
    let directory = data_dir.metadata()?;
    SocketAddr::from_abstract_name(format!("hartgate-support-{}-{}", directory.dev(), directory.ino()))
}

fn is_trusted(peer: &UnixStream, data_dir: &Path) -> bool {
    let Ok(peer) = peer.peer_cred() else { return false };
    let is_owner = data_dir.metadata().is_ok_and(|directory| directory.uid() == peer.uid());
    peer.uid() == 0 || is_owner || peer.uid() == rustix::process::geteuid().as_raw()
}

pub(super) fn listen(data_dir: &Path) -> io::Result<UnixListener> {
    let listener = net::UnixListener::bind_addr(&address(data_dir)?)?;
    listener.set_nonblocking(true)?;
    UnixListener::from_std(listener)
}

/// Sends each trusted caller a bundle, after its length. It never reads from them.
pub(super) async fn serve<F: Future<Output = Option<Vec<u8>>>>(
    listener: UnixListener,
    data_dir: &Path,
    gather: impl Fn() -> F,
) {
    loop {
        let Ok((mut stream, _)) = listener.accept().await else {
            tokio::time::sleep(ACCEPT_RETRY_DELAY).await;
            continue;
        };
        if !is_trusted(&stream, data_dir) {
            continue;
        }
        let Some(bundle) = gather().await else { continue };
        let send = async {
            stream.write_u64(bundle.len() as u64).await?;
            stream.write_all(&bundle).await
        };
        timeout(TRANSFER_TIMEOUT, send).await.ok();
    }
}

/// The bundle of the gateway that runs on this directory, or `None` if none does.
pub(super) async fn fetch(data_dir: &Path) -> io::Result<Option<Vec<u8>>> {
    let Ok(stream) = address(data_dir).and_then(|address| net::UnixStream::connect_addr(&address)) else {
        return Ok(None);
    };
    stream.set_nonblocking(true)?;
    let mut stream = UnixStream::from_std(stream)?;
    if !is_trusted(&stream, data_dir) {
        return Err(io::Error::other("it runs as a user who does not own the data directory"));
    }
    let receive = async {
        let length = stream.read_u64().await?;
        if length > MAX_BYTES {
            return Err(io::Error::other("its bundle is too large"));
        }
        let mut bundle = vec![0; length as usize];
        stream.read_exact(&mut bundle).await?;
        Ok(Some(bundle))
    };
    timeout(TRANSFER_TIMEOUT, receive).await?
}
