//! Reads the parts of a request, and answers with a problem document where it cannot.

use std::{sync::Arc, time::Duration};

use axum::{
    extract::{self, FromRequest, FromRequestParts, Request},
    http::{StatusCode, request::Parts},
};
use chrono::NaiveTime;
use hartgate_assets::points::Point;
use hartgate_core::{device::Device, input, page::Window, plant::FindError};
use serde::{Deserialize, de::DeserializeOwned};
use utoipa::IntoParams;

use crate::{Api, problem::Problem};

const MAX_JSON_BYTES: usize = 64 << 10;
const MAX_LARGE_JSON_BYTES: usize = 2 << 20;
const BODY_TIMEOUT: Duration = Duration::from_secs(30);
const MAX_PAGE_SIZE: u32 = 10_000;

/// A request's body, of at most `limit` bytes.
pub(crate) async fn body(request: Request, limit: usize) -> Result<axum::body::Bytes, Problem> {
    let too_large = || Problem::new(StatusCode::PAYLOAD_TOO_LARGE, format!("the body may have at most {limit} bytes"));
    let body = request.into_body();
    if hyper::body::Body::size_hint(&body).lower() > limit as u64 {
        return Err(too_large());
    }
    let read = tokio::time::timeout(BODY_TIMEOUT, axum::body::to_bytes(body, limit)).await;
    match read {
        Ok(Ok(bytes)) => Ok(bytes),
        Ok(Err(_)) => Err(too_large()),
        Err(_) => Err(Problem::new(StatusCode::REQUEST_TIMEOUT, "the body did not arrive")),
    }
}

/// A JSON object, whatever its declared type and Unicode encoding. No body counts as an empty object.
pub(crate) struct Body<T>(pub(crate) T);

impl<T: DeserializeOwned> FromRequest<Api> for Body<T> {
    type Rejection = Problem;

    async fn from_request(request: Request, _: &Api) -> Result<Self, Problem> {
        json_object(request, MAX_JSON_BYTES).await.map(Self)
    }
}

/// As [`Body`], for a request that can name every instrument of a plant.
pub(crate) struct LargeBody<T>(pub(crate) T);

impl<T: DeserializeOwned> FromRequest<Api> for LargeBody<T> {
    type Rejection = Problem;

    async fn from_request(request: Request, _: &Api) -> Result<Self, Problem> {
        json_object(request, MAX_LARGE_JSON_BYTES).await.map(Self)
    }
}

async fn json_object<T: DeserializeOwned>(request: Request, limit: usize) -> Result<T, Problem> {
    let malformed =
        |cause: String| Problem::new(StatusCode::BAD_REQUEST, format!("the body is not a JSON object: {cause}"));
    let text = input::text(&body(request, limit).await?, None).map_err(malformed)?;
    let text = if text.trim().is_empty() { "{}" } else { &text };
    let object: serde_json::Map<_, _> = serde_json::from_str(text).map_err(|error| malformed(error.to_string()))?;
    serde_path_to_error::deserialize(serde_json::Value::Object(object)).map_err(|error| {
        match error.path().to_string().as_str() {
            "." => Problem::new(StatusCode::UNPROCESSABLE_ENTITY, error.inner()),
            field => Problem::invalid(field, error.inner()),
        }
    })
}

/// The query string.
pub(crate) struct Query<T>(pub(crate) T);

impl<T: DeserializeOwned> FromRequestParts<Api> for Query<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &Api) -> Result<Self, Problem> {
        let query = extract::Query::try_from_uri(&parts.uri);
        query.map(|query| Self(query.0)).map_err(|error| Problem::new(StatusCode::BAD_REQUEST, error.body_text()))
    }
}

/// The parameters in the path.
pub(crate) struct Path<T>(pub(crate) T);

impl<T: DeserializeOwned + Send> FromRequestParts<Api> for Path<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, api: &Api) -> Result<Self, Problem> {
        let path = extract::Path::from_request_parts(parts, api).await;
        path.map(|path| Self(path.0)).map_err(|error| Problem::new(StatusCode::NOT_FOUND, error.body_text()))
    }
}

/// The path parameter that names an instrument.
#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
pub(crate) struct DevicePath {
    /// The instrument's id, or its tag or long tag in any letter case.
    #[param(example = "LT-101")]
    id: String,
}

/// The path parameter that names a record.
#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
pub(crate) struct IdPath {
    /// The record's id.
    #[param(example = 1)]
    pub(crate) id: i64,
}

/// Looks up the instrument that [`DevicePath`] names.
pub(crate) struct PathDevice(pub(crate) Arc<Device>);

impl FromRequestParts<Api> for PathDevice {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, api: &Api) -> Result<Self, Problem> {
        let Path(DevicePath { id }) = Path::from_request_parts(parts, api).await?;
        Ok(Self(api.find_device(&id)?))
    }
}

/// Looks up the instrument that [`DevicePath`] names, which may be a retired one.
pub(crate) struct PathDeviceOrRetired(pub(crate) Arc<Device>);

impl FromRequestParts<Api> for PathDeviceOrRetired {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, api: &Api) -> Result<Self, Problem> {
        let Path(DevicePath { id }) = Path::from_request_parts(parts, api).await?;
        Ok(Self(api.find_device_or_retired(&id)?))
    }
}

/// The path parameter that names a point.
#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
pub(crate) struct PointPath {
    /// The point's tag, in any letter case. Write a slash as `%2F`.
    #[param(example = "LT-101")]
    pub(crate) tag: String,
}

/// Looks up the point that [`PointPath`] names.
pub(crate) struct PathPoint(pub(crate) Arc<Point>);

impl FromRequestParts<Api> for PathPoint {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, api: &Api) -> Result<Self, Problem> {
        let Path(PointPath { tag }) = Path::from_request_parts(parts, api).await?;
        Ok(Self(api.find_point(&tag)?))
    }
}

/// The filter for one point's items.
#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(crate) struct PointFilter {
    /// Selects the items of every instrument that has served at a point, from its time there.
    #[param(example = "LT-101")]
    point: Option<String>,
}

/// The point that the query names, if it names one.
pub(crate) struct QueryPoint(pub(crate) Option<Arc<Point>>);

impl FromRequestParts<Api> for QueryPoint {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, api: &Api) -> Result<Self, Problem> {
        let Query(PointFilter { point }) = Query::from_request_parts(parts, api).await?;
        Ok(Self(point.map(|tag| api.find_point(&tag)).transpose()?))
    }
}

/// The query parameters of every paged list.
#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(crate) struct Paging {
    /// The maximum number of items to return.
    #[param(minimum = 1, maximum = 10000, default = 100)]
    limit: Option<u32>,
    /// The value of `next` in the previous page.
    #[param(pattern = "^[0-9]{1,18}$")]
    cursor: Option<String>,
}

/// The times that a list is limited to.
#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(crate) struct Period {
    /// The earliest time, inclusive: RFC 3339, or a date. Without a zone it is UTC.
    #[param(example = "2026-01-01T00:00:00Z")]
    from: Option<String>,
    /// The latest time, inclusive. A date without a time means the end of that day.
    #[param(example = "2036-01-01T00:00:00Z")]
    to: Option<String>,
}

/// The part of a list that [`Paging`] and [`Period`] select.
pub(crate) struct ListWindow(pub(crate) Window);

impl FromRequestParts<Api> for ListWindow {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, api: &Api) -> Result<Self, Problem> {
        let Query(Paging { limit, cursor }) = Query::from_request_parts(parts, api).await?;
        let Query(Period { from, to }) = Query::from_request_parts(parts, api).await?;
        let bad_parameter = |field: &str, cause: String| {
            Problem::new(StatusCode::BAD_REQUEST, format!("{field}: {cause}")).with_field(field)
        };
        let limit = limit.unwrap_or(Window::default().limit);
        if !(1..=MAX_PAGE_SIZE).contains(&limit) {
            return Err(bad_parameter("limit", format!("must lie between 1 and {MAX_PAGE_SIZE}")));
        }
        let cursor = cursor.map(|cursor| cursor.parse::<u64>().ok().and_then(|cursor| cursor.try_into().ok()));
        let cursor =
            cursor.map(|cursor| cursor.ok_or_else(|| bad_parameter("cursor", "use the `next` of a page".into())));
        let time = |field, text: Option<String>, time_of_day| {
            text.map(|text| input::time(&text, time_of_day).map_err(|cause| bad_parameter(field, cause))).transpose()
        };
        let end_of_day = NaiveTime::MIN - chrono::TimeDelta::milliseconds(1);
        let from = time("from", from, NaiveTime::MIN)?;
        let to = time("to", to, end_of_day)?;
        Ok(Self(Window { limit, cursor: cursor.transpose()?, from, to }))
    }
}

/// The filter for one instrument's items.
#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(crate) struct DeviceFilter {
    /// Selects the items of one instrument, by its id, tag or long tag.
    #[param(example = "LT-101")]
    device: Option<String>,
}

/// The id of the instrument that the query names, if it names one. Records outlive their instrument, so any
/// well-formed id will do.
pub(crate) struct QueryDevice(pub(crate) Option<hartgate_core::device::DeviceId>);

impl FromRequestParts<Api> for QueryDevice {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, api: &Api) -> Result<Self, Problem> {
        let Query(DeviceFilter { device }) = Query::from_request_parts(parts, api).await?;
        let id = device.map(|name| match api.find_device_or_retired(&name) {
            Ok(device) => Ok(device.id.clone()),
            Err(unknown @ FindError::Unknown(_)) => name.parse().map_err(|_| unknown),
            Err(ambiguous) => Err(ambiguous),
        });
        Ok(Self(id.transpose()?))
    }
}
