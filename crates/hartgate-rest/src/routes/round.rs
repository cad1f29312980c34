//! The daily round.

use std::sync::Arc;

use axum::{Json, extract::State, http::StatusCode};
use hartgate_assets::{
    points::Criticality,
    round::{self, Finding, Scope, Topic},
};
use hartgate_core::device::DeviceId;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::{
    Routes,
    area_filter::{AreaFilter, areas},
};
use crate::{
    Api,
    access::Viewer,
    extract::Query,
    problem::Problem,
    schema::{self, Timestamp},
};

const MAX_DAYS: u8 = 31;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(read_round))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct RoundQuery {
    /// Selects the findings of one topic.
    #[param(value_type = Option<schema::Topic>)]
    topic: Option<Topic>,
    /// What counts as new: all since the start of the plant's day this many days ago. 0 is today, and 1 is yesterday.
    #[param(minimum = 0, maximum = 31, default = 1)]
    days: Option<u8>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Round)]
struct RoundView {
    /// The findings of each topic in turn, the most pressing first.
    items: Vec<FindingView>,
    /// From when on something counts as new.
    since: Timestamp,
    /// Every area of the plant.
    areas: Vec<String>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = RoundFinding)]
struct FindingView {
    #[schema(value_type = schema::Topic)]
    topic: Topic,
    /// The tag of the instrument or point, or the name of the channel or equipment.
    name: String,
    /// What was found, in plain words.
    detail: String,
    /// How often it happened, where that is counted.
    count: Option<u32>,
    /// When it last happened, or since when it holds, if that is known.
    time: Option<Timestamp>,
    point: Option<String>,
    area: Option<String>,
    #[schema(value_type = Option<schema::Criticality>)]
    criticality: Option<Criticality>,
    #[schema(value_type = Option<String>)]
    device: Option<DeviceId>,
    #[schema(value_type = Option<String>)]
    channel: Option<Arc<str>>,
}

impl From<Finding> for FindingView {
    fn from(Finding { topic, name, device, channel, subject, detail, time, count }: Finding) -> Self {
        Self {
            topic,
            name,
            detail,
            count,
            time: time.map(Timestamp),
            point: subject.point,
            area: subject.area,
            criticality: subject.criticality,
            device,
            channel,
        }
    }
}

/// List all that needs a look today
#[utoipa::path(get, path = "/round", tag = "plant", params(AreaFilter, RoundQuery),
    responses((status = 200, description = "The findings", body = RoundView)))]
async fn read_round(
    _: Viewer,
    State(api): State<Api>,
    Query(area): Query<AreaFilter>,
    Query(RoundQuery { topic, days }): Query<RoundQuery>,
) -> Result<Json<RoundView>, Problem> {
    let days = days.unwrap_or(1);
    if days > MAX_DAYS {
        let detail = format!("days: must lie between 0 and {MAX_DAYS}");
        return Err(Problem::new(StatusCode::BAD_REQUEST, detail).with_field("days"));
    }
    let since = round::days_ago(&api.gateway, days);
    let topics = if topic.is_some() { topic.as_slice() } else { Topic::ALL };
    let findings = round::findings(&api.gateway, Scope { topics, area: area.area(), since }).await?;
    let items = findings.into_iter().map(FindingView::from).collect();
    Ok(Json(RoundView { items, since: Timestamp(since), areas: areas(&api) }))
}
