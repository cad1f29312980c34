use std::{sync::Arc, time::Duration};

use chrono::{Days, NaiveTime, TimeDelta, Utc};
use hartgate_core::{
    access::{Caller, Origin, Role},
    audit::EventKind,
    device::Device,
};
use hartgate_proto::{Layout, UnitCode, command::Identity};
use proptest::prelude::*;

use super::*;
use crate::{gateway::Gateway, ledger::LedgerStore, memory_store::MemoryStore, points::Attributes};

const BAR: UnitCode = UnitCode(7);
const GOOD: [f64; 5] = [0.0, 2.5, 5.0, 7.5, 10.0];
const BAD: [f64; 5] = [0.02, 2.55, 5.06, 7.42, 10.11];

fn engineer(name: &str) -> Caller {
    Caller::anonymous(Origin::Rest, Role::None, None).signed_in(name, Role::Engineer)
}

fn instrument(number: u8) -> Device {
    let identity = Identity::decode(&[254, 0x26, 0x4e, 5, 5, 1, 1, 8, 0, 0, 0, number]).unwrap();
    Device::new("loop1".into(), identity)
}

/// Readings at 0, 2.5, 5, 7.5 and 10 bar.
fn points(readings: &[f64]) -> Vec<CalibrationPoint> {
    GOOD.iter()
        .zip(readings)
        .map(|(applied, reading)| CalibrationPoint { applied: *applied, reading: *reading })
        .collect()
}

fn sheet(readings: &[f64]) -> NewCalibration {
    NewCalibration {
        range: Some((0.0, 10.0, Some(BAR))),
        tolerance: 0.5,
        as_found: points(readings),
        ..Default::default()
    }
}

fn in_milliamperes(readings: &[f64], transfer_function: u8) -> NewCalibration {
    let reading_unit = Some(ReadingUnit::Milliampere);
    NewCalibration { reading_unit, transfer_function: Some(transfer_function), ..sheet(readings) }
}

fn judge(new: NewCalibration) -> Result<Calibration, ServiceError> {
    new.into_calibration(&instrument(1), "ada")
}

/// A gateway with one instrument at the point PT-1.
struct Bench {
    gateway: Gateway,
    store: Arc<MemoryStore>,
    device: Arc<Device>,
}

impl Bench {
    async fn new() -> Self {
        Self::on(Arc::default()).await
    }

    async fn on(store: Arc<MemoryStore>) -> Self {
        let gateway = Gateway::load(store.clone()).await.unwrap();
        gateway.calendar.set_zone("UTC".parse().unwrap());
        let device = gateway.plant.insert_for_test(instrument(1));
        gateway.points.install(&Caller::gateway(), "PT-1", &device).await.unwrap();
        Self { gateway, store, device }
    }

    async fn file(&self, readings: &[f64], days_ago: i64, interval_days: Option<u16>) -> i64 {
        let time = Some(Utc::now() - TimeDelta::days(days_ago));
        let new = NewCalibration { time, interval_days, ..sheet(readings) };
        self.gateway.calibrations.record(&engineer("ada"), &self.device, new).await.unwrap().id
    }

    /// The point's state, and the days until it is due.
    fn status(&self) -> (DueState, Option<i64>) {
        let schedule = self.gateway.calibrations.schedule(&self.gateway.points.find("PT-1").unwrap());
        (schedule.state, schedule.due.map(|due| (due - self.gateway.calendar.today()).num_days()))
    }

    fn alarms(&self) -> Vec<AlarmKind> {
        self.gateway.calibrations.update_alarms();
        let open = self.gateway.alarms.open();
        let mut kinds: Vec<_> = open.iter().filter(|alarm| alarm.is_active()).map(|alarm| alarm.key.kind).collect();
        kinds.sort();
        kinds
    }
}

#[test]
fn bar_applied_and_milliamperes_read_are_judged_on_the_current_span() {
    let linear = judge(in_milliamperes(&[4.02, 8.01, 12.0, 15.97, 19.95], 0)).unwrap();
    assert_eq!((linear.max_error(&linear.as_found), linear.passed()), (0.3125, true));
    // The usual table for a square root: 25 % of the pressure is 50 % of the signal.
    let root = judge(in_milliamperes(&[4.0, 12.0, 15.314, 17.856, 20.0], 1)).unwrap();
    assert!(root.max_error(&root.as_found) < 0.01);
    let reversed = NewCalibration { range: Some((10.0, 0.0, Some(BAR))), ..in_milliamperes(&[20.0, 16.0, 12.0], 0) };
    assert!(judge(reversed).unwrap().passed());
}

#[test]
fn currents_without_their_unit_are_refused_instead_of_filed_as_a_failure() {
    let currents = [4.02, 8.01, 12.0, 15.97, 19.95];
    assert!(matches!(judge(sheet(&currents)), Err(ServiceError::Invalid("reading_unit", _))));
    let insisted = NewCalibration { reading_unit: Some(ReadingUnit::Process(BAR)), ..sheet(&currents) };
    assert!(!judge(insisted).unwrap().passed());
}

#[test]
fn as_left_must_cover_every_point_that_failed_as_found() {
    let error = judge(NewCalibration { as_left: points(&GOOD[..3]), ..sheet(&BAD) }).unwrap_err();
    assert!(error.to_string().ends_with("missing: 7.5, 10"), "{error}");
    let nearby = [5.1, 7.4, 10.0].map(|applied| CalibrationPoint { applied, reading: applied });
    assert!(judge(NewCalibration { as_left: nearby.into(), ..sheet(&BAD) }).unwrap().passed());
}

#[tokio::test(start_paused = true)]
async fn only_a_pass_moves_the_due_date() {
    let bench = Bench::new().await;
    assert_eq!((bench.status(), bench.alarms()), ((DueState::NeverCalibrated, Some(0)), vec![]));
    bench.file(&GOOD, 40, Some(30)).await;
    assert_eq!((bench.status(), bench.alarms()), ((DueState::Overdue, Some(-10)), vec![AlarmKind::CalibrationOverdue]));
    for interval_days in [None, Some(365)] {
        bench.file(&BAD, 0, interval_days).await;
        assert_eq!(bench.status(), (DueState::Failed, Some(-10)));
        assert_eq!(bench.alarms(), [AlarmKind::CalibrationOverdue, AlarmKind::CalibrationFailed]);
    }
    bench.file(&GOOD, 0, None).await;
    assert_eq!((bench.status(), bench.alarms()), ((DueState::DueSoon, Some(30)), vec![]), "the interval goes on");

    let point = bench.gateway.points.find("PT-1").unwrap();
    let attributes = Attributes { calibration_interval_days: Some(90), ..Attributes::default() };
    bench.gateway.hierarchy.describe(&Caller::gateway(), &point, attributes).await.unwrap();
    assert_eq!(bench.status(), (DueState::Valid, Some(90)));
}

#[tokio::test(start_paused = true)]
async fn a_replacement_is_due_and_leaves_an_overdue_point_overdue() {
    for (interval_days, expected) in [(30, (DueState::Overdue, Some(-10))), (365, (DueState::NeverCalibrated, Some(0)))]
    {
        let mut bench = Bench::new().await;
        bench.file(&GOOD, 40, Some(interval_days)).await;
        bench.device = bench.gateway.plant.insert_for_test(instrument(2));
        bench.gateway.points.install(&Caller::gateway(), "PT-1", &bench.device).await.unwrap();
        assert_eq!(bench.status(), expected);
        assert_eq!(bench.alarms().len(), usize::from(expected.0 == DueState::Overdue));
        assert_eq!(bench.gateway.calibrations.due_list().len(), 1, "the predecessor is not listed by itself");
        bench.file(&GOOD, 0, None).await;
        assert_eq!((bench.status().1, bench.alarms()), (Some(interval_days.into()), vec![]));
    }
}

#[tokio::test(start_paused = true)]
async fn days_are_counted_in_the_plants_time_zone() {
    let bench = Bench::new().await;
    let date = Utc::now().date_naive() - Days::new(10);
    let time = Some(date.and_time(NaiveTime::from_hms_opt(20, 0, 0).unwrap()).and_utc());
    for (zone, days) in [("America/Chicago", 30), ("Asia/Tokyo", 31)] {
        bench.gateway.calendar.set_zone(zone.parse().unwrap());
        let new = NewCalibration { time, interval_days: Some(30), ..sheet(&GOOD) };
        let record = bench.gateway.calibrations.record(&engineer("ada"), &bench.device, new).await.unwrap();
        assert_eq!(record.body.due, Some(date + Days::new(days)));
        assert_eq!(bench.gateway.calibrations.due_list()[0].due, record.body.due);
    }
}

#[tokio::test(start_paused = true)]
async fn an_alarm_is_raised_when_the_point_changes_without_a_record() {
    let bench = Bench::new().await;
    bench.file(&GOOD, 40, None).await;
    tokio::spawn(bench.gateway.calibrations.clone().run());
    tokio::time::sleep(Duration::from_secs(1)).await;
    assert_eq!((bench.status(), bench.gateway.alarms.open().len()), ((DueState::Valid, None), 0));
    let point = bench.gateway.points.find("PT-1").unwrap();
    let attributes = Attributes { calibration_interval_days: Some(30), ..Attributes::default() };
    bench.gateway.hierarchy.describe(&Caller::gateway(), &point, attributes).await.unwrap();
    tokio::time::sleep(ALARM_INTERVAL).await;
    assert!(bench.gateway.points.find("PT-1").unwrap().has_alarm(&bench.gateway.alarms.open()[0]));
}

#[tokio::test(start_paused = true)]
async fn a_second_person_approves_and_a_void_record_stays_but_does_not_count() {
    let bench = Bench::new().await;
    let calibrations = &bench.gateway.calibrations;
    bench.file(&GOOD, 40, Some(30)).await;
    let id = bench.file(&GOOD, 0, Some(365)).await;
    for caller in [engineer("ADA"), Caller::anonymous(Origin::Rest, Role::Engineer, None)] {
        assert!(matches!(calibrations.approve(&caller, id, None).await, Err(ServiceError::Conflict(_))));
    }
    calibrations.approve(&engineer("bo"), id, None).await.unwrap();
    assert!(calibrations.approve(&engineer("cy"), id, None).await.is_err());
    assert!(matches!(calibrations.void(&engineer("bo"), id, " ").await, Err(ServiceError::Invalid("reason", _))));
    bench.store.set_full(true);
    assert!(calibrations.void(&engineer("bo"), id, "wrong instrument").await.is_err());
    assert_eq!(bench.status().0, DueState::Valid);
    bench.store.set_full(false);
    calibrations.void(&engineer("bo"), id, "wrong instrument").await.unwrap();
    assert_eq!(bench.store.events_of(EventKind::CalibrationVoided).len(), 1);

    let restarted = Bench::on(bench.store.clone()).await;
    assert_eq!(restarted.status(), (DueState::Overdue, Some(-10)));
    let calibrations = &restarted.gateway.calibrations;
    let Review { approved, voided } = calibrations.review(&calibrations.get(id).await.unwrap());
    assert_eq!((approved.unwrap().actor, voided.unwrap().comment.unwrap()), ("bo".into(), "wrong instrument".into()));
}

#[tokio::test(start_paused = true)]
async fn a_record_of_version_1_keeps_its_due_date() {
    let store = Arc::new(MemoryStore::default());
    let due = Utc::now().date_naive() + Days::new(100);
    let text = format!(
        r#"{{"tag":"PT-1","actor":"ada","lower":0.0,"upper":8.0,"unit_code":45,"tolerance":0.5,
        "as_found":[{{"applied":8.0,"reading":8.01}}],"as_left":[],"due":"{due}","reference":null,"notes":null}}"#
    );
    store.append_record("calibration", &instrument(1).id, Utc::now(), &text, 10, None).await.unwrap();
    assert_eq!(Bench::on(store).await.status(), (DueState::Valid, Some(100)));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(19), ..Default::default() })]

    #[test]
    fn a_calibration_passes_only_if_the_last_reading_of_every_point_does(
        errors in prop::collection::vec((-0.1..0.1f64, prop::option::of(-0.1..0.1f64)), 5),
    ) {
        let point = |applied: f64, error: f64| CalibrationPoint { applied, reading: applied + error };
        let as_found = GOOD.iter().zip(&errors).map(|(applied, (found, _))| point(*applied, *found)).collect();
        let as_left = GOOD.iter().zip(&errors).filter_map(|(applied, (_, left))| Some(point(*applied, (*left)?)));
        let judged = judge(NewCalibration { as_found, as_left: as_left.collect(), ..sheet(&[]) });
        let is_good = errors.iter().all(|(found, left)| left.unwrap_or(*found).abs() <= 0.05);
        prop_assert_eq!(judged.is_ok_and(|calibration| calibration.passed()), is_good);
    }
}
