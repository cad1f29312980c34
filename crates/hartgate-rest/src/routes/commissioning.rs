//! Commissioning jobs: the instrument list or a saved configuration, written to many instruments.

use std::sync::Arc;

use axum::{Json, extract::State};
use hartgate_assets::commissioning::{
    Choice, Item, ItemState, Job, JobState, MatchKind, Preview, Proposal, Readiness, Scope, Source,
};
use hartgate_core::{
    access::Caller,
    device::{Device, DeviceId},
};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{Routes, run_to_completion, snapshots::FieldReport};
use crate::{
    Api,
    access::{AtLeast, Engineer, Viewer},
    extract::{Body, IdPath, LargeBody, Path},
    problem::{OrProblem, Problem},
    schema::{self, List, Timestamp},
};

const MANUAL_WARNING: &str =
    "Writing to an instrument in service can move its loop current. Put its loop in manual first.";

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(apply_list))
        .routes(routes!(apply_snapshot))
        .routes(routes!(list_jobs))
        .routes(routes!(get_job))
        .routes(routes!(cancel_job))
        .routes(routes!(resume_job))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct ApplyRequest {
    /// Unless this is true, the reply is a preview and nothing is written.
    #[serde(default)]
    write: bool,
    /// Only the rows or instruments of this area.
    area: Option<String>,
    /// The instruments to write. The default is those whose `state` in the preview is `ready`.
    instruments: Option<Vec<ChosenInstrument>>,
    /// Must be true if an instrument is chosen that has no factory tag.
    #[serde(default)]
    loops_in_manual: bool,
    /// For a snapshot: the fields to copy. The default is all but the tags, the descriptor and the date.
    fields: Option<Vec<String>>,
    /// For a snapshot: whether instruments of other types than its own are offered too.
    #[serde(default)]
    other_types: bool,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct ChosenInstrument {
    #[schema(value_type = String, pattern = "^[0-9a-f]{10}(@.+)?$")]
    device: DeviceId,
    /// As the preview gave it. If the instrument or its row has changed since, the instrument is skipped.
    fingerprint: String,
}

/// A preview, or the job that has started.
#[derive(Serialize, ToSchema)]
#[serde(untagged)]
enum Applied {
    Preview(CommissioningPreview),
    Job(CommissioningJob),
}

#[derive(Serialize, ToSchema)]
struct CommissioningPreview {
    warnings: Vec<String>,
    items: Vec<ProposedChange>,
    /// The instruments with a blank or factory tag to which no row leads.
    unassigned: Vec<Whereabouts>,
}

/// An instrument, and where it is connected.
#[derive(Serialize, ToSchema)]
struct Whereabouts {
    #[schema(value_type = String)]
    device: DeviceId,
    /// Such as "loop1, poll address 2".
    place: String,
}

fn place(device: &Arc<Device>) -> String {
    match (&device.path, device.poll_address) {
        (Some(path), _) => format!("{}, {}, {}", device.channel, path.parent, path.place),
        (None, Some(address)) => format!("{}, poll address {address}", device.channel),
        (None, None) => device.channel.to_string(),
    }
}

#[derive(Serialize, ToSchema)]
struct ProposedChange {
    tag: String,
    /// Null if no one instrument was found for the row.
    #[schema(value_type = Option<String>)]
    device: Option<DeviceId>,
    /// Where the instrument is connected.
    place: Option<String>,
    #[schema(value_type = Option<schema::MatchKind>)]
    matched_by: Option<MatchKind>,
    #[schema(value_type = schema::Readiness)]
    state: Readiness,
    /// Whether the instrument has a blank or factory tag.
    factory_tag: bool,
    /// The fields that differ.
    fields: Vec<FieldReport>,
    /// Why it would not be written, and what else to know.
    notes: Vec<String>,
    /// What to give back when you choose the instrument.
    fingerprint: Option<String>,
}

impl From<Proposal> for ProposedChange {
    fn from(Proposal { tag, device, matched_by, readiness, is_new, fields, notes, fingerprint, .. }: Proposal) -> Self {
        Self {
            tag,
            place: device.as_ref().map(place),
            fingerprint: device.is_some().then_some(fingerprint),
            device: device.map(|device| device.id.clone()),
            matched_by,
            state: readiness,
            factory_tag: is_new,
            fields: fields.into_iter().map(Into::into).collect(),
            notes,
        }
    }
}

impl From<Preview> for CommissioningPreview {
    fn from(Preview { proposals, unassigned }: Preview) -> Self {
        let has_running = proposals.iter().any(|it| it.readiness == Readiness::NeedsChoice && !it.is_new);
        let whereabouts = |device: &Arc<Device>| Whereabouts { device: device.id.clone(), place: place(device) };
        Self {
            warnings: if has_running { vec![MANUAL_WARNING.into()] } else { Vec::new() },
            items: proposals.into_iter().map(Into::into).collect(),
            unassigned: unassigned.iter().map(whereabouts).collect(),
        }
    }
}

#[derive(Serialize, ToSchema)]
struct JobSummary {
    id: i64,
    /// The snapshot that it writes; null for the instrument list.
    snapshot: Option<i64>,
    #[schema(value_type = schema::JobState)]
    state: JobState,
    /// Who started it, or last resumed it.
    actor: String,
    started: Timestamp,
    ended: Option<Timestamp>,
    /// How many instruments it has.
    total: usize,
    /// How many it has yet to finish.
    remaining: usize,
    done: usize,
    failed: usize,
    skipped: usize,
}

impl From<&Job> for JobSummary {
    fn from(job: &Job) -> Self {
        Self {
            id: job.id,
            snapshot: match job.source {
                Source::List => None,
                Source::Snapshot { id, .. } => Some(id),
            },
            state: job.state,
            actor: job.actor.clone(),
            started: Timestamp(job.started),
            ended: job.ended.map(Timestamp),
            total: job.items.len(),
            remaining: job.items.iter().filter(|item| item.is_open()).count(),
            done: job.count(ItemState::Done),
            failed: job.count(ItemState::Failed),
            skipped: job.count(ItemState::Skipped),
        }
    }
}

#[derive(Serialize, ToSchema)]
struct CommissioningJob {
    #[serde(flatten)]
    summary: JobSummary,
    items: Vec<JobItem>,
}

#[derive(Serialize, ToSchema)]
struct JobItem {
    tag: String,
    #[schema(value_type = String)]
    device: DeviceId,
    #[schema(value_type = schema::ItemState)]
    state: ItemState,
    /// Whether the instrument had a blank or factory tag.
    factory_tag: bool,
    /// Why it failed or was skipped.
    reason: Option<String>,
    fields: Vec<FieldReport>,
}

impl From<Job> for CommissioningJob {
    fn from(job: Job) -> Self {
        let item = |Item { tag, device, state, is_new, reason, fields, .. }| JobItem {
            tag,
            device,
            state,
            factory_tag: is_new,
            reason,
            fields: fields.into_iter().map(Into::into).collect(),
        };
        Self { summary: JobSummary::from(&job), items: job.items.into_iter().map(item).collect() }
    }
}

async fn apply(api: Api, caller: Caller, source: Source, request: ApplyRequest) -> Result<Json<Applied>, Problem> {
    let scope = Scope { source, area: request.area, other_types: request.other_types };
    let jobs = api.gateway.commissioning.clone();
    if !request.write {
        return Ok(Json(Applied::Preview(jobs.preview(&scope).await.or_problem(&caller)?.into())));
    }
    let pair = |ChosenInstrument { device, fingerprint }| (device, fingerprint);
    let instruments = request.instruments.map(|chosen| chosen.into_iter().map(pair).collect());
    let choice = Choice { instruments, loops_in_manual: request.loops_in_manual };
    let job = run_to_completion(async move { jobs.start(&caller, scope, choice).await.or_problem(&caller) }).await?;
    Ok(Json(Applied::Job(job.into())))
}

/// Commission instruments from the instrument list
///
/// Matches each row to an instrument, and previews or writes its tag, descriptor, unit, range and damping. Only
/// instruments with a blank or factory tag are written, unless others are chosen.
#[utoipa::path(post, path = "/instrument-list/apply", tag = "commissioning", request_body = Option<ApplyRequest>,
    responses((status = 200, description = "The preview, or the job that has started", body = Applied)))]
async fn apply_list(
    AtLeast(caller): Engineer,
    State(api): State<Api>,
    LargeBody(request): LargeBody<ApplyRequest>,
) -> Result<Json<Applied>, Problem> {
    if request.fields.is_some() {
        return Err(Problem::invalid("fields", "can be given only for a snapshot"));
    }
    apply(api, caller, Source::List, request).await
}

/// Apply a saved configuration to many instruments
///
/// It works as commissioning from the list does. Tags, descriptor, date and calibration data are never copied.
#[utoipa::path(post, path = "/snapshots/{id}/apply", tag = "commissioning", params(IdPath), request_body = Option<ApplyRequest>,
    responses((status = 200, description = "The preview, or the job that has started", body = Applied)))]
async fn apply_snapshot(
    AtLeast(caller): Engineer,
    State(api): State<Api>,
    Path(IdPath { id }): Path<IdPath>,
    LargeBody(mut request): LargeBody<ApplyRequest>,
) -> Result<Json<Applied>, Problem> {
    let source = Source::Snapshot { id, fields: request.fields.take() };
    apply(api, caller, source, request).await
}

/// List the commissioning jobs
#[utoipa::path(get, path = "/commissioning-jobs", tag = "commissioning", responses((status = 200, description = "The last jobs, newest first", body = List<JobSummary>)))]
async fn list_jobs(_: Viewer, State(api): State<Api>) -> Json<List<JobSummary>> {
    Json(api.gateway.commissioning.list(|job| JobSummary::from(job)).into_iter().collect())
}

/// Read a commissioning job, with what has become of each instrument
#[utoipa::path(get, path = "/commissioning-jobs/{id}", tag = "commissioning", params(IdPath), responses((status = 200, description = "The job", body = CommissioningJob)))]
async fn get_job(
    AtLeast(caller): Viewer,
    State(api): State<Api>,
    Path(IdPath { id }): Path<IdPath>,
) -> Result<Json<CommissioningJob>, Problem> {
    Ok(Json(api.gateway.commissioning.get(id).or_problem(&caller)?.into()))
}

/// Cancel a commissioning job
///
/// What was written stays. The job goes on running until the commands under way have been read back.
#[utoipa::path(post, path = "/commissioning-jobs/{id}/cancel", tag = "commissioning", params(IdPath), responses((status = 200, description = "The job", body = CommissioningJob)))]
async fn cancel_job(
    AtLeast(caller): Engineer,
    State(api): State<Api>,
    Path(IdPath { id }): Path<IdPath>,
) -> Result<Json<CommissioningJob>, Problem> {
    let job = run_to_completion(async move { api.gateway.commissioning.cancel(&caller, id).await.or_problem(&caller) });
    Ok(Json(job.await?.into()))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct ResumeRequest {
    /// Must be true if an instrument remains that has no factory tag.
    #[serde(default)]
    loops_in_manual: bool,
}

/// Resume an interrupted commissioning job
#[utoipa::path(post, path = "/commissioning-jobs/{id}/resume", tag = "commissioning", params(IdPath), request_body = Option<ResumeRequest>,
    responses((status = 200, description = "The job", body = CommissioningJob)))]
async fn resume_job(
    AtLeast(caller): Engineer,
    State(api): State<Api>,
    Path(IdPath { id }): Path<IdPath>,
    Body(ResumeRequest { loops_in_manual }): Body<ResumeRequest>,
) -> Result<Json<CommissioningJob>, Problem> {
    let job = run_to_completion(async move {
        api.gateway.commissioning.resume(&caller, id, loops_in_manual).await.or_problem(&caller)
    });
    Ok(Json(job.await?.into()))
}
