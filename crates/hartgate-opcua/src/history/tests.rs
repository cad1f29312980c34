use std::{collections::HashMap, sync::Arc};

use async_trait::async_trait;
use hartgate_assets::history::{Archive, Series, Visitor};
use hartgate_core::{
    audit::{Audit, Event, EventFilter, EventKind, Journal, StoredEvent, WriteResult},
    clock::Time,
    device::{Condition, VariableName},
    page::Page,
};
use hartgate_proto::UniqueAddress;
use proptest::prelude::*;

use super::*;

const CELSIUS: UnitCode = UnitCode(32);
const MINUTE: i64 = 60_000;

struct MemoryArchive(Vec<Sample>);

#[async_trait]
impl Archive for MemoryArchive {
    async fn add(&self, _: &HashMap<Series, Vec<Sample>>, _: Time) -> Result<(), StoreError> {
        Err(StoreError("read-only".into()))
    }

    async fn visit(&self, _: &Series, from: i64, to: i64, visitor: &mut Visitor<'_>) -> Result<(), StoreError> {
        let _ = self.0.iter().rev().filter(|sample| (from..=to).contains(&sample.at)).copied().try_for_each(visitor);
        Ok(())
    }

    async fn interruptions(&self, _: i64, _: i64) -> Result<Vec<i64>, StoreError> {
        Ok(Vec::new())
    }
}

fn sample(minute: i64, value: f32) -> Sample {
    Sample { at: minute * MINUTE, value, condition: Condition::Normal, unit: CELSIUS, classification: 0 }
}

fn record(samples: impl IntoIterator<Item = Sample>) -> SignalHistory {
    let history = History::new(Arc::new(MemoryArchive(samples.into_iter().collect())));
    SignalHistory {
        history,
        series: (&(UniqueAddress::BROADCAST.into(), VariableName::Pv)).into(),
        unit: Some(CELSIUS),
        present: None,
    }
}

/// Minute 0 stands for a time that is not given.
fn time(minute: i64) -> DateTime {
    if minute == 0 { DateTime::null() } else { Time::from_timestamp_millis(minute * MINUTE).unwrap().into() }
}

fn run<T>(work: impl Future<Output = T>) -> T {
    tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(work)
}

/// The minutes of all the values of a raw read; those of missing bounds are negative.
fn raw(stored: &[i64], (start, end): (i64, i64), return_bounds: bool, per_page: u32) -> Vec<i64> {
    let start_time = time(start);
    let end_time = time(end);
    let requested = ReadRawModifiedDetails {
        start_time,
        end_time,
        return_bounds,
        num_values_per_node: per_page,
        is_read_modified: false,
    };
    run(async {
        let mut read =
            raw::Reader::new(record(stored.iter().map(|minute| sample(*minute, 1.0))), &requested).await.unwrap();
        let mut minutes = Vec::new();
        loop {
            let (values, more) = read.page(1000).await.unwrap();
            assert!(per_page == 0 || values.len() <= per_page as usize);
            minutes.extend(values.iter().map(|value| {
                let minute = value.source_timestamp.unwrap().as_chrono().timestamp_millis() / MINUTE;
                if value.status() == StatusCode::BadBoundNotFound { -minute } else { minute }
            }));
            if !more {
                return minutes;
            }
        }
    })
}

#[test]
fn raw_values_have_the_bounds_that_the_standard_gives() {
    let read = |span, bounds| raw(&[10, 12, 13, 15, 16], span, bounds, 0);
    assert_eq!(read((10, 15), false), [10, 12, 13]);
    assert_eq!(read((10, 15), true), [10, 12, 13, 15]);
    assert_eq!(read((11, 14), true), [10, 12, 13, 15]);
    assert_eq!(read((15, 10), false), [15, 13, 12]);
    assert_eq!(read((14, 11), true), [15, 13, 12, 10]);
    assert_eq!(read((9, 17), true), [-9, 10, 12, 13, 15, 16, -17]);
    assert_eq!(read((12, 12), false), [12]);
    assert_eq!(read((0, 13), false), [13, 12, 10]);
    assert_eq!(read((14, 0), true), [13, 15, 16]);
}

fn processed(
    samples: &[Sample],
    aggregate: ObjectId,
    (start, end): (i64, i64),
    page: usize,
) -> Vec<(Option<f64>, SubStatusCode)> {
    let requested = ReadProcessedDetails {
        start_time: time(start),
        end_time: time(end),
        processing_interval: 10.0 * MINUTE as f64,
        aggregate_type: Some(vec![aggregate.into()]),
        aggregate_configuration: AggregateConfiguration {
            use_server_capabilities_defaults: true,
            ..Default::default()
        },
    };
    let mut read = processed::Reader::new(record(samples.iter().copied()), &requested, 0).unwrap();
    let mut all = Vec::new();
    let mut more = true;
    while more {
        let (values, has_more) = run(read.page(page)).unwrap();
        more = has_more;
        all.extend(
            values.iter().map(|value| (value.value.as_ref().and_then(Variant::as_f64), value.status().sub_code())),
        );
    }
    all
}

#[test]
fn aggregates_skip_bad_samples_and_become_uncertain() {
    use SubStatusCode::{BadNoData, Good, UncertainDataSubNormal as Uncertain};
    let failed = Sample { condition: Condition::SensorFailure, ..sample(24, 999.0) };
    let in_fahrenheit = Sample { unit: UnitCode(33), ..sample(26, 70.0) };
    let samples = [sample(10, 1.0), sample(19, 5.0), sample(20, 7.0), failed, in_fahrenheit, sample(40, 100.0)];
    let over = |aggregate, span, page| processed(&samples, aggregate, span, page);
    let none = (None, BadNoData);
    assert_eq!(
        over(ObjectId::AggregateFunction_Average, (10, 40), 9),
        [(Some(3.0), Good), (Some(7.0), Uncertain), none]
    );
    assert_eq!(
        over(ObjectId::AggregateFunction_Minimum, (10, 40), 1),
        [(Some(1.0), Good), (Some(7.0), Uncertain), none]
    );
    assert_eq!(over(ObjectId::AggregateFunction_Maximum, (40, 10), 2), [(Some(100.0), Good), none, (Some(7.0), Good)]);
}

/// A steady 10, a ramp to 20, an outage from minute 40 to 60, and a steady 50.
fn outage() -> [Sample; 6] {
    let gap = Sample::gap(40 * MINUTE);
    [sample(10, 10.0), sample(25, 10.0), sample(35, 20.0), gap, sample(60, 50.0), sample(85, 50.0)]
}

#[test]
fn time_weighted_aggregates_match_a_hand_calculation_over_an_outage() {
    use ObjectId::{AggregateFunction_Interpolative as Interpolative, AggregateFunction_TimeAverage as TimeAverage};
    use SubStatusCode::{BadNoData, Good, UncertainDataSubNormal as Uncertain};
    // The line across the outage rises by 1.2 a minute: 26 at minute 40, and 38 at minute 50.
    let at_starts = [(10.0, Good), (10.0, Good), (15.0, Good), (26.0, Uncertain), (38.0, Uncertain), (50.0, Good)];
    // Minutes 20 to 30 are five at 10 and five at 12.5. Minutes 30 to 40 are five at 17.5 and five at 23.
    let means = [(10.0, Good), (11.25, Good), (20.25, Uncertain), (32.0, Uncertain), (44.0, Uncertain), (50.0, Good)];
    let some = |(value, status)| (Some(value), status);
    for page in [1, 4, 100] {
        let over = |aggregate, span| processed(&outage(), aggregate, span, page);
        assert_eq!(over(Interpolative, (10, 70)), at_starts.map(some));
        assert_eq!(over(TimeAverage, (10, 70)), means.map(some));
        assert_eq!(over(TimeAverage, (70, 10)), Vec::from_iter(means.map(some).into_iter().rev()));
        let totals = means.map(|(mean, status)| (Some(mean * 600.0), status));
        assert_eq!(over(ObjectId::AggregateFunction_Total, (10, 70)), totals);
        assert_eq!(over(TimeAverage, (80, 100)), [(Some(50.0), Uncertain), (None, BadNoData)]);
        assert_eq!(over(Interpolative, (5, 15)), [(None, BadNoData)]);
    }
}

#[test]
fn an_interval_without_samples_has_the_last_value_unless_the_signal_was_bad() {
    use ObjectId::*;
    use SubStatusCode::{BadNoCommunication, BadNoData, Good};
    let over = |aggregate, span| processed(&outage(), aggregate, span, 9);
    let held = [AggregateFunction_Average, AggregateFunction_Minimum, AggregateFunction_Maximum];
    for aggregate in held.into_iter().chain([AggregateFunction_Start, AggregateFunction_End]) {
        assert_eq!(over(aggregate, (70, 80)), [(Some(50.0), Good)]);
        assert_eq!(over(aggregate, (50, 60)), [(None, BadNoData)]);
    }
    assert_eq!(over(AggregateFunction_Count, (70, 80)), [(Some(0.0), Good)]);
    assert_eq!(over(AggregateFunction_Start, (32, 42)), [(Some(20.0), Good)]);
    assert_eq!(over(AggregateFunction_End, (32, 42)), [(None, BadNoCommunication)]);
}

fn at_times(source: SignalHistory, minutes: &[i64], use_simple_bounds: bool) -> Vec<(Option<f64>, SubStatusCode)> {
    let req_times = Some(minutes.iter().copied().map(time).collect());
    let mut read = at_time::Reader::new(source, &ReadAtTimeDetails { req_times, use_simple_bounds });
    let (values, _) = run(read.page(100)).unwrap();
    values.iter().map(|value| (value.value.as_ref().and_then(Variant::as_f64), value.status().sub_code())).collect()
}

#[test]
fn a_read_at_given_times_keeps_their_order_and_marks_an_outage() {
    use SubStatusCode::{BadNoCommunication, BadNoData, Good, UncertainDataSubNormal as Uncertain};
    let minutes = [30, 5, 50, 37, 40];
    let none = (None, BadNoData);
    let gap = (None, BadNoCommunication);
    let bridged = [(Some(15.0), Good), none, (Some(38.0), Uncertain), (Some(22.4_f32.into()), Uncertain), gap];
    assert_eq!(at_times(record(outage()), &minutes, false), bridged);
    assert_eq!(
        at_times(record(outage()), &minutes, true),
        [(Some(15.0), Good), none, none, (Some(20.0), Uncertain), gap]
    );
}

#[test]
fn a_steady_signal_is_good_up_to_the_present_and_a_silent_one_is_not() {
    use SubStatusCode::{BadNoData, Good};
    let steady = SignalHistory { present: Some(sample(19, 7.0)), ..record([sample(10, 7.0)]) };
    assert_eq!(at_times(steady, &[18, 20], false), [(Some(7.0), Good), (None, BadNoData)]);
    let present = Some(Sample::gap(19 * MINUTE));
    let silent = SignalHistory { present, ..record([sample(10, 7.0), Sample::gap(12 * MINUTE)]) };
    assert_eq!(at_times(silent, &[18], false), [(None, BadNoData)]);
}

/// A trail whose records have these ids.
struct MemoryJournal(Vec<i64>);

#[async_trait]
impl Journal for MemoryJournal {
    async fn append(&self, _: &[Event], _: &[WriteResult]) -> Result<i64, StoreError> {
        Err(StoreError("read-only".into()))
    }

    async fn events(&self, EventFilter { window, .. }: &EventFilter) -> Result<Page<StoredEvent>, StoreError> {
        let ids = self.0.iter().rev().filter(|id| window.cursor.is_none_or(|cursor| **id < cursor));
        let record = |id: &i64| StoredEvent { id: *id, outcome: None, event: Event::new(EventKind::Started, "") };
        Ok(Page::cut(ids.take(window.limit as usize + 1).map(record).collect(), window.limit, |record| record.id))
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 32, ..crate::proptest_config() })]

    #[test]
    fn a_paged_read_returns_the_same_values_as_an_unpaged_read(
        stored in prop::collection::btree_set(1..3000_i64, 0..40),
        span in (0..3000_i64, 0..3000_i64),
        bounds: bool,
        per_page in 1..6_u32,
    ) {
        let stored = Vec::from_iter(stored);
        prop_assert_eq!(raw(&stored, span, bounds, per_page), raw(&stored, span, bounds, 0));
        let start = span.0.min(span.1) + 1;
        let end = span.0.max(span.1) + 2;
        let expected: Vec<_> = stored.iter().copied().filter(|at| (start..end).contains(at)).collect();
        prop_assert_eq!(raw(&stored, (start, end), false, per_page), expected);
    }

    #[test]
    fn the_audit_trail_is_read_forwards_across_gaps_in_its_ids(
        runs in prop::collection::vec((1..100_000_i64, 0..700_i64), 0..4),
    ) {
        let mut ids = Vec::new();
        for (gap, length) in runs {
            let first = ids.last().unwrap_or(&0) + gap;
            ids.extend(first..first + length);
        }
        let walked = run(async {
            let audit = &Audit::start(Arc::new(MemoryJournal(ids.clone())));
            let mut records = events::AuditReader::new(TimeRange::new(time(1), time(0)), None);
            while records.fetch(|query| async move { audit.events(&query).await }).await.unwrap() {}
            Vec::from_iter(records.fetched.iter().map(|record| record.id))
        });
        prop_assert_eq!(walked, ids);
    }
}
