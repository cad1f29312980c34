//! A destination as a whole, on the paused clock, with a transport that only takes notes.

use std::{sync::Arc, time::Duration};

use async_trait::async_trait;
use hartgate_assets::{
    alarms::AlarmText,
    gateway::Gateway,
    memory_store::MemoryStore,
    notifications::{Destination, Destinations},
};
use hartgate_core::access::Caller;
use parking_lot::Mutex;
use serde_json::{Value, json};
use tokio::{
    task::JoinHandle,
    time::{Instant, sleep},
};
use tokio_util::sync::CancellationToken;

use super::{
    Notifier, NotifySettings,
    message::{Change, Failure, Message, Notice, Origin},
    outbox::MAX_WAITING,
    payloads,
    settings::Format,
    transport::Transport,
    wording::Wording,
    worker::Worker,
};

#[derive(Clone, Default)]
struct Server {
    failure: Arc<Mutex<Option<Failure>>>,
    tries: Arc<Mutex<Vec<(Instant, Message)>>>,
}

#[async_trait]
impl Transport for Server {
    async fn deliver(&self, message: &Message, _: &Origin) -> Result<(), Failure> {
        self.tries.lock().push((Instant::now(), message.clone()));
        self.failure.lock().clone().map_or(Ok(()), Err)
    }
}

impl Server {
    /// The titles of the messages tried since the last call.
    fn titles(&self) -> Vec<String> {
        self.tries.lock().drain(..).map(|(_, message)| Wording::new(&message, &origin(), 20).title).collect()
    }
}

struct Running {
    server: Server,
    worker: Arc<Worker>,
    stop: CancellationToken,
    task: JoinHandle<()>,
}

impl Running {
    async fn start(gateway: &Gateway, mut table: Value) -> Self {
        table["url"] = "http://receiver".into();
        let settings = read(json!([table])).unwrap().0.remove(0);
        let server = Server::default();
        let worker = Arc::new(Worker::new(settings, origin(), Box::new(server.clone()), gateway.clone()));
        let notifier =
            Notifier { workers: vec![worker.clone()], gateway: gateway.clone(), shown: Destinations::default() };
        let stop = CancellationToken::new();
        let task = tokio::spawn(notifier.run(stop.clone()));
        sleep(Duration::from_millis(1)).await;
        Self { server, worker, stop, task }
    }

    async fn stop(self) {
        self.stop.cancel();
        self.task.await.unwrap();
    }
}

fn origin() -> Origin {
    Origin { host_name: "gw".into(), dashboard_url: Some("https://gw.example/".into()), calendar: Default::default() }
}

fn read(tables: Value) -> Result<NotifySettings, String> {
    serde_json::from_value(tables).map_err(|error| error.to_string())
}

async fn gateway() -> Gateway {
    Gateway::load(Arc::new(MemoryStore::default())).await.unwrap()
}

fn raise(gateway: &Gateway, name: &str) {
    gateway.alarms.set_connection(name, Some(AlarmText { message: format!("{name} is down"), advice: String::new() }));
}

async fn wait(seconds: u64) {
    sleep(Duration::from_secs(seconds)).await;
}

#[tokio::test(start_paused = true)]
async fn one_alarm_is_sent_after_a_quiet_time_and_a_flood_becomes_one_summary() {
    let gateway = gateway().await;
    let running = Running::start(&gateway, json!({})).await;
    raise(&gateway, "broker");
    wait(9).await;
    assert!(running.server.titles().is_empty());
    wait(2).await;
    assert_eq!(running.server.titles(), ["[gw] Alarm: broker is down"]);

    gateway.alarms.set_connection("broker", None);
    for number in 0..50 {
        raise(&gateway, &number.to_string());
        wait(1).await;
    }
    gateway.alarms.set_connection("7", None);
    wait(600).await;
    assert_eq!(running.server.titles(), ["[gw] Summary of alarms: 49 raised, 1 raised and cleared, 1 cleared"]);
}

#[tokio::test(start_paused = true)]
async fn a_flood_without_end_gives_one_message_a_minute_and_loses_no_alarm() {
    let gateway = gateway().await;
    let running = Running::start(&gateway, json!({"gather": "0s"})).await;
    for number in 0..600 {
        raise(&gateway, &number.to_string());
        wait(1).await;
    }
    wait(60).await;
    let tries = running.server.tries.lock();
    let size = |message: &Message| if let Message::Summary { notices, .. } = message { notices.len() } else { 1 };
    assert_eq!(tries.len(), 5 + 10);
    assert_eq!(tries.iter().map(|(_, message)| size(message)).sum::<usize>(), 600);
}

#[tokio::test(start_paused = true)]
async fn what_waits_survives_a_restart_and_what_was_sent_is_not_repeated() {
    let gateway = gateway().await;
    let first = Running::start(&gateway, json!({})).await;
    raise(&gateway, "sent");
    raise(&gateway, "ends meanwhile");
    wait(20).await;
    *first.server.failure.lock() = Some(Failure::Retry("it does not answer".into()));
    raise(&gateway, "came and went");
    gateway.alarms.set_connection("came and went", None);
    wait(20).await;
    assert_eq!(first.worker.status().waiting, 2, "its own alarm does not wait for it");
    first.stop().await;

    gateway.alarms.set_connection("ends meanwhile", None);
    raise(&gateway, "begins meanwhile");
    let second = Running::start(&gateway, json!({})).await;
    wait(20).await;
    assert_eq!(second.server.titles(), ["[gw] Summary of alarms: 1 raised, 1 raised and cleared, 1 cleared"]);
    second.stop().await;

    let third = Running::start(&gateway, json!({})).await;
    wait(600).await;
    assert!(third.server.titles().is_empty());
}

#[tokio::test(start_paused = true)]
async fn it_tries_again_ever_more_slowly_and_raises_an_alarm_until_it_succeeds() {
    let gateway = gateway().await;
    let running = Running::start(&gateway, json!({})).await;
    let is_alarmed = || gateway.alarms.get(2).unwrap().is_active();
    *running.server.failure.lock() = Some(Failure::Retry("it does not answer".into()));
    raise(&gateway, "broker");
    wait(1200).await;
    let times: Vec<_> = running.server.tries.lock().drain(..).map(|(time, _)| time).collect();
    let pauses: Vec<_> = times.windows(2).map(|pair| (pair[1] - pair[0]).as_secs()).collect();
    assert_eq!(pauses, [1, 2, 4, 8, 16, 32, 64, 128, 256, 300, 300]);
    assert!(is_alarmed());

    *running.server.failure.lock() = None;
    running.worker.send_test("chief").await.unwrap();
    wait(1).await;
    assert_eq!(running.server.titles(), ["[gw] Test message", "[gw] Alarm: broker is down"]);
    assert!(!is_alarmed());
}

#[tokio::test(start_paused = true)]
async fn a_refused_message_is_dropped_and_a_removed_destination_leaves_no_alarm() {
    let gateway = gateway().await;
    let running = Running::start(&gateway, json!({"name": "old"})).await;
    *running.server.failure.lock() = Some(Failure::Final("it refused the message".into()));
    raise(&gateway, "broker");
    wait(600).await;
    assert_eq!((running.server.titles().len(), running.worker.status().waiting), (1, 0));
    assert!(gateway.alarms.get(2).unwrap().is_active());
    running.stop().await;

    Notifier::new(&NotifySettings::default(), gateway.clone(), Destinations::default())
        .unwrap()
        .run(CancellationToken::new())
        .await;
    assert!(!gateway.alarms.get(2).unwrap().is_active());
}

#[tokio::test(start_paused = true)]
async fn acknowledging_is_told_if_asked_for_and_a_shelved_alarm_only_when_its_shelf_ends() {
    let gateway = gateway().await;
    let running = Running::start(&gateway, json!({"events": ["Raised", "acknowledged"]})).await;
    let caller = Caller::gateway();
    raise(&gateway, "broker");
    wait(20).await;
    gateway.alarms.shelve(&caller, 1, Some(Duration::from_secs(3600)), None).await.unwrap();
    gateway.alarms.set_connection("broker", None);
    wait(20).await;
    raise(&gateway, "broker");
    wait(20).await;
    assert_eq!(running.server.titles(), ["[gw] Alarm: broker is down"]);
    gateway.alarms.shelve(&caller, 1, None, None).await.unwrap();
    wait(20).await;
    assert_eq!(running.server.titles(), ["[gw] Alarm: broker is down"]);
    gateway.alarms.acknowledge(&caller, 1, None).await.unwrap();
    wait(20).await;
    assert_eq!(running.server.titles(), ["[gw] Acknowledged: broker is down"]);
}

#[tokio::test(start_paused = true)]
async fn changes_beyond_the_outbox_are_counted_and_the_largest_card_fits_teams() {
    let gateway = gateway().await;
    let running = Running::start(&gateway, json!({})).await;
    for number in 0..MAX_WAITING + 5 {
        raise(&gateway, &format!("{}{number}", "𝕏".repeat(300)));
    }
    wait(20).await;
    let (_, message) = running.server.tries.lock().remove(0);
    let card = payloads::teams(&message, &origin()).to_string();
    assert!(card.contains("and 980 more") && card.contains("5 later changes"), "{card}");
    assert!(card.len() < 28_000, "{}", card.len());
    assert_eq!(payloads::fields(&message, &origin())["omitted"], 805);
    assert_eq!(running.worker.status().waiting, 0);
}

#[tokio::test(start_paused = true)]
async fn text_stays_text_in_a_card_and_in_a_chat_line() {
    let gateway = gateway().await;
    raise(&gateway, "[x](http://a)\r\n{{{DATE(2026-01-01T00:00:00Z)}} <!channel>");
    let message = Message::Single(Box::new(Notice::new(&gateway, Change::Raised, &gateway.alarms.get(1).unwrap())));
    let post = payloads::teams(&message, &origin());
    let card = &post["attachments"][0]["content"];
    let body = card["body"].as_array().unwrap();
    assert!(body.iter().all(|block| block["type"] == "RichTextBlock"));
    assert_eq!(body[1]["inlines"][0]["text"], "[x](http://a) { { {DATE(2026-01-01T00:00:00Z)}} <!channel> is down");
    assert_eq!(card["actions"][0]["url"], "https://gw.example/#/alarms");
    assert!(payloads::fields(&message, &origin())["text"].as_str().unwrap().ends_with("&lt;!channel&gt; is down"));
}

#[test]
fn tables_are_read_as_people_write_them() {
    let NotifySettings(tables) = read(json!([
        {"url": "smtp://mail.example.com", "to": "a@example.com; Jörg <b@example.com>;", "kinds": "Failure"},
        {"url": "smtps://mail.example.com", "to": ["a@example.com"]},
        {"url": "https://prod-1.westeurope.logic.azure.com/workflows/1?sig=s3cret", "name": "mail.example.com 2"},
    ]))
    .unwrap();
    let names: Vec<_> = tables.iter().map(|table| table.name.as_str()).collect();
    assert_eq!(names, ["mail.example.com", "mail.example.com 3", "mail.example.com 2"]);
    assert_eq!((tables[0].to.len(), tables[2].format()), (2, Format::Teams));
    assert!(!format!("{tables:?} {}", serde_json::to_string(&tables).unwrap()).contains("s3cret"));
}

#[test]
fn a_wrong_table_is_refused_with_its_cause_and_without_its_secret() {
    let to = "a@example.com";
    for (table, cause) in [
        (json!({"url": "mail.example.com"}), "start the url with smtp://"),
        (json!({"url": "smtp://me:s3cret@mail", "to": to}), "not before an @"),
        (json!({"url": "smtp://mail"}), "number 1: name 1 to 50 recipients"),
        (json!({"url": "smtp://mail", "to": "nobody"}), "is not an e-mail address"),
        (json!({"url": "smtp://mail", "to": to, "from": "a@b.c\r\nBcc: d@e.f"}), "is not an e-mail address"),
        (json!({"url": "smtp://mail", "to": to, "password": "s3cret"}), "both username and password"),
        (json!({"url": "smtp://mail", "to": to, "kinds": ["fail"]}), "is not one of offline, failure"),
        (json!({"url": "https://chat/s3cret", "to": to}), "to is for an smtp://"),
        (json!({"url": "https://chat/s3cret", "dashboard_url": "javascript:1"}), "dashboard_url is not a URL"),
    ] {
        let error = read(json!([table])).unwrap_err();
        assert!(error.contains(cause) && !error.contains("s3cret"), "{error}");
    }
}
