//! The destinations to which alarms are sent.

use axum::{Json, extract::State};
use hartgate_assets::{alarms::AlarmKind, notifications::DestinationStatus, points::Criticality};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::{Routes, run_to_completion};
use crate::{
    Api,
    access::{Admin, AtLeast},
    extract::Path,
    problem::{OrProblem, Problem},
    schema::{self, List, Timestamp},
};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(list_destinations)).routes(routes!(test_destination))
}

/// A `[[notify]]` table of the configuration, without its secrets.
#[derive(Serialize, ToSchema)]
#[schema(as = Destination)]
struct DestinationView {
    name: String,
    /// `email`, `teams` or `json`.
    format: &'static str,
    /// The scheme, host and port of its server.
    server: String,
    /// The addresses to which e-mail goes.
    recipients: Vec<String>,
    /// The kinds of alarm that it gets; all if empty.
    #[schema(value_type = Vec<schema::AlarmKind>)]
    kinds: Vec<AlarmKind>,
    /// The areas whose alarms it gets; all if empty.
    areas: Vec<String>,
    #[schema(value_type = Option<schema::Criticality>)]
    min_criticality: Option<Criticality>,
    /// The changes of alarms that have not been sent yet.
    waiting: usize,
    /// When its server last took a message about alarms.
    last_sent: Option<Timestamp>,
    /// What went wrong at the last try.
    error: Option<String>,
}

impl From<DestinationStatus> for DestinationView {
    fn from(status: DestinationStatus) -> Self {
        Self {
            name: status.name,
            format: status.format,
            server: status.server,
            recipients: status.recipients,
            kinds: status.kinds,
            areas: status.areas,
            min_criticality: status.min_criticality,
            waiting: status.waiting,
            last_sent: status.last_sent.map(Timestamp),
            error: status.error,
        }
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
struct DestinationPath {
    /// The destination's name.
    name: String,
}

#[derive(Serialize, ToSchema)]
#[schema(as = NotificationTest)]
struct TestView {
    /// Whether the server took the message, for every recipient.
    delivered: bool,
    /// What went wrong.
    error: Option<String>,
}

/// List the destinations of notifications
#[utoipa::path(get, path = "/notifications", tag = "gateway", responses((status = 200, description = "Each destination, in the order of the configuration", body = List<DestinationView>)))]
async fn list_destinations(_: Admin, State(api): State<Api>) -> Json<List<DestinationView>> {
    Json(api.wiring.destinations.list().into_iter().map(DestinationView::from).collect())
}

/// Send a test message
///
/// The message goes at once, whatever the destination's filters, and is not repeated if it fails.
#[utoipa::path(post, path = "/notifications/{name}/test", tag = "gateway", params(DestinationPath), responses((status = 200, description = "Whether the server took it", body = TestView)))]
async fn test_destination(
    AtLeast(caller): Admin,
    State(api): State<Api>,
    Path(DestinationPath { name }): Path<DestinationPath>,
) -> Result<Json<TestView>, Problem> {
    let testing =
        async move { api.wiring.destinations.test(&api.gateway.audit, &caller, &name).await.or_problem(&caller) };
    let error = run_to_completion(testing).await?;
    Ok(Json(TestView { delivered: error.is_none(), error }))
}
