//! Loop checks: the current is fixed at 4, 12 and 20 mA, and what the control system shows at each is judged.
//!
//! Each step is a loop test, so the loop is released whatever becomes of the check. A check under way is only in
//! memory, and lasts as long as its step's test. A reading counts only while that test holds the current.

mod record;
mod status;

use std::{collections::HashMap, sync::Arc, time::Duration};

use chrono::{SubsecRound, Utc};
use hartgate_core::{
    access::{Caller, Role},
    acquisition::Acquisition,
    audit::{Audit, Event, EventKind},
    clock::Time,
    device::{Device, DeviceId},
    plant::Plant,
    storage::StoreError,
};
use hartgate_proto::UnitCode;
use parking_lot::Mutex;
use tokio::sync::OwnedMutexGuard;

pub use self::{
    record::{CURRENTS, LoopCheck, OutputRange, ShownIn, Step},
    status::{CheckState, LatestChecks},
};
use crate::{
    calibrations::check_tolerance,
    error::{ServiceError, optional_text, require_role},
    ledger::{Ledgers, Record, Selection},
    loop_tests::{LoopTest, LoopTests},
    points::{Point, PointId},
};

/// How long a step waits for its reading, before the loop is released.
const STEP_TIMEOUT: Duration = Duration::from_secs(300);
const MAX_NAME_LENGTH: usize = 100;

/// What a technician chooses before a check.
#[derive(Debug, Clone)]
pub struct NewLoopCheck {
    /// The scale on which the control system shows the signal.
    pub shown_in: ShownIn,
    /// In percent of the span.
    pub tolerance: f64,
    /// Who does it, if the account does not say.
    pub technician: Option<String>,
    /// Who witnesses it.
    pub witness: Option<String>,
}

/// A check that waits for a reading.
#[derive(Debug, Clone, PartialEq)]
pub struct RunningCheck {
    /// The check, with the readings so far.
    pub check: LoopCheck,
    /// The loop test that holds the present step's current.
    pub test: LoopTest,
}

/// What a reading has led to.
#[derive(Debug, Clone, PartialEq)]
pub enum Progress {
    /// The next current is fixed.
    Running(RunningCheck),
    /// The check is filed.
    Filed {
        /// The check, with its id.
        record: Record<LoopCheck>,
        /// Whether the instrument has confirmed the release. If not, the gateway goes on trying.
        released: bool,
    },
}

struct Shared {
    running: Mutex<HashMap<PointId, RunningCheck>>,
    /// One request at a time for each point.
    locks: Mutex<HashMap<PointId, Arc<tokio::sync::Mutex<()>>>>,
    plant: Plant,
    audit: Audit,
    ledgers: Ledgers,
    loop_tests: LoopTests,
}

/// Runs loop checks, and keeps their records.
///
/// A step must run to its end: a caller that can be cancelled spawns it.
#[derive(Clone)]
pub struct LoopChecks(Arc<Shared>);

impl LoopChecks {
    pub(crate) fn new(acquisition: &Acquisition, ledgers: Ledgers, loop_tests: LoopTests) -> Self {
        let Acquisition { plant, audit, .. } = acquisition.clone();
        Self(Arc::new(Shared { running: Mutex::default(), locks: Mutex::default(), plant, audit, ledgers, loop_tests }))
    }

    /// The latest check of each point.
    pub async fn latest(&self) -> Result<LatestChecks, StoreError> {
        Ok(LatestChecks::new(self.0.ledgers.list(&Selection::Latest).await?.items))
    }

    /// The check that is under way at a point.
    pub fn running(&self, point: &Point) -> Option<RunningCheck> {
        let running = self.0.running.lock().get(&point.id).cloned()?;
        // A test that has ended, or that somebody has changed, no longer holds the step's current.
        let test = self.test_of(&running.test.device)?;
        if test.releasing || test.started != running.test.started {
            return None;
        }
        Some(running)
    }

    fn test_of(&self, device: &DeviceId) -> Option<LoopTest> {
        self.0.loop_tests.list().into_iter().find(|test| test.device == *device)
    }

    async fn lock(&self, point: &Point) -> OwnedMutexGuard<()> {
        let lock = {
            let mut locks = self.0.locks.lock();
            locks.retain(|_, lock| Arc::strong_count(lock) > 1);
            locks.entry(point.id).or_default().clone()
        };
        lock.lock_owned().await
    }

    /// Begins a check, and fixes the current at 4 mA.
    pub async fn start(&self, caller: &Caller, point: &Point, new: NewLoopCheck) -> Result<RunningCheck, ServiceError> {
        require_role(&self.0.audit, caller, Role::Engineer, "checking a loop")?;
        check_tolerance(new.tolerance)?;
        let technician = optional_text("technician", new.technician.as_deref(), MAX_NAME_LENGTH)?;
        let witness = optional_text("witness", new.witness.as_deref(), MAX_NAME_LENGTH)?;
        let doer = technician.as_deref().unwrap_or(caller.actor());
        if witness.as_ref().is_some_and(|witness| witness.to_lowercase() == doer.to_lowercase()) {
            return Err(ServiceError::invalid("witness", "name somebody other than who does the check"));
        }
        let _guard = self.lock(point).await;
        let (device, range) = self.checkable(point)?;
        if new.shown_in == ShownIn::ProcessValue && range.transfer_function > 1 {
            let reason = "the instrument's output is neither linear nor square root, so check in percent or mA";
            return Err(ServiceError::invalid("shown_in", reason));
        }
        let check = LoopCheck {
            point_id: point.id,
            point: point.tag.to_string(),
            actor: caller.actor().into(),
            technician,
            witness,
            unit: UnitCode(range.unit_code).symbol(device.classification()).map(String::from),
            range,
            shown_in: new.shown_in,
            tolerance: new.tolerance,
            shown: Vec::new(),
        };
        self.fix(caller, &device, check).await
    }

    fn checkable(&self, point: &Point) -> Result<(Arc<Device>, OutputRange), ServiceError> {
        let conflict = |reason: &str| ServiceError::Conflict(format!("{} cannot be checked: {reason}", point.tag));
        let device = point.device().and_then(|id| self.0.plant.device(id));
        let device = device.ok_or_else(|| conflict("it has no instrument"))?;
        if let Some(reason) = status::lacks_signal(&device) {
            return Err(conflict(reason));
        }
        if !device.online {
            return Err(conflict("its instrument does not answer"));
        }
        if let Some(test) = self.test_of(&device.id) {
            return Err(conflict(&format!("{} has its current fixed at {} mA", test.actor, test.current)));
        }
        let range = OutputRange::of(&device).ok_or_else(|| conflict("its instrument's range is not known"))?;
        Ok((device, range))
    }

    /// Fixes the current of the first step that has no reading.
    async fn fix(&self, caller: &Caller, device: &Arc<Device>, check: LoopCheck) -> Result<RunningCheck, ServiceError> {
        let test = self.0.loop_tests.start(caller, device, CURRENTS[check.shown.len()], STEP_TIMEOUT).await?;
        let running = RunningCheck { check, test };
        self.0.running.lock().insert(running.check.point_id, running.clone());
        Ok(running)
    }

    /// Takes what the control system shows at `current`. It then fixes the next current, or after the last releases
    /// the loop and files the check.
    pub async fn read(
        &self,
        caller: &Caller,
        point: &Point,
        current: f32,
        shown: f64,
    ) -> Result<Progress, ServiceError> {
        require_role(&self.0.audit, caller, Role::Engineer, "checking a loop")?;
        if shown.is_nan() || shown.abs() >= f64::from(f32::MAX) {
            return Err(ServiceError::invalid("shown", "is too large"));
        }
        let _guard = self.lock(point).await;
        let tag = &point.tag;
        let Some(RunningCheck { mut check, test }) = self.running(point) else {
            return Err(ServiceError::Conflict(format!("no check of {tag} holds its current now; start one again")));
        };
        if check.actor != caller.actor() {
            return Err(ServiceError::Conflict(format!("{} is checking {tag}", check.actor)));
        }
        // So a request that is sent twice is not taken for the next step's.
        if current != test.current {
            return Err(ServiceError::Conflict(format!("{tag} is fixed at {} mA, not at {current} mA", test.current)));
        }
        let is_unchanged = |device: &Arc<Device>| {
            device.online
                && point.device() == Some(&device.id)
                && OutputRange::of(device).as_ref() == Some(&check.range)
        };
        let Some(device) = self.0.plant.device(&test.device).filter(is_unchanged) else {
            self.end(caller, point).await.ok();
            let reason = format!("the check was ended, because the instrument at {tag} is offline or has changed");
            return Err(ServiceError::Conflict(reason));
        };
        check.shown.push(shown);
        if check.shown.len() < CURRENTS.len() {
            let fixed = self.fix(caller, &device, check).await;
            if fixed.is_err() {
                self.end(caller, point).await.ok();
            }
            return fixed.map(Progress::Running);
        }
        let released = self.end(caller, point).await.is_ok();
        let record = self.file(caller, &device, Utc::now().trunc_subsecs(3), check).await?;
        Ok(Progress::Filed { record, released })
    }

    async fn file(
        &self,
        caller: &Caller,
        device: &Device,
        time: Time,
        check: LoopCheck,
    ) -> Result<Record<LoopCheck>, StoreError> {
        let result = if check.passed() { "passed" } else { "failed" };
        let event =
            Event::new(EventKind::LoopChecked, format!("the loop of {} was checked, and {result}", check.point));
        let event = event.about(device).by(caller).with("loop_check", &check);
        self.0.ledgers.append_with_event(&device.id, time, check, &self.0.audit, &event).await
    }

    /// Gives up the check that is under way at a point, whoever began it, and releases the loop. Nothing is filed.
    pub async fn cancel(&self, caller: &Caller, point: &Point) -> Result<(), ServiceError> {
        require_role(&self.0.audit, caller, Role::Engineer, "cancelling a loop check")?;
        let _guard = self.lock(point).await;
        self.end(caller, point).await
    }

    async fn end(&self, caller: &Caller, point: &Point) -> Result<(), ServiceError> {
        let running = self.running(point);
        self.0.running.lock().remove(&point.id);
        match running.and_then(|running| self.0.plant.device(&running.test.device)) {
            Some(device) => self.0.loop_tests.end(caller, &device).await,
            None => Ok(()),
        }
    }
}
