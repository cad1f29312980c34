//! Gathers the rows of a handover report from the plant as it is now.

use std::{collections::BTreeMap, sync::Arc};

use hartgate_core::{
    device::{Device, Health},
    plant::Plant,
    storage::StoreError,
};

use super::{
    compare::compare,
    row::{CalibrationResult, CheckResult, Instrument, OpenItem, Row},
};
use crate::{
    calibrations::{Calibration, Calibrations, DueState, Schedule},
    hierarchy::AssetHierarchy,
    ledger::Record,
    loop_checks::{CheckState, LatestChecks, LoopCheck, LoopChecks},
    points::{Point, PointState, Points, fold_tag},
};

/// Reads what the report needs from the services that keep it.
#[derive(Clone)]
pub(crate) struct Survey {
    pub(crate) plant: Plant,
    pub(crate) points: Points,
    pub(crate) hierarchy: AssetHierarchy,
    pub(crate) loop_checks: LoopChecks,
    pub(crate) calibrations: Calibrations,
}

impl Survey {
    fn device(&self, point: &Point) -> Option<Arc<Device>> {
        self.plant.device(point.device()?)
    }

    /// The rows of an area, or of the whole plant, by tag.
    pub(super) async fn rows(&self, area: Option<&str>) -> Result<Vec<Row>, StoreError> {
        let mut points = self.points.all();
        points.retain(|point| self.hierarchy.point_placement(point, self.device(point).as_deref()).is_in(area));
        points.sort_by_cached_key(|point| fold_tag(&point.tag));
        let checks = self.loop_checks.latest().await?;
        let schedules: Vec<_> = points.iter().map(|point| self.calibrations.schedule(point)).collect();
        let calibrations = self.calibrations.latest_records(&schedules).await?;
        let row = |(point, schedule): (&Arc<Point>, &Schedule)| {
            let calibration = schedule.latest.and_then(|id| calibrations.get(&id));
            self.row(point, &checks, schedule, calibration.filter(|record| Some(&record.device) == point.device()))
        };
        Ok(points.iter().zip(&schedules).map(row).collect())
    }

    fn row(
        &self,
        point: &Point,
        checks: &LatestChecks,
        schedule: &Schedule,
        calibration: Option<&Record<Calibration>>,
    ) -> Row {
        let device = self.device(point);
        let device = device.as_deref();
        let listed = self.hierarchy.listed(point, device);
        let (check_state, check) = checks.of(point, device);
        let mut row = Row {
            point_id: point.id,
            tag: point.tag.to_string(),
            plant_unit: self.hierarchy.point_placement(point, device).plant_unit,
            instrument: point.device().map(|id| Instrument {
                id: id.clone(),
                manufacturer: device.and_then(|device| device.identity.manufacturer()).map(String::from),
                settings: device.map(settings).unwrap_or_default(),
            }),
            configuration: compare(&self.hierarchy, point, listed.as_ref(), device),
            check_state,
            check: check.map(check_result),
            calibration_state: schedule.state,
            calibration: calibration.map(|record| self.calibration_result(record, schedule)),
            open_items: Vec::new(),
        };
        row.open_items = open_items(&row, point, device, listed.is_some());
        row
    }

    fn calibration_result(&self, record: &Record<Calibration>, schedule: &Schedule) -> CalibrationResult {
        let body = &record.body;
        CalibrationResult {
            id: record.id,
            time: record.time,
            actor: body.actor.clone(),
            approved_by: self.calibrations.review(record).approved.map(|approval| approval.actor),
            max_error: body.max_error(if body.as_left.is_empty() { &body.as_found } else { &body.as_left }),
            tolerance: body.tolerance,
            due: schedule.due.filter(|_| body.passed()),
        }
    }
}

fn settings(device: &Device) -> BTreeMap<String, String> {
    device.configuration.fields().into_iter().map(|(name, value)| (name, value.to_string())).collect()
}

fn check_result(Record { id, time, body, .. }: &Record<LoopCheck>) -> CheckResult {
    CheckResult {
        id: *id,
        time: *time,
        actor: body.actor.clone(),
        technician: body.technician.clone(),
        witness: body.witness.clone(),
        shown: body.shown.clone(),
        unit: body.shown_unit().map(String::from),
        max_error: body.max_error(),
        tolerance: body.tolerance,
    }
}

fn open_items(row: &Row, point: &Point, device: Option<&Device>, is_listed: bool) -> Vec<OpenItem> {
    if point.state() == PointState::Vacant {
        return vec![OpenItem::Vacant];
    }
    let health = device.filter(|device| device.online).map(|device| device.health);
    let conditions = [
        (OpenItem::AwaitingAcceptance, point.state() == PointState::AwaitingAcceptance),
        (OpenItem::Offline, health.is_none()),
        (OpenItem::Unhealthy, matches!(health, Some(Health::Failure | Health::FunctionCheck))),
        (OpenItem::NotListed, !is_listed),
        (OpenItem::Differs, row.configuration.iter().any(|setting| setting.differs)),
        (OpenItem::LoopNotChecked, matches!(row.check_state, CheckState::NotChecked | CheckState::Outdated)),
        (OpenItem::LoopCheckFailed, row.check_state == CheckState::Failed),
        (OpenItem::NotCalibrated, row.calibration.is_none()),
        (OpenItem::CalibrationFailed, row.calibration_state == DueState::Failed),
        (OpenItem::CalibrationOverdue, row.calibration_state == DueState::Overdue),
    ];
    conditions.into_iter().filter(|(_, holds)| *holds).map(|(item, _)| item).collect()
}
