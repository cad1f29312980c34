//! Takes connections, so that silent ones keep nobody out and no crowd leaves the gateway without descriptors.
//!
//! A connection is pending until its front end admits it, on its first request or its session. When a permit or a
//! descriptor is needed, the connection that has been pending longest is evicted.

use std::{
    collections::BTreeMap,
    io,
    net::SocketAddr,
    os::fd::AsRawFd,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering},
    },
    time::Duration,
};

use nix::sys::resource::{Resource, getrlimit};
use parking_lot::Mutex;
use tokio::{
    net::{TcpListener, TcpSocket, TcpStream},
    sync::{OwnedSemaphorePermit, Semaphore},
    time::{Instant, sleep, timeout},
};
use tokio_util::sync::CancellationToken;

/// After a power cut, every client connects at once.
const BACKLOG: u32 = 1024;
/// How long a connection is safe from eviction, so that a crowd of prompt clients does not push its own members out.
const EVICTION_GRACE: Duration = Duration::from_millis(250);
const RETRY_INTERVAL: Duration = Duration::from_millis(20);
/// Descriptors that clients cannot have. They are for the databases, for ports that are opened again, and the like.
const RESERVED_DESCRIPTORS: u64 = 64;
const WARNING_INTERVAL: Duration = Duration::from_secs(60);

/// One for all listeners, as descriptors are the whole process's. The oldest comes first.
static PENDING_CONNECTIONS: Mutex<BTreeMap<u64, PendingConnection>> = Mutex::new(BTreeMap::new());
static NEXT_ID: AtomicU64 = AtomicU64::new(0);

#[derive(Clone)]
struct PendingConnection {
    slots: Arc<Semaphore>,
    since: Instant,
    evicted: CancellationToken,
}

/// A TCP port with a limit on its connections.
pub struct Listener {
    name: &'static str,
    socket: TcpListener,
    address: SocketAddr,
    connections: Arc<Connections>,
    warned: Option<Instant>,
}

/// The open connections of one listener.
pub struct Connections {
    max: usize,
    slots: Arc<Semaphore>,
}

impl Connections {
    /// How many are open now.
    pub fn count(&self) -> u64 {
        (self.max - self.slots.available_permits()) as u64
    }
}

/// A connection's share of its listener's limit, which is free again when this is dropped.
pub struct ConnectionPermit {
    id: u64,
    admitted: AtomicBool,
    evicted: CancellationToken,
    _permit: OwnedSemaphorePermit,
}

impl Listener {
    /// Takes the port, for at most `max` connections. `name` is for the log.
    pub fn bind(name: &'static str, address: SocketAddr, max: usize) -> io::Result<Self> {
        let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;
        let address = socket.local_addr()?;
        let connections = Arc::new(Connections { max, slots: Arc::new(Semaphore::new(max)) });
        Ok(Self { name, socket: socket.listen(BACKLOG)?, address, connections, warned: None })
    }

    /// Where it listens.
    pub fn local_addr(&self) -> SocketAddr {
        self.address
    }

    /// Counts its connections. It lives as long as the listener, or a clone of it.
    pub fn connections(&self) -> Arc<Connections> {
        self.connections.clone()
    }

    /// Waits for a connection that gets a permit. One for which there is none is sent `rejection`, and closed.
    pub async fn accept(&mut self, rejection: &[u8]) -> (TcpStream, SocketAddr, ConnectionPermit) {
        loop {
            let rejected = match self.socket.accept().await {
                Ok((stream, _)) if is_reserved(&stream) => {
                    self.free_descriptors("too many files are open");
                    stream
                }
                Ok((stream, peer)) => match self.acquire_permit().await {
                    Some(acquire_permit) => {
                        stream.set_nodelay(true).ok();
                        return (stream, peer, acquire_permit);
                    }
                    None => {
                        self.warn(&format!("all {} are in use (raise the limit in its table)", self.connections.max));
                        stream
                    }
                },
                Err(error) => {
                    self.free_descriptors(&error.to_string());
                    sleep(RETRY_INTERVAL).await;
                    continue;
                }
            };
            socket2::SockRef::from(&rejected).send(rejection).ok();
        }
    }

    async fn acquire_permit(&self) -> Option<ConnectionPermit> {
        let mut permit = self.connections.slots.clone().try_acquire_owned().ok();
        while permit.is_none() {
            let oldest = PENDING_CONNECTIONS
                .lock()
                .values()
                .find(|waiting| Arc::ptr_eq(&waiting.slots, &self.connections.slots))
                .cloned()?;
            if oldest.since.elapsed() >= EVICTION_GRACE {
                oldest.evicted.cancel();
            }
            permit =
                timeout(RETRY_INTERVAL, self.connections.slots.clone().acquire_owned()).await.ok().and_then(Result::ok);
        }
        let id = NEXT_ID.fetch_add(1, Ordering::Relaxed);
        let evicted = CancellationToken::new();
        let waiting = PendingConnection {
            slots: self.connections.slots.clone(),
            since: Instant::now(),
            evicted: evicted.clone(),
        };
        PENDING_CONNECTIONS.lock().insert(id, waiting);
        Some(ConnectionPermit { id, admitted: AtomicBool::new(false), evicted, _permit: permit? })
    }

    fn free_descriptors(&mut self, cause: &str) {
        self.warn(&format!("{cause} (raise the limit on open files)"));
        let pending = PENDING_CONNECTIONS.lock();
        for waiting in pending.values().take(pending.len().div_ceil(4)) {
            waiting.evicted.cancel();
        }
    }

    fn warn(&mut self, cause: &str) {
        if self.warned.is_none_or(|warned| warned.elapsed() >= WARNING_INTERVAL) {
            self.warned = Some(Instant::now());
            tracing::warn!("{} turns connections away: {cause}", self.name);
        }
    }
}

/// The system gives out the lowest free descriptor, so a high one shows that all below it are in use.
fn is_reserved(stream: &TcpStream) -> bool {
    getrlimit(Resource::RLIMIT_NOFILE)
        .is_ok_and(|(max, _)| stream.as_raw_fd() as u64 >= max - RESERVED_DESCRIPTORS.min(max / 4))
}

impl ConnectionPermit {
    /// Marks the connection as admitted, so that it is no longer evicted.
    pub fn admit(&self) {
        if !self.admitted.swap(true, Ordering::Relaxed) {
            PENDING_CONNECTIONS.lock().remove(&self.id);
        }
    }

    /// Does the connection's work, unless it is evicted first.
    pub async fn hold<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        self.evicted.run_until_cancelled(work).await
    }
}

impl Drop for ConnectionPermit {
    fn drop(&mut self) {
        self.admit();
    }
}
