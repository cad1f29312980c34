//! `hartgate reload`, and the socket through which it reaches the service. Unlike a signal, it learns the outcome.

use std::{
    fs::{self, Permissions},
    io,
    os::unix::fs::{FileTypeExt, PermissionsExt},
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use anyhow::{Context, bail};
use clap::Args;
use hartgate_core::access::Caller;
use hartgate_rest::Reloaded;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{UnixListener, UnixStream},
    time::{sleep, timeout},
};

use crate::{print, supervisor::Reloader};

const SOCKET_VARIABLE: &str = "HARTGATE_CONTROL_SOCKET";
const REQUEST: &[u8; 7] = b"reload\n";
const DONE: &str = "done: ";
const REFUSED: &str = "refused: ";
const REQUEST_TIMEOUT: Duration = Duration::from_secs(5);
const REPLY_TIMEOUT: Duration = Duration::from_secs(80);
const ACCEPT_RETRY_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Args)]
pub(crate) struct Reload {
    /// The socket on which the gateway listens if it was started with this variable
    #[arg(long, env = SOCKET_VARIABLE, default_value = "/run/hartgate/control", value_name = "FILE")]
    socket: PathBuf,
}

impl Reload {
    pub(crate) async fn start(self) -> anyhow::Result<()> {
        let shown = self.socket.display();
        let reply = timeout(REPLY_TIMEOUT, ask(&self.socket)).await.context("the gateway does not reply")?;
        let reply = reply.with_context(|| {
            format!("cannot reach the gateway at {shown} (is it running with {SOCKET_VARIABLE} set?)")
        })?;
        match (reply.strip_prefix(DONE), reply.strip_prefix(REFUSED)) {
            (Some(summary), _) => print(summary),
            (_, Some(cause)) => bail!("the gateway refused the reload, and keeps its old configuration: {cause}"),
            _ => bail!("the gateway stopped before it replied"),
        }
    }
}

async fn ask(socket: &Path) -> io::Result<String> {
    let mut stream = UnixStream::connect(socket).await?;
    stream.write_all(REQUEST).await?;
    let mut reply = String::new();
    stream.read_to_string(&mut reply).await?;
    Ok(reply)
}

/// `None` unless the environment names a socket. Only the gateway's user and root can use it, as they can send SIGHUP.
pub(crate) fn listen() -> anyhow::Result<Option<UnixListener>> {
    let Some(path) = std::env::var_os(SOCKET_VARIABLE).map(PathBuf::from) else { return Ok(None) };
    let is_socket = fs::symlink_metadata(&path).is_ok_and(|file| file.file_type().is_socket());
    if is_socket && std::os::unix::net::UnixStream::connect(&path).is_err() {
        fs::remove_file(&path).ok();
    }
    let cannot = || format!("cannot listen on {} (choose another {SOCKET_VARIABLE})", path.display());
    let listener = UnixListener::bind(&path).with_context(cannot)?;
    fs::set_permissions(&path, Permissions::from_mode(0o600)).with_context(cannot)?;
    Ok(Some(listener))
}

pub(crate) async fn serve(listener: UnixListener, reloader: Arc<Reloader>) {
    loop {
        let Ok((mut stream, _)) = listener.accept().await else {
            sleep(ACCEPT_RETRY_INTERVAL).await;
            continue;
        };
        let mut request = [0; REQUEST.len()];
        let read = timeout(REQUEST_TIMEOUT, stream.read_exact(&mut request)).await;
        if !matches!(read, Ok(Ok(_))) || request != *REQUEST {
            continue;
        }
        let reply = match reloader.reload(&Caller::gateway()).await {
            Ok(reloaded) => format!("{DONE}{}", summary(&reloaded)),
            Err(error) => format!("{REFUSED}{error}"),
        };
        timeout(REQUEST_TIMEOUT, stream.write_all(reply.as_bytes())).await.ok();
    }
}

fn summary(Reloaded { changed, needs_restart }: &Reloaded) -> String {
    let changed = if changed.is_empty() { "nothing".into() } else { changed.join(", ") };
    let mut summary = format!("Reloaded. Changed: {changed}.");
    if !needs_restart.is_empty() {
        summary += &format!(" These wait for the next start: {}.", needs_restart.join(", "));
    }
    summary
}
