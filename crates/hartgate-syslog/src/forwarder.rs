//! Follows the stored audit trail, and sends each row. The trail is the queue, so nothing waits for the collector.

use std::{io, time::Duration};

use hartgate_assets::alarms::ConnectionAlarm;
use hartgate_core::{audit::Audit, storage::State};
use tokio::time::{Instant, sleep, timeout};
use tokio_util::sync::CancellationToken;

use crate::{
    connection::{ACK_TIMEOUT, Connection},
    message::Formatter,
    progress::{self, Progress, StoredProgress},
};

/// Commands such as `hartgate user add` write to the trail too, so it has to be polled.
const POLL_INTERVAL: Duration = Duration::from_millis(250);
/// A backlog leaves at no more than 1,000 rows a second, which a collector of datagrams can take.
const MAX_BATCH: u32 = 50;
const BATCH_INTERVAL: Duration = Duration::from_millis(50);
const HEAD_INTERVAL: Duration = Duration::from_secs(3600);
const SAVE_INTERVAL: Duration = Duration::from_secs(10);
const MIN_RETRY_INTERVAL: Duration = Duration::from_secs(1);
const MAX_RETRY_INTERVAL: Duration = Duration::from_secs(30);
/// A collector that refuses a connection, a certificate or a datagram does so within this time.
const REFUSAL_TIME: Duration = Duration::from_secs(2);
/// A stream that outlasts a row by this time has delivered it, or it would have broken.
const STREAM_DELIVERY_TIME: Duration = ACK_TIMEOUT.saturating_add(Duration::from_secs(10));
const CLOSE_TIMEOUT: Duration = Duration::from_millis(300);

const ADVICE: &str = "Check server under [syslog], and the collector. The gateway keeps trying by itself, and then \
                      sends what the collector has missed.";

pub(crate) struct Forwarder {
    audit: Audit,
    state: State,
    formatter: Formatter,
    progress: Progress,
    saved_row: i64,
}

impl Forwarder {
    /// Goes on after the stored progress, or else after `first_row`.
    pub(crate) async fn load(audit: Audit, state: State, formatter: Formatter, first_row: i64) -> Self {
        let stored = state.load::<StoredProgress>(progress::KEY).await.ok().flatten();
        let row = stored.map_or(first_row, |stored| stored.delivered_row);
        Self { audit, state, formatter, progress: Progress::after(row), saved_row: row }
    }

    /// Connects, and connects again, until `stop`.
    pub(crate) async fn run<F>(
        mut self,
        server: &str,
        connect: impl Fn() -> F,
        mut alarm: ConnectionAlarm,
        stop: CancellationToken,
    ) where
        F: Future<Output = io::Result<Connection>>,
    {
        let mut pause = MIN_RETRY_INTERVAL;
        while let Some(opened) = stop.run_until_cancelled(connect()).await {
            let began = Instant::now();
            let ended = match opened {
                Ok(mut connection) => match stop.run_until_cancelled(self.follow(&mut connection, &mut alarm)).await {
                    Some(ended) => ended,
                    None => {
                        self.close(connection).await;
                        break;
                    }
                },
                Err(error) => Err(error),
            };
            let has_lasted = began.elapsed() >= REFUSAL_TIME;
            if has_lasted {
                pause = MIN_RETRY_INTERVAL;
            }
            let cause = match ended {
                // Collectors and load balancers close idle connections, having read all that came.
                Ok(()) if has_lasted => {
                    self.progress.confirm(REFUSAL_TIME);
                    None
                }
                Ok(()) => Some("it closes the connection at once (does it want TLS, or a certificate?)".into()),
                Err(error) => Some(error.to_string()),
            };
            if let Some(cause) = cause {
                alarm.report(format!("the audit trail cannot be sent to the syslog server {server}: {cause}"), ADVICE);
            }
            self.progress.rewind();
            stop.run_until_cancelled(sleep(pause)).await;
            pause = MAX_RETRY_INTERVAL.min(2 * pause);
        }
        self.save().await;
    }

    /// Sends the rows that are there now, and the head.
    pub(crate) async fn finish(mut self, mut connection: Connection) -> io::Result<()> {
        while self.send_batch(&mut connection).await? {}
        self.send_head(&mut connection).await?;
        self.close(connection).await;
        self.save().await;
        Ok(())
    }

    /// Sends rows as they come, until the collector closes the connection or the connection fails.
    async fn follow(&mut self, connection: &mut Connection, alarm: &mut ConnectionAlarm) -> io::Result<()> {
        let delivery_time = match connection {
            Connection::Datagrams(_) => REFUSAL_TIME,
            Connection::Stream(..) => STREAM_DELIVERY_TIME,
        };
        let opened = Instant::now();
        let mut next_head = opened;
        let mut next_save = opened;
        let mut is_proven = false;
        loop {
            let is_behind = self.send_batch(connection).await?;
            if Instant::now() >= next_head {
                self.send_head(connection).await?;
                next_head += HEAD_INTERVAL;
            }
            let pause = if is_behind { BATCH_INTERVAL } else { POLL_INTERVAL };
            if let Ok(ended) = timeout(pause, connection.closed()).await {
                return ended;
            }
            if !is_proven && opened.elapsed() >= REFUSAL_TIME {
                is_proven = true;
                if alarm.clear() {
                    tracing::info!("syslog works again");
                }
            }
            self.progress.confirm(delivery_time);
            if Instant::now() >= next_save {
                self.save().await;
                next_save = Instant::now() + SAVE_INTERVAL;
            }
        }
    }

    /// Returns whether more rows may be waiting.
    async fn send_batch(&mut self, connection: &mut Connection) -> io::Result<bool> {
        let rows = self.audit.rows_after(self.progress.sent(), MAX_BATCH).await.map_err(unreadable)?;
        for row in &rows {
            connection.send(&self.formatter.row(row)).await?;
            self.progress.note_sent(row.id);
        }
        Ok(rows.len() == MAX_BATCH as usize)
    }

    async fn send_head(&mut self, connection: &mut Connection) -> io::Result<()> {
        let head = self.audit.head().await.map_err(unreadable)?;
        connection.send(&self.formatter.head(&head)).await
    }

    async fn close(&mut self, connection: Connection) {
        if let Ok(Ok(())) = timeout(CLOSE_TIMEOUT, connection.close()).await {
            self.progress.confirm(Duration::ZERO);
        }
    }

    /// If this fails, the next start sends some rows a second time.
    async fn save(&mut self) {
        let delivered_row = self.progress.delivered();
        if delivered_row == self.saved_row {
            return;
        }
        if self.state.save(progress::KEY, &StoredProgress { delivered_row }).await.is_ok() {
            self.saved_row = delivered_row;
        }
    }
}

fn unreadable(error: impl std::fmt::Display) -> io::Error {
    io::Error::other(format!("the trail cannot be read: {error}"))
}
