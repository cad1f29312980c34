//! Points: places in the plant, named by tag, which outlive their instruments.

use std::sync::Arc;

use axum::{
    Json,
    body::Bytes,
    extract::State,
    http::{HeaderValue, StatusCode, header},
    response::IntoResponse,
};
use hartgate_assets::{
    instrument_list::Placement,
    points::{Attributes, Criticality, Installation, Point, PointState, fold_tag},
    subject::Subject,
};
use hartgate_core::device::{Device, DeviceId, Health};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{
    Routes,
    devices::VariablesView,
    instrument_list::{PlacementView, RangeView, other_columns},
    run_to_completion,
    snapshots::Difference,
};
use crate::{
    Api,
    access::{AtLeast, Engineer, Viewer},
    extract::{Body, Path, PathPoint, PointPath, Query},
    problem::{OrProblem, Problem},
    schema::{self, List, Timestamp},
};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_points))
        .routes(routes!(get_point, delete_point))
        .routes(routes!(set_details))
        .routes(routes!(install, take_out))
        .routes(routes!(rename))
        .routes(routes!(get_replacement))
        .routes(routes!(accept))
}

type PointResponse = Result<Json<PointView>, Problem>;

/// A place in the plant, in which one instrument at a time is installed.
#[derive(Serialize, ToSchema)]
#[schema(as = MeasuringPoint)]
struct PointView {
    #[schema(value_type = String, example = "LT-101")]
    tag: Arc<str>,
    /// The tags that it had before. Each leads to it until another point takes that tag.
    #[schema(value_type = Vec<String>)]
    former_tags: Vec<Arc<str>>,
    /// The installed instrument, accepted or not.
    #[schema(value_type = Option<String>)]
    device: Option<DeviceId>,
    #[schema(value_type = schema::PointState)]
    state: PointState,
    /// Whether the installed instrument answers.
    online: bool,
    #[schema(value_type = schema::Health)]
    health: Health,
    /// The installed instrument was given another tag, and nobody has said whether the point was renamed or the
    /// instrument has moved.
    tag_differs: bool,
    #[serde(flatten)]
    placement: PlacementView,
    #[schema(value_type = Option<schema::Criticality>)]
    criticality: Option<Criticality>,
    calibration_interval_days: Option<u16>,
    /// The range that the instrument list expects.
    listed_range: Option<RangeView>,
    /// The damping time that the instrument list expects, in seconds.
    listed_damping: Option<f64>,
    /// What it measures, from the instrument list.
    service: Option<String>,
    /// The other cells of its row in the instrument list as text, by heading.
    #[schema(value_type = Object)]
    other_columns: Map<String, Value>,
    /// Oldest first.
    installations: Vec<InstallationView>,
    /// The installed instrument's values. They are bad while it awaits acceptance.
    variables: VariablesView,
}

/// One instrument's time at a point.
#[derive(Serialize, ToSchema)]
#[schema(as = Installation)]
struct InstallationView {
    #[schema(value_type = String)]
    device: DeviceId,
    /// The instrument's own tag, as last read there.
    #[schema(value_type = Option<String>)]
    tag: Option<Arc<str>>,
    from: Timestamp,
    /// Null while the instrument is there.
    to: Option<Timestamp>,
    /// From when its values counted; null while it awaits acceptance.
    accepted: Option<Timestamp>,
    /// Null if it took over by itself.
    accepted_by: Option<String>,
}

impl From<&Installation> for InstallationView {
    fn from(installation: &Installation) -> Self {
        let acceptance = installation.acceptance.as_ref();
        Self {
            device: installation.device.clone(),
            tag: installation.tag.clone(),
            from: Timestamp(installation.from),
            to: installation.to.map(Timestamp),
            accepted: acceptance.map(|acceptance| Timestamp(acceptance.time)),
            accepted_by: acceptance.and_then(|acceptance| acceptance.actor.clone()),
        }
    }
}

impl PointView {
    fn new(api: &Api, point: &Point) -> Self {
        Self::with_device(api, point, api.gateway.points.read(point))
    }

    /// `device` is the instrument as the point shows it.
    fn with_device(api: &Api, point: &Point, device: Option<Arc<Device>>) -> Self {
        let attributes = api.gateway.hierarchy.attributes(point);
        let listed = api.gateway.hierarchy.listed(point, device.as_deref()).unwrap_or_default();
        Self {
            tag: point.tag.clone(),
            former_tags: point.former_tags.clone(),
            device: point.device().cloned(),
            state: point.state(),
            online: device.as_ref().is_some_and(|device| device.online),
            health: device.as_ref().map_or(Health::Unknown, |device| device.health),
            tag_differs: point.tag_differs(),
            placement: attributes.placement.into(),
            criticality: attributes.criticality,
            calibration_interval_days: attributes.calibration_interval_days,
            listed_range: listed.range.map(Into::into),
            listed_damping: listed.details.damping,
            service: listed.details.service.clone(),
            other_columns: other_columns(&listed.details),
            installations: point.installations.iter().map(Into::into).collect(),
            variables: device.as_deref().map(VariablesView::of).unwrap_or_default(),
        }
    }
}

/// The point with this tag, as it is after a change.
fn changed(api: &Api, tag: &str) -> PointResponse {
    let point = api.find_point(tag)?;
    Ok(Json(PointView::new(api, &point)))
}

#[derive(Deserialize, utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
struct PointSearch {
    /// Words that must each be part of its tag, its area or its instrument's id, in any letter case.
    search: Option<String>,
}

/// List the points
#[utoipa::path(get, path = "/points", tag = "points", params(PointSearch), responses((status = 200, description = "Every point, by tag", body = List<PointView>)))]
async fn list_points(
    _: Viewer,
    State(api): State<Api>,
    Query(PointSearch { search }): Query<PointSearch>,
) -> Json<List<PointView>> {
    let mut points = api.gateway.points.all();
    if let Some(words) = search.map(|words| words.to_lowercase()) {
        points.retain(|point| {
            let area = Subject::of_point(&api.gateway, point).area.unwrap_or_default();
            let device = point.device().map(ToString::to_string).unwrap_or_default();
            let text = format!("{} {area} {device}", point.tag).to_lowercase();
            words.split_whitespace().all(|word| text.contains(word))
        });
    }
    points.sort_by_cached_key(|point| fold_tag(&point.tag));
    Json(points.iter().map(|point| PointView::new(&api, point)).collect())
}

/// Read one point
#[utoipa::path(get, path = "/points/{tag}", tag = "points", params(PointPath), responses((status = 200, description = "The point", body = PointView)))]
async fn get_point(_: Viewer, State(api): State<Api>, PathPoint(point): PathPoint) -> impl IntoResponse {
    let device = api.gateway.points.read(&point);
    let serialize =
        || Bytes::from(serde_json::to_vec(&PointView::with_device(&api, &point, device.clone())).unwrap_or_default());
    let json = match &device {
        Some(device) => {
            let context = (point.clone(), api.gateway.hierarchy.listed(&point, Some(device)));
            api.point_cache.get_or_insert_with(point.id, device, context, |_| serialize())
        }
        None => serialize(),
    };
    ([(header::CONTENT_TYPE, HeaderValue::from_static("application/json"))], json)
}

/// Delete a vacant point
///
/// The records of its instruments stay. If the instrument list has its tag, the next import makes it again.
#[utoipa::path(delete, path = "/points/{tag}", tag = "points", params(PointPath), responses((status = 204, description = "It is gone")))]
async fn delete_point(
    AtLeast(caller): Engineer,
    State(api): State<Api>,
    PathPoint(point): PathPoint,
) -> Result<StatusCode, Problem> {
    run_to_completion(async move { api.gateway.points.delete(&caller, &point).await.or_problem(&caller) }).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// What the plant intends for a point. A field that is null or left out takes its value from the instrument list.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct PointDetails {
    #[schema(max_length = 100)]
    area: Option<String>,
    #[schema(max_length = 100)]
    plant_unit: Option<String>,
    #[schema(max_length = 2000)]
    notes: Option<String>,
    #[schema(value_type = Option<schema::Criticality>)]
    criticality: Option<Criticality>,
    #[schema(minimum = 1, maximum = 65535)]
    calibration_interval_days: Option<u16>,
}

/// Set a point's area, notes, criticality and calibration interval
#[utoipa::path(put, path = "/points/{tag}/details", tag = "points", params(PointPath), request_body = PointDetails,
    responses((status = 200, description = "The point", body = PointView)))]
async fn set_details(
    AtLeast(caller): Engineer,
    State(api): State<Api>,
    PathPoint(point): PathPoint,
    Body(details): Body<PointDetails>,
) -> PointResponse {
    let PointDetails { area, plant_unit, notes, criticality, calibration_interval_days } = details;
    let new = Attributes { placement: Placement { area, plant_unit, notes }, criticality, calibration_interval_days };
    run_to_completion(async move {
        api.gateway.hierarchy.describe(&caller, &point, new).await.or_problem(&caller)?;
        changed(&api, &point.tag)
    })
    .await
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewInstallation {
    /// The instrument's id or tag.
    #[schema(example = "LT-101")]
    device: String,
}

/// Install an instrument at a point
///
/// The point is made if there is none with this tag. The instrument leaves its present point, and counts as accepted
/// with the tag that it has.
#[utoipa::path(put, path = "/points/{tag}/device", tag = "points", params(PointPath), request_body = NewInstallation,
    responses((status = 200, description = "The point", body = PointView)))]
async fn install(
    AtLeast(caller): Engineer,
    State(api): State<Api>,
    Path(PointPath { tag }): Path<PointPath>,
    Body(new): Body<NewInstallation>,
) -> PointResponse {
    let device = api.find_device(&new.device)?;
    run_to_completion(async move {
        api.gateway.points.install(&caller, &tag, &device).await.or_problem(&caller)?;
        changed(&api, &tag)
    })
    .await
}

/// Take a point's instrument out
///
/// If the instrument awaits acceptance, this says that it is no replacement. It is not installed there again by itself.
#[utoipa::path(delete, path = "/points/{tag}/device", tag = "points", params(PointPath), responses((status = 200, description = "The point", body = PointView)))]
async fn take_out(AtLeast(caller): Engineer, State(api): State<Api>, PathPoint(point): PathPoint) -> PointResponse {
    run_to_completion(async move {
        api.gateway.points.remove_device(&caller, &point).await.or_problem(&caller)?;
        changed(&api, &point.tag)
    })
    .await
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Renaming {
    #[schema(min_length = 1, max_length = 32, example = "LT-101")]
    tag: String,
}

/// Rename a point
///
/// Nothing is sent to its instrument. The former tag goes on leading to the point.
#[utoipa::path(post, path = "/points/{tag}/rename", tag = "points", params(PointPath), request_body = Renaming,
    responses((status = 200, description = "The point", body = PointView)))]
async fn rename(
    AtLeast(caller): Engineer,
    State(api): State<Api>,
    PathPoint(point): PathPoint,
    Body(Renaming { tag }): Body<Renaming>,
) -> PointResponse {
    run_to_completion(async move {
        api.gateway.points.rename(&caller, &point, &tag).await.or_problem(&caller)?;
        changed(&api, &tag)
    })
    .await
}

/// How a point's instrument differs from the one before it, and from the instrument list.
#[derive(Serialize, ToSchema)]
struct Replacement {
    /// The installed instrument.
    #[schema(value_type = Option<String>)]
    device: Option<DeviceId>,
    /// The instrument before it.
    #[schema(value_type = Option<String>)]
    predecessor: Option<DeviceId>,
    /// Whether both ids are one instrument, which was found again or has moved to another channel.
    same_instrument: bool,
    /// The fields in which it differs from its predecessor. The first is `channel`, if that differs.
    differences: Vec<Difference>,
    /// Its range, if the instrument list has another.
    range_unlike_listed: Option<RangeView>,
    /// Other instruments that are online and claim the point's tag.
    #[schema(value_type = Vec<String>)]
    rivals: Vec<DeviceId>,
}

/// Compare a point's instrument with its predecessor and with the list
#[utoipa::path(get, path = "/points/{tag}/replacement", tag = "points", params(PointPath), responses((status = 200, description = "The differences", body = Replacement)))]
async fn get_replacement(_: Viewer, State(api): State<Api>, PathPoint(point): PathPoint) -> Json<Replacement> {
    let gateway = &api.gateway;
    let new = gateway.points.read(&point);
    let predecessor = point.predecessor().map(|installation| installation.device.clone());
    let old = predecessor.as_ref().and_then(|id| api.find_device_or_retired(&id.to_string()).ok());
    let mut differences = Vec::new();
    if let Some((old, new)) = old.as_ref().zip(new.as_ref()) {
        if old.channel != new.channel {
            let [old, new] = [old, new].map(|device| device.channel.to_string().into());
            differences.push(Difference { field: "channel".into(), old, new });
        }
        differences.extend(old.configuration.differences(&new.configuration).into_iter().map(Difference::from));
    }
    Json(Replacement {
        device: point.device().cloned(),
        same_instrument: predecessor.as_ref().zip(point.device()).is_some_and(|(old, new)| old.address == new.address),
        predecessor,
        differences,
        range_unlike_listed: new.and_then(|new| gateway.hierarchy.range_unlike_listed(&point, &new)).map(Into::into),
        rivals: gateway.points.rivals(&point),
    })
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct AcceptRequest {
    /// The id of the instrument that you have looked at. If another waits by now, nothing is accepted.
    #[schema(value_type = Option<String>, pattern = "^[0-9a-f]{10}(@.+)?$")]
    device: Option<DeviceId>,
}

/// Accept the replacement that waits at a point
///
/// From then on its values are the point's.
#[utoipa::path(post, path = "/points/{tag}/accept", tag = "points", params(PointPath), request_body = Option<AcceptRequest>,
    responses((status = 200, description = "The point", body = PointView)))]
async fn accept(
    AtLeast(caller): Engineer,
    State(api): State<Api>,
    PathPoint(point): PathPoint,
    Body(AcceptRequest { device }): Body<AcceptRequest>,
) -> PointResponse {
    run_to_completion(async move {
        api.gateway.points.accept(&caller, &point, device).await.or_problem(&caller)?;
        changed(&api, &point.tag)
    })
    .await
}
