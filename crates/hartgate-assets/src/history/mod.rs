//! The history of every variable, with its quality.

mod recorder;
mod timeline;
mod trend;

use std::{collections::HashMap, ops::ControlFlow, sync::Arc, time::Duration};

use async_trait::async_trait;
use hartgate_core::{
    clock::Time,
    device::{Condition, DeviceId, Quality, VariableName},
    page::{Page, Window},
    storage::StoreError,
};
use hartgate_proto::UnitCode;
use parking_lot::Mutex;

pub(crate) use self::recorder::Recorder;
pub use self::timeline::{Span, Timeline};
use self::trend::Trend;

/// One variable of one instrument.
pub type Series = (DeviceId, VariableName);

/// A value at one time. It holds until the next sample.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Sample {
    /// In milliseconds since 1970.
    pub at: i64,
    /// NaN where there is none, as in a gap.
    pub value: f32,
    /// The reason for its quality.
    pub condition: Condition,
    /// The HART code of its unit.
    pub unit: UnitCode,
    /// What it measures, or 0.
    pub classification: u8,
}

impl Sample {
    /// The start of a time in which nothing was read.
    pub fn gap(at: i64) -> Self {
        Self { at, value: f32::NAN, condition: Condition::NoCommunication, unit: UnitCode::NOT_USED, classification: 0 }
    }

    /// When it was read.
    pub fn time(&self) -> Time {
        Time::from_timestamp_millis(self.at).unwrap_or_default()
    }

    /// The quality that follows from its condition.
    pub fn quality(&self) -> Quality {
        self.condition.quality()
    }

    /// The value, unless it is NaN or infinite.
    pub fn number(&self) -> Option<f32> {
        Some(self.value).filter(|value| value.is_finite())
    }

    /// Its unit's symbol, where that is known for certain.
    pub fn symbol(&self) -> Option<&'static str> {
        self.unit.symbol(Some(self.classification))
    }
}

/// Takes samples one at a time, until it has seen enough.
pub type Visitor<'a> = dyn FnMut(Sample) -> ControlFlow<()> + Send + 'a;

/// Where the history is kept.
#[async_trait]
pub trait Archive: Send + Sync + 'static {
    /// Stores samples, oldest first in each series, and notes that the gateway was recording until `now`.
    /// Then it removes what is beyond its limits.
    async fn add(&self, samples: &HashMap<Series, Vec<Sample>>, now: Time) -> Result<(), StoreError>;

    /// Shows a series' samples between two times, both inclusive, newest first.
    async fn visit(&self, series: &Series, from: i64, to: i64, visitor: &mut Visitor<'_>) -> Result<(), StoreError>;

    /// The times between these two at which recording broke off, oldest first.
    async fn interruptions(&self, from: i64, to: i64) -> Result<Vec<i64>, StoreError>;
}

/// Which changes are worth a sample.
#[derive(Debug, Clone, Copy)]
pub struct Sampling {
    /// The least change, in percent of the variable's span, or of its size if it has no range.
    pub deadband: f32,
    /// The longest time between two samples of a value that stands still.
    pub max_interval: Duration,
}

#[derive(Default)]
struct Unsaved {
    waiting: HashMap<Series, Vec<Sample>>,
    count: usize,
    /// On their way to the disk.
    saving: Arc<HashMap<Series, Vec<Sample>>>,
}

/// A handle on the history.
#[derive(Clone)]
pub struct History {
    archive: Arc<dyn Archive>,
    unsaved: Arc<Mutex<Unsaved>>,
    sampling: Arc<Mutex<Option<Sampling>>>,
}

impl History {
    /// The history in this archive.
    pub fn new(archive: Arc<dyn Archive>) -> Self {
        Self { archive, unsaved: Arc::default(), sampling: Arc::default() }
    }

    /// How samples are chosen, or `None` if nothing is recorded.
    pub fn sampling(&self) -> Option<Sampling> {
        *self.sampling.lock()
    }

    /// Shows the samples of a series or a timeline between two times, both inclusive, newest first. A time in which the
    /// gateway did not run, or no instrument was installed, starts with a gap.
    pub async fn visit(
        &self,
        timeline: impl Into<Timeline>,
        from: i64,
        to: i64,
        visitor: &mut Visitor<'_>,
    ) -> Result<(), StoreError> {
        let Timeline { spans } = timeline.into();
        let mut shown = None;
        let mut flow = ControlFlow::Continue(());
        for span in spans.into_iter().rev().filter(|span| span.start <= to && span.end >= from) {
            let series = (span.device, span.variable);
            let mut show = |mut sample: Sample| {
                if flow.is_continue() && shown != Some(sample.at) {
                    if !span.accepted {
                        sample.condition = sample.condition.max(Condition::AwaitingAcceptance);
                    }
                    shown = Some(sample.at);
                    flow = visitor(sample);
                }
                flow
            };
            if span.end < i64::MAX && span.end <= to && show(Sample::gap(span.end)).is_break() {
                break;
            }
            let last = if span.end < i64::MAX { to.min(span.end - 1) } else { to };
            self.visit_series(&series, from.max(span.start), last, &mut show).await?;
            if span.start > i64::MIN && span.start >= from {
                // A value that stands still was recorded before the span began, and holds into it.
                let mut carry = |sample: Sample| {
                    let _ = show(Sample { at: span.start, ..sample });
                    ControlFlow::Break(())
                };
                self.visit_series(&series, 0, span.start, &mut carry).await?;
            }
            if flow.is_break() {
                break;
            }
        }
        Ok(())
    }

    async fn visit_series(
        &self,
        series: &Series,
        from: i64,
        to: i64,
        visitor: &mut Visitor<'_>,
    ) -> Result<(), StoreError> {
        let mut recent: Vec<Sample> = {
            let unsaved = self.unsaved.lock();
            [&*unsaved.saving, &unsaved.waiting]
                .iter()
                .filter_map(|samples| samples.get(series))
                .flatten()
                .copied()
                .collect()
        };
        recent.retain(|sample| (from..=to).contains(&sample.at));
        // The clock may have stepped back among them.
        recent.sort_by_key(|sample| sample.at);
        let mut interruptions = self.archive.interruptions(from, to).await?;
        let mut with_gaps = |sample: Sample| {
            // Of several interruptions in a row, the first starts the gap.
            let after = interruptions.split_off(interruptions.partition_point(|at| *at < sample.at));
            if let Some(at) = after.first().filter(|_| sample.condition != Condition::NoCommunication) {
                visitor(Sample::gap(*at.max(&(sample.at + 1))))?;
            }
            visitor(sample)
        };
        if recent.iter().rev().copied().try_for_each(&mut with_gaps).is_break() {
            return Ok(());
        }
        // What was on its way may have arrived by now.
        let mut stored = |sample: Sample| match recent.binary_search_by_key(&sample.at, |recent| recent.at) {
            Ok(_) => ControlFlow::Continue(()),
            Err(_) => with_gaps(sample),
        };
        self.archive.visit(series, from, to, &mut stored).await
    }

    /// A page of a series' samples, newest first.
    pub async fn page(&self, series: impl Into<Timeline>, window: &Window) -> Result<Page<Sample>, StoreError> {
        let to = window.to.map_or(i64::MAX, |to| to.timestamp_millis());
        let to = window.cursor.map_or(to, |cursor| to.min(cursor.saturating_sub(1)));
        let mut samples = Vec::new();
        let mut collect = |sample: Sample| {
            if sample.at <= to {
                samples.push(sample);
            }
            if samples.len() > window.limit as usize { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        };
        self.visit(series, window.from.map_or(0, |from| from.timestamp_millis()), to, &mut collect).await?;
        Ok(Page::cut(samples, window.limit, |sample| sample.at))
    }

    /// At most `points` samples that keep the peaks and the gaps between two times, newest first.
    pub async fn trend(
        &self,
        series: impl Into<Timeline>,
        from: Time,
        to: Time,
        points: u32,
    ) -> Result<Vec<Sample>, StoreError> {
        let from = from.timestamp_millis();
        let to = to.timestamp_millis();
        let mut trend = Trend::new(from, to, points);
        let mut add = |sample| {
            trend.add(sample);
            ControlFlow::Continue(())
        };
        self.visit(series, from, to, &mut add).await?;
        Ok(trend.finish())
    }
}
