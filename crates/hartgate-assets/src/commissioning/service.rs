//! Previews, starts, resumes and cancels jobs, and keeps them over restarts.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
};

use chrono::Utc;
use futures_util::future::join_all;
use hartgate_core::{
    access::{Caller, Role},
    acquisition::Acquisition,
    audit::{Event, EventKind},
    command::CommandError,
    device::{Device, DeviceId},
    storage::{State, StoreError},
};
use parking_lot::Mutex;
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;

use super::{
    job::{Item, ItemState, Job, JobState, Source, load_jobs, save_item},
    matching::{Match, match_rows},
    proposal::{Pairing, Preview, Proposal, Readiness, check_field_names, has_factory_tag},
    worker::{Content, Worker},
};
use crate::{
    error::{ServiceError, require_role},
    hierarchy::AssetHierarchy,
    ledger::{Ledgers, Selection},
    points::Points,
    restore::Restorer,
    snapshots::Snapshot,
    tags::fold,
};

const MAX_JOBS: usize = 20;
/// Instruments that are written at once. On a wire, one's command travels while another's record is stored. The other
/// two limits stay below those of the command service for one host.
const MAX_PER_WIRE: usize = 3;
const MAX_PER_CHANNEL: usize = 12;
const MAX_AT_ONCE: usize = 192;

/// What a job is about.
#[derive(Debug, Clone)]
pub struct Scope {
    /// What it writes.
    pub source: Source,
    /// Only the rows or instruments of this area, named in any letter case.
    pub area: Option<String>,
    /// A saved configuration also goes to instruments of other types than its own.
    pub other_types: bool,
}

/// The instruments that an engineer has chosen from a preview.
#[derive(Debug, Clone, Default)]
pub struct Choice {
    /// Each with its fingerprint in the preview. `None` stands for all that are [ready](Readiness::Ready).
    pub instruments: Option<HashMap<DeviceId, String>>,
    /// The engineer says that the loops of those in service are in manual.
    pub loops_in_manual: bool,
}

struct Shared {
    /// Oldest first. Only the last can be running or interrupted.
    jobs: Mutex<Vec<Job>>,
    /// Cancels the last job. It is held while a job starts or ends.
    control: tokio::sync::Mutex<CancellationToken>,
    acquisition: Acquisition,
    state: State,
    ledgers: Ledgers,
    hierarchy: AssetHierarchy,
    points: Points,
}

/// A handle on the commissioning jobs.
#[derive(Clone)]
pub struct CommissioningJobs(Arc<Shared>);

fn require_manual(items: &[Item], loops_in_manual: bool) -> Result<(), ServiceError> {
    match items.iter().find(|item| item.is_open() && !item.is_new) {
        Some(item) if !loops_in_manual => Err(ServiceError::invalid(
            "loops_in_manual",
            format!("{} may be in service; put the loops of the chosen instruments in manual, and say so", item.tag),
        )),
        _ => Ok(()),
    }
}

fn event(job: &Job, what: &str) -> Event {
    let source = match &job.source {
        Source::List => "the instrument list".into(),
        Source::Snapshot { id, .. } => format!("snapshot {id}"),
    };
    let states = ItemState::ALL.iter().map(|state| (job.count(*state), state)).filter(|(count, _)| *count > 0);
    let counts: Vec<_> = states.map(|(count, state)| format!("{count} {state}")).collect();
    let counts = if counts.is_empty() { "no instruments".into() } else { counts.join(", ") };
    Event::new(EventKind::Commissioning, format!("job {}, which writes {source}, {what}: {counts}", job.id))
        .with("job", job.id)
}

impl CommissioningJobs {
    pub(crate) async fn load(
        acquisition: &Acquisition,
        state: State,
        ledgers: Ledgers,
        hierarchy: AssetHierarchy,
        points: Points,
    ) -> Result<Self, StoreError> {
        let jobs = Mutex::new(load_jobs(&state).await?);
        let acquisition = acquisition.clone();
        Ok(Self(Arc::new(Shared { jobs, control: Default::default(), acquisition, state, ledgers, hierarchy, points })))
    }

    /// Something of each job that is kept, newest first.
    pub fn list<T>(&self, view: impl Fn(&Job) -> T) -> Vec<T> {
        self.0.jobs.lock().iter().rev().map(view).collect()
    }

    /// The job with this id.
    pub fn get(&self, id: i64) -> Result<Job, ServiceError> {
        let found = self.0.jobs.lock().iter().find(|job| job.id == id).cloned();
        found.ok_or_else(|| ServiceError::Unknown(format!("there is no job {id}")))
    }

    /// What a job would do, by what the gateway knows. Nothing is sent.
    pub async fn preview(&self, scope: &Scope) -> Result<Preview, ServiceError> {
        let is_in_area =
            |area: Option<&str>| scope.area.as_deref().is_none_or(|wanted| area.map(fold) == Some(fold(wanted)));
        let mut preview = match &scope.source {
            Source::List => self.preview_list(is_in_area),
            Source::Snapshot { id, fields } => {
                let snapshot = self.snapshot(*id).await?;
                check_field_names(&snapshot, fields.as_deref().unwrap_or_default())?;
                let own_type = snapshot.identity().map(|identity| identity.0.expanded_device_type);
                let mut preview = Preview::default();
                for device in self.0.acquisition.plant.devices().iter().filter(|device| device.replaced_by.is_none()) {
                    let is_of_type = Some(device.identity.0.expanded_device_type) == own_type;
                    if (is_of_type || scope.other_types)
                        && is_in_area(self.0.hierarchy.placement(device).area.as_deref())
                    {
                        let point = self.0.points.of(&device.id);
                        let mut proposal =
                            Proposal::of_snapshot(&snapshot, fields.as_deref(), device, point.as_deref())?;
                        if !is_of_type {
                            proposal.doubt("the configuration is of another type of instrument".into());
                        }
                        preview.proposals.push(proposal);
                    }
                }
                preview
            }
        };
        for proposal in preview.proposals.iter_mut().filter(|proposal| proposal.can_be_written()) {
            if proposal.device.as_ref().is_some_and(|device| self.0.acquisition.commands.is_read_only(&device.channel))
            {
                proposal.notes.push("its channel is read-only".into());
            }
        }
        Ok(preview)
    }

    fn preview_list(&self, is_in_area: impl Fn(Option<&str>) -> bool) -> Preview {
        let Shared { acquisition: Acquisition { plant, .. }, hierarchy, points, .. } = &*self.0;
        let entries = hierarchy.list();
        let mut online = plant.devices();
        online.retain(|device| device.online);
        // All rows are matched, so that one area's row cannot take the instrument of another's.
        let matches = match_rows(&entries, &online, |tag| plant.device(points.find(tag)?.device()?));
        let unfinished = self.unfinished();
        let mut matched = HashSet::new();
        let mut proposals = Vec::new();
        for (entry, found) in entries.iter().zip(matches) {
            if let Match::Found { device, .. } = &found {
                matched.insert(device.id.clone());
            }
            let own_area = points.find(&entry.tag).and_then(|point| point.attributes.placement.area.clone());
            if !is_in_area(own_area.as_deref().or(entry.placement.area.as_deref())) {
                continue;
            }
            proposals.push(match found {
                Match::NotFound(reason) => Proposal::without_device(&entry.tag, Readiness::NotFound, reason),
                Match::Conflict(reason) => Proposal::without_device(&entry.tag, Readiness::Blocked, reason),
                Match::Found { device, kind, doubt } => {
                    let point = points.of(&device.id);
                    let mut proposal = Proposal::of_row(Pairing {
                        entry,
                        device: &device,
                        matched_by: kind,
                        point: point.as_deref(),
                        is_unfinished: unfinished.get(&device.id) == Some(&entry.tag),
                    });
                    if let Some(doubt) = doubt {
                        proposal.doubt(doubt);
                    }
                    proposal
                }
            });
        }
        online.retain(|device| has_factory_tag(device) && !matched.contains(&device.id));
        Preview { proposals, unassigned: online }
    }

    /// The new instruments that the last job has begun and not finished, with the tags that they were to get.
    fn unfinished(&self) -> HashMap<DeviceId, String> {
        let jobs = self.0.jobs.lock();
        let items = jobs.last().into_iter().flat_map(|job| &job.items);
        let unfinished = items.filter(|item| item.is_new && item.was_begun && item.state != ItemState::Done);
        unfinished.map(|item| (item.device.clone(), item.tag.clone())).collect()
    }

    async fn snapshot(&self, id: i64) -> Result<Snapshot, ServiceError> {
        let found = self.0.ledgers.list::<Snapshot>(&Selection::One(id)).await?.items.pop();
        found.map(|record| record.body).ok_or_else(|| ServiceError::Unknown(format!("there is no snapshot {id}")))
    }

    async fn content(&self, source: &Source) -> Result<Content, ServiceError> {
        Ok(match source {
            Source::List => {
                Content::List(self.0.hierarchy.list().into_iter().map(|entry| (entry.tag.clone(), entry)).collect())
            }
            Source::Snapshot { id, fields } => Content::Snapshot(self.snapshot(*id).await?, fields.clone()),
        })
    }

    fn select(&self, proposals: Vec<Proposal>, mut chosen: Option<HashMap<DeviceId, String>>) -> Vec<Item> {
        let unfinished = self.unfinished();
        let mut items = Vec::new();
        for proposal in proposals {
            let Some(device) = &proposal.device else { continue };
            let obstacle = || proposal.notes.first().map_or("it needs no change", String::as_str);
            let reason_to_skip = match (&mut chosen, proposal.readiness) {
                (Some(chosen), _) => {
                    let Some(fingerprint) = chosen.remove(&device.id) else { continue };
                    proposal.change_since(&fingerprint).or_else(|| (!proposal.can_be_written()).then(obstacle))
                }
                (None, Readiness::Ready) => None,
                (None, Readiness::NeedsChoice) => Some("it was not chosen"),
                (None, Readiness::Blocked) => Some(obstacle()),
                (None, Readiness::Same | Readiness::NotFound) => continue,
            };
            items.push(Item {
                tag: proposal.tag.clone(),
                device: device.id.clone(),
                matched_by: proposal.matched_by,
                is_new: proposal.is_new,
                state: if reason_to_skip.is_some() { ItemState::Skipped } else { ItemState::Waiting },
                reason: reason_to_skip.map(String::from),
                fields: proposal.fields.clone(),
                fingerprint: proposal.fingerprint.clone(),
                was_begun: proposal.is_new && unfinished.get(&device.id) == Some(&proposal.tag),
            });
        }
        for (device, fingerprint) in chosen.unwrap_or_default() {
            items.push(Item {
                tag: self.0.acquisition.plant.device(&device).map_or_else(|| device.to_string(), |found| found.label()),
                device,
                matched_by: None,
                is_new: false,
                state: ItemState::Skipped,
                reason: Some("it is no longer in the preview".into()),
                fields: Vec::new(),
                fingerprint,
                was_begun: false,
            });
        }
        items
    }

    /// Refuses a job that could write nothing, and records that.
    fn admit(&self, caller: &Caller, items: &[Item]) -> Result<(), ServiceError> {
        let Acquisition { plant, commands, audit, .. } = &self.0.acquisition;
        let open = items.iter().filter(|item| item.is_open());
        let devices: Vec<_> = open.filter_map(|item| plant.device(&item.device)).collect();
        let read_only = devices.first().filter(|_| devices.iter().all(|device| commands.is_read_only(&device.channel)));
        let read_only = read_only.map(|device| CommandError::ReadOnly(format!("channel {:?}", device.channel)));
        let Some(error) = commands.gateway_write_refusal(caller).or(read_only) else { return Ok(()) };
        audit.log_async(Event::new(EventKind::Refused, format!("commissioning was refused: {error}")).by(caller));
        Err(ServiceError::of("commissioning")(error))
    }

    /// Starts a job. That cancels one that was interrupted, and whose rest the new one covers.
    pub async fn start(&self, caller: &Caller, scope: Scope, choice: Choice) -> Result<Job, ServiceError> {
        let audit = &self.0.acquisition.audit;
        require_role(audit, caller, Role::Engineer, "commissioning")?;
        let mut control = self.0.control.lock().await;
        let mut last = self.0.jobs.lock().last().cloned();
        if let Some(running) = last.as_ref().filter(|job| job.state == JobState::Running) {
            return Err(ServiceError::Conflict(format!("job {} is running; wait for it, or cancel it", running.id)));
        }
        let items = self.select(self.preview(&scope).await?.proposals, choice.instruments);
        self.admit(caller, &items)?;
        require_manual(&items, choice.loops_in_manual)?;
        let content = self.content(&scope.source).await?;
        let job = Job {
            id: last.as_ref().map_or(1, |last| last.id + 1),
            source: scope.source,
            state: JobState::Running,
            actor: caller.actor().into(),
            started: Utc::now(),
            ended: None,
            items,
        };
        let mut records = job.records()?;
        if let Some(interrupted) = last.as_mut().filter(|job| job.state == JobState::Interrupted) {
            interrupted.cancel(job.started);
            records.extend(interrupted.records()?);
        }
        let surplus = (self.0.jobs.lock().len() + 1).saturating_sub(MAX_JOBS);
        records.extend(self.0.jobs.lock()[..surplus].iter().flat_map(Job::removals));
        let started = event(&job, "was started").by(caller).with("loops_in_manual", choice.loops_in_manual);
        audit.log_change(started, &self.0.state, records).await?;
        {
            let mut jobs = self.0.jobs.lock();
            jobs.pop();
            jobs.extend(last);
            jobs.drain(..surplus);
            jobs.push(job.clone());
        }
        *control = self.spawn(caller, job.clone(), content);
        Ok(job)
    }

    /// Goes on with an interrupted job, in this caller's name.
    pub async fn resume(&self, caller: &Caller, id: i64, loops_in_manual: bool) -> Result<Job, ServiceError> {
        let audit = &self.0.acquisition.audit;
        require_role(audit, caller, Role::Engineer, "resuming a job")?;
        let mut control = self.0.control.lock().await;
        let mut job = self.get(id)?;
        if job.state != JobState::Interrupted {
            return Err(ServiceError::Conflict(format!("job {id} is {}, and not interrupted", job.state)));
        }
        self.admit(caller, &job.items)?;
        require_manual(&job.items, loops_in_manual)?;
        let content = self.content(&job.source).await?;
        job.state = JobState::Running;
        job.actor = caller.actor().into();
        let resumed = event(&job, "was resumed").by(caller).with("loops_in_manual", loops_in_manual);
        audit.log_change(resumed, &self.0.state, job.records()?).await?;
        self.update(id, |kept| *kept = job.clone());
        *control = self.spawn(caller, job.clone(), content);
        Ok(job)
    }

    /// Ends a job. One that is running first finishes the commands that belong together, and reads them back.
    pub async fn cancel(&self, caller: &Caller, id: i64) -> Result<Job, ServiceError> {
        let audit = &self.0.acquisition.audit;
        require_role(audit, caller, Role::Engineer, "cancelling a job")?;
        let control = self.0.control.lock().await;
        let mut job = self.get(id)?;
        match job.state {
            JobState::Running => {
                control.cancel();
                audit.log_async(event(&job, "was told to stop").by(caller));
            }
            JobState::Interrupted => {
                job.cancel(Utc::now());
                audit.log_change(event(&job, "was cancelled").by(caller), &self.0.state, job.records()?).await?;
                self.update(id, |kept| *kept = job.clone());
            }
            JobState::Cancelled => {}
            JobState::Finished => return Err(ServiceError::Conflict(format!("job {id} has finished"))),
        }
        Ok(job)
    }

    fn update(&self, id: i64, change: impl FnOnce(&mut Job)) {
        if let Some(job) = self.0.jobs.lock().iter_mut().find(|job| job.id == id) {
            change(job);
        }
    }

    /// Runs a job in a task of its own, and returns what cancels it.
    fn spawn(&self, caller: &Caller, job: Job, content: Content) -> CancellationToken {
        let Acquisition { plant, commands, audit, .. } = &self.0.acquisition;
        let cancel = CancellationToken::new();
        let worker = Worker {
            plant: plant.clone(),
            commands: commands.clone(),
            points: self.0.points.clone(),
            restorer: Restorer::new(commands.clone(), audit.clone()),
            caller: Caller { is_batch: true, ..caller.clone() },
            content,
            cancel: cancel.clone(),
        };
        let id = job.id;
        let running = tokio::spawn(self.clone().run(job, worker));
        let jobs = self.clone();
        tokio::spawn(async move {
            // After a panic, too, the job must not seem to run.
            running.await.ok();
            jobs.end(id).await;
        });
        cancel
    }

    async fn run(self, job: Job, worker: Worker) {
        let wire_of =
            |device: &Device| (device.channel.clone(), device.path.clone().map(|path| (path.parent, path.place)));
        let mut wires = HashMap::new();
        let mut channels = HashMap::new();
        let all = Arc::new(Semaphore::new(MAX_AT_ONCE));
        let mut turns = Vec::new();
        for (position, item) in job.items.into_iter().enumerate().filter(|(_, item)| item.is_open()) {
            let wire = worker.plant.device(&item.device).map(|device| wire_of(&device));
            let channel = wire.as_ref().map(|(channel, _)| channel.clone());
            let limits = [
                wires.entry(wire).or_insert_with(|| Arc::new(Semaphore::new(MAX_PER_WIRE))).clone(),
                channels.entry(channel).or_insert_with(|| Arc::new(Semaphore::new(MAX_PER_CHANNEL))).clone(),
                all.clone(),
            ];
            turns.push(self.take_turn(&worker, (job.id, position), item, limits));
        }
        join_all(turns).await;
    }

    async fn take_turn(&self, worker: &Worker, place: (i64, usize), item: Item, limits: [Arc<Semaphore>; 3]) {
        let mut permits = Vec::new();
        for limit in limits {
            permits.push(limit.acquire_owned().await);
        }
        if worker.cancel.is_cancelled() || worker.must_pause() {
            return;
        }
        self.save(place, Item { state: ItemState::Writing, reason: None, was_begun: true, ..item.clone() }).await;
        let ended = worker.run(item).await;
        drop(permits);
        self.save(place, ended).await;
    }

    /// A job goes on if its progress cannot be stored. No write is sent without its own record.
    async fn save(&self, (id, position): (i64, usize), item: Item) {
        if let Err(error) = save_item(&self.0.state, id, position, &item).await {
            tracing::error!("the progress of job {id} cannot be stored: {error}");
        }
        self.update(id, |job| job.items[position] = item);
    }

    async fn end(&self, id: i64) {
        let control = self.0.control.lock().await;
        let Ok(mut job) = self.get(id) else { return };
        for item in job.items.iter_mut().filter(|item| item.state == ItemState::Writing) {
            item.state = ItemState::Interrupted;
        }
        let what = if control.is_cancelled() {
            job.cancel(Utc::now());
            "was cancelled"
        } else if job.items.iter().any(Item::is_open) {
            job.state = JobState::Interrupted;
            "was interrupted"
        } else {
            job.state = JobState::Finished;
            job.ended = Some(Utc::now());
            "has finished"
        };
        let stored = match job.records() {
            Ok(records) => self.0.acquisition.audit.log_change(event(&job, what), &self.0.state, records).await,
            Err(error) => Err(error),
        };
        if let Err(error) = stored {
            tracing::error!("the end of job {id} cannot be stored: {error}");
        }
        self.update(id, |kept| *kept = job);
    }
}
