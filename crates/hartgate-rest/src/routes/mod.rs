//! The routes, one module for each kind of resource.

mod alarms;
mod area_filter;
mod calibration_view;
mod calibrations;
mod calibrations_due;
mod channel_settings;
mod channels;
mod commands;
mod commissioning;
mod device_filter;
mod device_variables;
pub(crate) mod devices;
mod events;
mod handover;
mod history;
mod instrument_list;
mod list_import;
mod loop_checks;
mod metrics;
mod modbus;
mod notifications;
mod overview;
mod parameters;
mod points;
mod probes;
mod procedures;
mod reload;
mod round;
mod scan_report;
mod session;
mod setup;
mod snapshots;
mod stream;
pub(crate) mod support;
mod trace;
mod trends;
mod users;
mod warnings;
mod wireless;
mod wireless_view;

use axum::{
    Router,
    body::Bytes,
    http::{StatusCode, header},
    routing::get,
};
use utoipa_axum::router::OpenApiRouter;

use crate::{Api, dashboard, list_export, openapi, problem::Problem};

type Routes = OpenApiRouter<Api>;

/// The routes that the OpenAPI document describes.
fn documented_routes() -> Routes {
    let version_1 = [
        channels::routes(),
        channel_settings::routes(),
        devices::routes(),
        points::routes(),
        warnings::routes(),
        round::routes(),
        commands::routes(),
        events::routes(),
        stream::routes(),
        overview::routes(),
        trace::routes(),
        support::routes(),
        trends::routes(),
        alarms::routes(),
        history::routes(),
        snapshots::routes(),
        parameters::routes(),
        procedures::routes(),
        calibrations::routes(),
        calibrations_due::routes(),
        loop_checks::routes(),
        handover::routes(),
        instrument_list::routes(),
        list_import::routes(),
        commissioning::routes(),
        session::routes(),
        setup::routes(),
        users::routes(),
        wireless::routes(),
        modbus::routes(),
        notifications::routes(),
        reload::routes(),
    ];
    let version_1 = version_1.into_iter().fold(Routes::new(), Routes::merge);
    Routes::with_openapi(openapi::base()).nest("/api/v1", version_1).merge(probes::routes()).merge(metrics::routes())
}

pub(crate) fn router(api: Api) -> Router {
    let (router, mut document) = documented_routes().split_for_parts();
    openapi::add_error_responses(&mut document);
    let mut document = serde_json::to_value(document).unwrap_or_default();
    let exports = list_export::routes(&router.clone().with_state(api.clone()), &mut document);
    let document = Bytes::from(document.to_string());
    router
        .merge(exports)
        .route("/openapi.json", get(async move || ([(header::CONTENT_TYPE, "application/json")], document)))
        .merge(dashboard::routes())
        .fallback(async || Problem::new(StatusCode::NOT_FOUND, "there is no such route; /openapi.json lists them"))
        .method_not_allowed_fallback(async || {
            Problem::new(StatusCode::METHOD_NOT_ALLOWED, "this route has no such method")
        })
        .with_state(api)
}

/// Runs `work` in a task of its own, so that it is not cancelled halfway if the client disconnects.
async fn run_to_completion<T: Send + 'static>(
    work: impl Future<Output = Result<T, Problem>> + Send + 'static,
) -> Result<T, Problem> {
    tokio::spawn(work).await?
}
