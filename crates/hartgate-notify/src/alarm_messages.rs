//! Which changes of alarms `[webhook]` posts, and what each message says.

use std::{
    collections::{HashMap, VecDeque},
    sync::Arc,
};

use hartgate_assets::{
    alarms::{Alarm, AlarmKind},
    gateway::Gateway,
};
use hartgate_core::clock::format_time;
use serde_json::{Value, json};
use tokio::sync::broadcast::{Receiver, error::RecvError};

/// The name of the webhook's table, and of its own alarm.
pub const NAME: &str = "webhook";

pub(crate) struct AlarmMessages {
    gateway: Gateway,
    changes: Receiver<Arc<Alarm>>,
    /// Alarms to look at before the next change.
    backlog: VecDeque<Arc<Alarm>>,
    /// The open alarms, as the receiver last heard of them.
    last_sent: HashMap<i64, Arc<Alarm>>,
}

impl AlarmMessages {
    /// It starts with the alarms that still ask for attention, since a restart may have lost their messages.
    pub(crate) fn new(gateway: &Gateway) -> Self {
        let changes = gateway.alarms.subscribe();
        let (backlog, old): (Vec<_>, _) =
            gateway.alarms.open().into_iter().partition(|alarm| alarm.is_active() && alarm.acknowledged.is_none());
        let last_sent = old.into_iter().map(|alarm| (alarm.id, alarm)).collect();
        Self { gateway: gateway.clone(), changes, backlog: backlog.into(), last_sent }
    }

    pub(crate) async fn next(&mut self) -> Option<Value> {
        loop {
            let alarm = match self.backlog.pop_front() {
                Some(alarm) => alarm,
                None => match self.changes.recv().await {
                    Ok(alarm) => alarm,
                    Err(RecvError::Lagged(_)) => {
                        self.catch_up();
                        continue;
                    }
                    Err(RecvError::Closed) => return None,
                },
            };
            let is_own = alarm.key.kind == AlarmKind::ConnectionDown && alarm.key.equipment.as_deref() == Some(NAME);
            if is_own || (alarm.shelved.is_some() && alarm.is_active()) {
                continue;
            }
            let old = if alarm.is_open() {
                self.last_sent.insert(alarm.id, alarm.clone())
            } else {
                self.last_sent.remove(&alarm.id)
            };
            if let Some(event) = event(old.as_deref(), &alarm) {
                return Some(self.message(event, &alarm));
            }
        }
    }

    /// Skips the changes that wait, and goes on from how each alarm is now.
    fn catch_up(&mut self) {
        tracing::warn!("the webhook fell too far behind; it is sent the present state of each alarm instead");
        let alarms = &self.gateway.alarms;
        self.changes = alarms.subscribe();
        self.last_sent.retain(|id, _| alarms.get(*id).is_ok());
        self.backlog = self.last_sent.keys().filter_map(|id| alarms.get(*id).ok()).chain(alarms.open()).collect();
    }

    fn message(&self, event: &str, alarm: &Alarm) -> Value {
        let gateway = nix::unistd::gethostname().unwrap_or_default().to_string_lossy().into_owned();
        let device = alarm.key.device.as_ref().and_then(|id| self.gateway.plant.device(id));
        // Chat services show `text`, and would take a tag such as <!channel> for markup.
        let text = alarm.text.message.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
        json!({
            "event": event,
            "gateway": gateway,
            "text": format!("{gateway}: alarm {event}: {text}"),
            "alarm": {
                "id": alarm.id,
                "kind": alarm.key.kind,
                "device": alarm.key.device,
                "tag": device.as_ref().and_then(|device| device.configuration.name()),
                "channel": alarm.key.channel,
                "equipment": alarm.key.equipment,
                "message": alarm.text.message,
                "advice": alarm.text.advice,
                "active": alarm.is_active(),
                "acknowledged": alarm.acknowledged.is_some(),
                "acknowledged_by": alarm.acknowledged.as_ref().map(|by| &by.actor),
                "count": alarm.count,
                "chattering": alarm.chattering,
                "raised": format_time(alarm.raised),
                "cleared": alarm.cleared.map(format_time),
            },
        })
    }
}

fn event(old: Option<&Alarm>, new: &Alarm) -> Option<&'static str> {
    match old {
        None => new.is_active().then_some("raised"),
        Some(old)
            if new.is_active()
                && (old.occurrence != new.occurrence || (old.acknowledged.is_some() && new.acknowledged.is_none())) =>
        {
            Some("raised")
        }
        Some(old) if old.is_active() && !new.is_active() => Some("cleared"),
        Some(old) => (old.acknowledged.is_none() && new.acknowledged.is_some()).then_some("acknowledged"),
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use hartgate_assets::{alarms::AlarmText, memory_store::MemoryStore};
    use hartgate_core::access::Caller;

    use super::*;

    fn fault(message: &str) -> Option<AlarmText> {
        Some(AlarmText { message: message.into(), advice: String::new() })
    }

    async fn events(messages: &mut AlarmMessages) -> Vec<Value> {
        let mut events = Vec::new();
        while let Ok(Some(message)) = tokio::time::timeout(Duration::from_secs(1), messages.next()).await {
            events.push(message["event"].clone());
        }
        events
    }

    #[tokio::test(start_paused = true)]
    async fn raising_and_clearing_are_posted_but_not_new_texts_shelved_alarms_or_its_own_alarm() {
        let gateway = Gateway::load(Arc::new(MemoryStore::default())).await.unwrap();
        let set = |name, fault| gateway.alarms.set_connection(name, fault);
        set("broker", fault("from before the start"));
        let mut messages = AlarmMessages::new(&gateway);
        set("broker", fault("in other words"));
        set(NAME, fault("our own"));
        gateway.alarms.acknowledge(&Caller::gateway(), 1, None).await.unwrap();
        set("broker", None);
        assert_eq!(events(&mut messages).await, ["raised", "acknowledged", "cleared"]);
        gateway.alarms.shelve(&Caller::gateway(), 1, Some(Duration::from_secs(60)), None).await.unwrap();
        set("broker", fault("on the shelf"));
        assert!(events(&mut messages).await.is_empty());
    }

    #[tokio::test(start_paused = true)]
    async fn after_lagging_it_posts_the_present_state() {
        let gateway = Gateway::load(Arc::new(MemoryStore::default())).await.unwrap();
        gateway.alarms.set_connection("first", fault("down"));
        let mut messages = AlarmMessages::new(&gateway);
        assert_eq!(events(&mut messages).await, ["raised"]);
        gateway.alarms.set_connection("first", None);
        for turn in 0..9000 {
            gateway.alarms.set_connection("second", fault(&turn.to_string()));
        }
        assert_eq!(events(&mut messages).await, ["cleared", "raised"]);
    }
}
