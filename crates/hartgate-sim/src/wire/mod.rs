//! A loop: instruments on one pair of wires, played to a master over a byte stream.

mod delay;
mod line;
mod record;

use std::{io, pin::pin, sync::Arc, time::Duration};

use hartgate_proto::{Frame, MasterRole, character_time, recording::Recording};
use parking_lot::Mutex;
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt},
    net::TcpListener,
    sync::Notify,
    time::{Instant, sleep_until},
};

pub use self::record::{HeardRequest, Report};
use self::{delay::DelayLine, line::Line, record::Record};
use crate::Instrument;

type ReplyFilter = Box<dyn FnMut(&Frame, Vec<u8>) -> Vec<u8> + Send>;

/// What is wired to a loop, and what it has heard. It outlives any one connection.
struct SharedState {
    instruments: Vec<Instrument>,
    character: Duration,
    echo: bool,
    other_master: Option<MasterRole>,
    reply_delay: Duration,
    /// The delay each way between the master and the loop.
    path_delay: Duration,
    reply_filter: Option<ReplyFilter>,
    record: Record,
}

/// A handle on one loop. Clones share the loop.
#[derive(Clone)]
pub struct Loop {
    shared: Arc<Mutex<SharedState>>,
    updated: Arc<Notify>,
}

impl Loop {
    /// A loop at 1200 bit/s, with no echo and no other master.
    pub fn new(instruments: Vec<Instrument>) -> Self {
        let shared = SharedState {
            instruments,
            character: character_time(1200),
            echo: false,
            other_master: None,
            reply_delay: Duration::ZERO,
            path_delay: Duration::ZERO,
            reply_filter: None,
            record: Record::default(),
        };
        Self { shared: Arc::new(Mutex::new(shared)), updated: Arc::default() }
    }

    /// A recorded loop, with its bit rate and its modem's echo.
    pub fn replaying(recording: &Recording) -> Self {
        let instruments = recording.instruments.iter().cloned().map(Instrument::replaying).collect();
        Self::new(instruments).baud(recording.baud).echo(recording.echo)
    }

    /// Sets the bit rate. All timers scale with it.
    pub fn baud(self, baud: u32) -> Self {
        self.update(|shared| shared.character = character_time(baud));
        self
    }

    /// Sets whether the master hears its own requests, as through some modems.
    pub fn echo(self, echo: bool) -> Self {
        self.update(|shared| shared.echo = echo);
        self
    }

    /// Adds another master, which always has a request ready.
    pub fn other_master(self, seat: MasterRole) -> Self {
        self.set_other_master(Some(seat));
        self
    }

    /// Sets the time from a request's end to its reply's start. HART allows 28 characters.
    pub fn reply_delay(self, delay: Duration) -> Self {
        self.update(|shared| shared.reply_delay = delay);
        self
    }

    /// The builder form of [`Loop::set_reply_filter`].
    pub fn reply_filter(self, reply_filter: impl FnMut(&Frame, Vec<u8>) -> Vec<u8> + Send + 'static) -> Self {
        self.set_reply_filter(reply_filter);
        self
    }

    /// The builder form of [`Loop::set_path_delay`].
    pub fn path_delay(self, delay: Duration) -> Self {
        self.set_path_delay(delay);
        self
    }

    /// Delays all bytes between the master and the loop by this much each way, as a serial server's network does.
    pub fn set_path_delay(&self, delay: Duration) {
        self.update(|shared| shared.path_delay = delay);
    }

    /// Connects or removes the other master.
    pub fn set_other_master(&self, seat: Option<MasterRole>) {
        self.update(|shared| shared.other_master = seat);
    }

    /// Passes each reply to the master through a function of the request and the reply's bytes, preambles included.
    /// No bytes mean no reply. The function must not use this loop.
    pub fn set_reply_filter(&self, reply_filter: impl FnMut(&Frame, Vec<u8>) -> Vec<u8> + Send + 'static) {
        self.update(|shared| shared.reply_filter = Some(Box::new(reply_filter)));
    }

    /// Looks at the instruments, or changes, adds or removes some. The function must not use this loop.
    pub fn with_instruments<T>(&self, action: impl FnOnce(&mut Vec<Instrument>) -> T) -> T {
        self.update(|shared| action(&mut shared.instruments))
    }

    fn update<T>(&self, change: impl FnOnce(&mut SharedState) -> T) -> T {
        let result = change(&mut self.shared.lock());
        self.updated.notify_one();
        result
    }

    /// The master's last 4096 requests, oldest first.
    pub fn requests(&self) -> Vec<HeardRequest> {
        self.shared.lock().record.requests()
    }

    /// How well the master has kept the rules.
    pub fn report(&self) -> Report {
        self.shared.lock().record.report()
    }

    /// Starts the report and the list of requests afresh.
    pub fn reset_report(&self) {
        self.shared.lock().record = Record::default();
    }

    /// Plays the wire to the master at the other end of a stream, until that closes. Serve one stream at a time.
    pub async fn serve(&self, mut stream: impl AsyncRead + AsyncWrite + Unpin) -> io::Result<()> {
        let now = || Instant::now().into_std();
        let mut line = Line::new(&mut self.shared.lock(), now());
        let mut heard = [0; 256];
        let mut due = Vec::new();
        let mut to_loop = DelayLine::default();
        let mut to_master = DelayLine::default();
        let mut timer = pin!(sleep_until(Instant::now()));
        loop {
            let line_deadline = line.deadline(&self.shared.lock(), now());
            let deadline =
                [line_deadline, to_loop.next_arrival(), to_master.next_arrival()].into_iter().flatten().min();
            let mut line_is_due = false;
            if let Some(deadline) = deadline {
                timer.as_mut().reset(deadline.into());
            }
            tokio::select! {
                // If this task runs late, a request that is already here came before anybody else's turn.
                biased;
                count = stream.read(&mut heard) => match count? {
                    0 => return Ok(()),
                    count => to_loop.push(heard[..count].to_vec(), now() + self.shared.lock().path_delay),
                },
                () = &mut timer, if deadline.is_some() => line_is_due = line_deadline.is_some_and(|at| at <= now()),
                () = self.updated.notified() => {}
            }
            while let Some(bytes) = to_loop.pop_arrived(now()) {
                line.receive(&bytes, &mut self.shared.lock(), now());
                line_is_due = false;
            }
            if line_is_due {
                line.advance(&mut due, &mut self.shared.lock(), now());
            }
            to_master.push(std::mem::take(&mut due), now() + self.shared.lock().path_delay);
            while let Some(bytes) = to_master.pop_arrived(now()) {
                match stream.write_all(&bytes).await {
                    Err(error) if error.kind() == io::ErrorKind::BrokenPipe => return Ok(()),
                    written => written?,
                }
            }
        }
    }

    /// Serves the loop as a raw serial server does: to one client, while any other is disconnected at once.
    pub async fn serve_tcp(&self, listener: TcpListener) -> io::Result<()> {
        loop {
            let (client, _) = listener.accept().await?;
            let mut serving = pin!(async {
                client.set_nodelay(true)?;
                self.serve(client).await
            });
            loop {
                tokio::select! {
                    biased;
                    // However a client's connection ends, the server waits for the next.
                    _ = &mut serving => break,
                    other = listener.accept() => drop(other?),
                }
            }
        }
    }
}

#[cfg(test)]
mod tests;
