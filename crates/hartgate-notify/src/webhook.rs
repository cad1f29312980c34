//! `[webhook]`: posts each change of an alarm to a URL, in order, until it is taken.

use std::{fmt, io, path::PathBuf, time::Duration};

use hartgate_assets::{alarms::ConnectionAlarm, gateway::Gateway};
use hartgate_net::{
    Secret, Tls,
    http::{Method, Url, send_json},
};
use serde::{Deserialize, Serialize};
use tokio_util::sync::CancellationToken;

use crate::alarm_messages::{AlarmMessages, NAME};

const MAX_RETRY_INTERVAL: Duration = Duration::from_secs(60);

/// The `[webhook]` table of the configuration.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    url: Option<Url>,
    token: Option<Secret>,
    /// A PEM file with the authorities to trust in place of the system's.
    pub ca: Option<PathBuf>,
}

/// A webhook whose settings are usable.
pub struct Webhook {
    url: Url,
    token: Option<Secret>,
    tls: Option<Tls>,
    gateway: Gateway,
}

impl Webhook {
    /// `None` if it is off.
    pub fn new(Settings { url, token, ca }: Settings, gateway: Gateway) -> io::Result<Option<Self>> {
        let Some(url) = url else { return Ok(None) };
        if token.as_ref().is_some_and(|token| token.0.contains(char::is_control)) {
            return Err(io::Error::other("the token has a line break or another control character"));
        }
        let tls = url.is_secure().then(|| Tls::new(ca.as_deref(), None, None)).transpose()?;
        Ok(Some(Self { url, token, tls, gateway }))
    }

    /// Posts until `stop`.
    pub async fn run(self, stop: CancellationToken) {
        let mut messages = AlarmMessages::new(&self.gateway);
        let mut alarm = ConnectionAlarm::new(self.gateway.alarms.clone(), NAME);
        alarm.clear();
        let posting = async {
            while let Some(body) = messages.next().await {
                let body = body.to_string();
                deliver(&self.url, || self.post(&body), &mut alarm).await;
            }
        };
        stop.run_until_cancelled(posting).await;
    }

    async fn post(&self, body: &str) -> io::Result<u16> {
        Ok(send_json(Method::POST, &self.url, self.tls.as_ref(), self.token.as_ref(), body.into()).await?.status)
    }
}

/// Tries until one message is taken, or is refused for what it holds, which must not hold up all that follow.
async fn deliver<F>(receiver: &impl fmt::Display, post: impl Fn() -> F, alarm: &mut ConnectionAlarm)
where
    F: Future<Output = io::Result<u16>>,
{
    const ADVICE: &str = "Check url and token under [webhook], and the receiver. The gateway keeps trying by itself.";
    let mut pause = Duration::from_secs(1);
    loop {
        let cause = match post().await {
            Ok(200..300) => {
                if alarm.clear() {
                    tracing::info!("the webhook works again");
                }
                return;
            }
            Ok(status @ (400 | 413 | 422)) => {
                return alarm.report(format!("the webhook {receiver} refused an alarm with status {status}"), ADVICE);
            }
            Ok(status) => format!("it answers with status {status}"),
            Err(error) => error.to_string(),
        };
        alarm.report(format!("alarms cannot be posted to the webhook {receiver}: {cause}"), ADVICE);
        tokio::time::sleep(pause).await;
        pause = MAX_RETRY_INTERVAL.min(2 * pause);
    }
}

#[cfg(test)]
mod tests {
    use std::{cell::RefCell, future::ready, sync::Arc};

    use hartgate_assets::memory_store::MemoryStore;
    use tokio::time::Instant;

    use super::*;

    /// The seconds at which it posts to a receiver that gives these answers, and whether its alarm is then active.
    async fn tries(answers: &[u16]) -> (Vec<u64>, bool) {
        let gateway = Gateway::load(Arc::new(MemoryStore::default())).await.unwrap();
        let start = Instant::now();
        let times = RefCell::new(Vec::new());
        let post = || {
            times.borrow_mut().push(start.elapsed().as_secs());
            ready(Ok(answers[times.borrow().len() - 1]))
        };
        deliver(&"receiver", post, &mut ConnectionAlarm::new(gateway.alarms.clone(), NAME)).await;
        (times.take(), gateway.alarms.open()[0].is_active())
    }

    #[tokio::test(start_paused = true)]
    async fn it_tries_again_ever_more_slowly_unless_the_message_is_at_fault() {
        let answers = [500, 503, 429, 401, 404, 302, 500, 500, 204];
        assert_eq!(tries(&answers).await, (vec![0, 1, 3, 7, 15, 31, 63, 123, 183], false));
        assert_eq!(tries(&[400]).await, (vec![0], true));
    }
}
