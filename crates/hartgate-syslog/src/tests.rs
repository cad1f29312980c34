//! The forwarder against a collector in memory, on a paused clock.

use std::{
    future::ready,
    io,
    sync::{
        Arc,
        atomic::{AtomicI64, Ordering},
    },
    time::Duration,
};

use async_trait::async_trait;
use hartgate_assets::{alarms::ConnectionAlarm, gateway::Gateway, memory_store::MemoryStore};
use hartgate_core::{
    audit::{Audit, ChainHead, Event, EventKind, Journal, StoredEvent, TrailRow, WriteResult},
    storage::StoreError,
};
use tokio::{
    io::{AsyncBufReadExt, BufReader, DuplexStream, Lines, duplex},
    sync::mpsc,
    task::JoinHandle,
    time::{Instant, sleep},
};
use tokio_util::sync::CancellationToken;

use crate::{
    NAME,
    connection::Connection,
    forwarder::Forwarder,
    message::{Formatter, MAX_STREAM_BYTES},
    settings::{Facility, Framing},
};

/// A trail that only counts its rows.
#[derive(Default)]
struct Trail(AtomicI64);

#[async_trait]
impl Journal for Trail {
    async fn append(&self, events: &[Event], _: &[WriteResult]) -> Result<i64, StoreError> {
        Ok(self.0.fetch_add(events.len() as i64, Ordering::Relaxed) + events.len() as i64)
    }

    async fn rows_after(&self, id: i64, limit: u32) -> Result<Vec<TrailRow>, StoreError> {
        let row = |id| {
            let event = Event::new(EventKind::Calibrated, "calibrated");
            TrailRow { id, time: event.time, stored: StoredEvent { id, outcome: None, event } }
        };
        Ok((id + 1..=self.0.load(Ordering::Relaxed)).take(limit as usize).map(row).collect())
    }

    async fn head(&self) -> Result<ChainHead, StoreError> {
        Ok(ChainHead { id: self.0.load(Ordering::Relaxed), hash: vec![0xAB; 32] })
    }
}

struct Bench {
    gateway: Gateway,
    audit: Audit,
    connections: mpsc::UnboundedReceiver<DuplexStream>,
    accept: mpsc::UnboundedSender<DuplexStream>,
}

struct Collector(Lines<BufReader<DuplexStream>>);

impl Bench {
    async fn new() -> Self {
        let gateway = Gateway::load(Arc::new(MemoryStore::default())).await.unwrap();
        let (accept, connections) = mpsc::unbounded_channel();
        Self { gateway, audit: Audit::start(Arc::new(Trail::default())), connections, accept }
    }

    async fn start(&self, stop: CancellationToken) -> JoinHandle<()> {
        let formatter = Formatter::new(Facility::Local0, "gateway", MAX_STREAM_BYTES);
        let forwarder = Forwarder::load(self.audit.clone(), self.gateway.state.clone(), formatter, 0).await;
        let accept = self.accept.clone();
        let connect = move || {
            let (near, far) = duplex(1024);
            accept.send(far).unwrap();
            ready(io::Result::Ok(Connection::Stream(Box::new(near), Framing::LineFeed)))
        };
        let alarm = ConnectionAlarm::new(self.gateway.alarms.clone(), NAME);
        tokio::spawn(forwarder.run("collector", connect, alarm, stop))
    }

    async fn add_rows(&self, count: usize) {
        for _ in 0..count {
            self.audit.log_durable(Event::new(EventKind::Calibrated, "calibrated")).await.unwrap();
        }
    }

    async fn collector(&mut self) -> Collector {
        Collector(BufReader::new(self.connections.recv().await.unwrap()).lines())
    }

    fn is_alarmed(&self) -> bool {
        self.gateway.alarms.open().iter().any(|alarm| alarm.is_active())
    }
}

impl Collector {
    async fn next_with(&mut self, field: &str) -> String {
        loop {
            let line = self.0.next_line().await.unwrap().unwrap();
            if let Some((_, rest)) = line.split_once(&format!(" {field}=")) {
                return rest.split(' ').next().unwrap().into();
            }
        }
    }

    async fn next_row(&mut self) -> i64 {
        self.next_with("row").await.parse().unwrap()
    }
}

#[tokio::test(start_paused = true)]
async fn the_head_is_sent_at_the_start_and_every_hour() {
    let mut bench = Bench::new().await;
    let began = Instant::now();
    bench.start(CancellationToken::new()).await;
    let mut collector = bench.collector().await;
    for hour in 0..3 {
        assert_eq!(collector.next_with("head").await, format!("\"{hour}:{}\"", "ab".repeat(32)));
        assert_eq!(began.elapsed().as_secs(), 3600 * hour);
        bench.add_rows(1).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_collector_that_stops_reading_holds_up_nothing_and_misses_nothing() {
    let mut bench = Bench::new().await;
    bench.start(CancellationToken::new()).await;
    let _stalled = bench.collector().await;
    sleep(Duration::from_secs(5)).await;
    let began = Instant::now();
    bench.add_rows(500).await;
    assert_eq!(began.elapsed(), Duration::ZERO);

    let mut collector = bench.collector().await;
    assert!(bench.is_alarmed());
    for row in 1..=500 {
        assert_eq!(collector.next_row().await, row);
    }
    sleep(Duration::from_secs(3)).await;
    assert!(!bench.is_alarmed());
}

#[tokio::test(start_paused = true)]
async fn closing_an_idle_connection_raises_no_alarm_and_repeats_no_row() {
    let mut bench = Bench::new().await;
    bench.start(CancellationToken::new()).await;
    for row in 1..=3 {
        let mut collector = bench.collector().await;
        bench.add_rows(1).await;
        assert_eq!(collector.next_row().await, row);
        sleep(Duration::from_secs(5)).await;
    }
    assert!(bench.gateway.alarms.open().is_empty());
}

#[tokio::test(start_paused = true)]
async fn rows_that_a_collector_refuses_by_hanging_up_are_sent_again() {
    let mut bench = Bench::new().await;
    bench.add_rows(1).await;
    bench.start(CancellationToken::new()).await;
    for _ in 0..3 {
        assert_eq!(bench.collector().await.next_row().await, 1);
    }
    assert!(bench.is_alarmed());
}

#[tokio::test(start_paused = true)]
async fn the_next_start_goes_on_after_the_last_delivered_row() {
    let mut bench = Bench::new().await;
    let stop = CancellationToken::new();
    let running = bench.start(stop.clone()).await;
    let mut collector = bench.collector().await;
    bench.add_rows(1).await;
    assert_eq!(collector.next_row().await, 1);
    stop.cancel();
    while collector.0.next_line().await.unwrap().is_some() {}
    drop(collector);
    running.await.unwrap();

    bench.add_rows(1).await;
    bench.start(CancellationToken::new()).await;
    assert_eq!(bench.collector().await.next_row().await, 2);
}
