//! The log on standard error, as text or as JSON.

use std::{
    fmt,
    io::IsTerminal,
    sync::{
        OnceLock,
        atomic::{AtomicBool, Ordering},
    },
};

use chrono::Utc;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use tracing::{Event, Subscriber, field::Field};
use tracing_appender::non_blocking::{NonBlockingBuilder, WorkerGuard};
use tracing_subscriber::{
    EnvFilter, Registry,
    field::Visit,
    fmt::{FmtContext, FormatEvent, FormatFields, format::Writer},
    prelude::*,
    registry::LookupSpan,
    reload,
};

use crate::journal;

/// Lines that may wait to be written. Further ones are lost.
const MAX_BUFFERED_LINES: usize = 8192;

static FILTER: OnceLock<reload::Handle<EnvFilter, Registry>> = OnceLock::new();
static AS_JSON: AtomicBool = AtomicBool::new(false);

/// The `[log]` table.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Settings {
    level: Level,
    pub(crate) format: Format,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Level {
    Error,
    Warn,
    #[default]
    Info,
    Debug,
    Trace,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Format {
    #[default]
    Text,
    Json,
}

/// `HARTGATE_LOG` takes the place of the level, as in `HARTGATE_LOG=debug`.
fn filter(level: &str) -> EnvFilter {
    let level = std::env::var("HARTGATE_LOG").unwrap_or_else(|_| level.into());
    EnvFilter::new(format!("sqlx=off,opcua=off,mio_serial=off,profirust=off,{level}"))
}

/// A thread of its own writes the log, so that a reader who has stalled cannot stop the loops. Dropping the guard
/// waits for the last lines.
pub(crate) fn start(level: &str) -> WorkerGuard {
    let (writer, guard) =
        NonBlockingBuilder::default().buffered_lines_limit(MAX_BUFFERED_LINES).finish(std::io::stderr());
    let (filter, handle) = reload::Layer::new(filter(level));
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(writer)
        .with_ansi(std::io::stderr().is_terminal())
        .map_event_format(|text| TextOrJson(text.with_target(false)));
    tracing_subscriber::registry().with(filter).with(crate::recent_log::RecentLog).with(lines).init();
    FILTER.get_or_init(|| handle);
    guard
}

impl Settings {
    pub(crate) fn apply(self) {
        AS_JSON.store(self.format == Format::Json, Ordering::Relaxed);
        if let Some(handle) = FILTER.get() {
            handle.reload(filter(&format!("{:?}", self.level))).ok();
        }
    }
}

struct TextOrJson<T>(T);

impl<S, N, T> FormatEvent<S, N> for TextOrJson<T>
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
    T: FormatEvent<S, N>,
{
    fn format_event(&self, context: &FmtContext<'_, S, N>, mut line: Writer<'_>, event: &Event<'_>) -> fmt::Result {
        line.write_str(journal::priority_prefix(*event.metadata().level()))?;
        if !AS_JSON.load(Ordering::Relaxed) {
            return self.0.format_event(context, line, event);
        }
        let mut fields = Fields(Map::new());
        fields.put("time", hartgate_core::clock::format_time(Utc::now()));
        fields.put("level", event.metadata().level().as_str().to_lowercase());
        event.record(&mut fields);
        writeln!(line, "{}", Value::Object(fields.0))
    }
}

struct Fields(Map<String, Value>);

impl Fields {
    fn put(&mut self, name: &str, value: impl Into<Value>) {
        self.0.insert(name.into(), value.into());
    }
}

impl Visit for Fields {
    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        self.put(field.name(), format!("{value:?}"));
    }

    fn record_str(&mut self, field: &Field, value: &str) {
        self.put(field.name(), value);
    }
}
