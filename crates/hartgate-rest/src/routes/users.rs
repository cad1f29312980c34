//! Users and named tokens. All of this needs the admin role.

use axum::{Json, extract::State, http::StatusCode};
use chrono::{TimeDelta, Utc};
use hartgate_assets::users::{Token, User};
use hartgate_core::access::Role;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::Routes;
use crate::{
    Api,
    access::{Admin, AtLeast},
    extract::{Body, Path},
    problem::{OrProblem, Problem},
    schema::{self, List, Timestamp},
};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_users, add_user))
        .routes(routes!(change_user, remove_user))
        .routes(routes!(list_tokens, add_token))
        .routes(routes!(remove_token))
}

#[derive(Serialize, ToSchema)]
#[schema(as = User)]
pub(super) struct UserView {
    name: String,
    #[schema(value_type = schema::Role)]
    role: Role,
    created: Timestamp,
}

impl From<User> for UserView {
    fn from(User { name, role, created, .. }: User) -> Self {
        Self { name, role, created: Timestamp(created) }
    }
}

#[derive(Serialize, ToSchema)]
#[schema(as = Token)]
struct TokenView {
    name: String,
    #[schema(value_type = schema::Role)]
    role: Role,
    created: Timestamp,
    expires: Option<Timestamp>,
}

impl From<Token> for TokenView {
    fn from(Token { name, role, created, expires, .. }: Token) -> Self {
        Self { name, role, created: Timestamp(created), expires: expires.map(Timestamp) }
    }
}

/// A new token with its secret text, which cannot be read again later.
#[derive(Serialize, ToSchema)]
#[schema(as = NewSecret)]
pub(super) struct IssuedToken {
    /// To be sent as `Authorization: Bearer <token>`.
    token: String,
    /// Present and true for the session of a user whom the directory knows.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    directory: bool,
    #[serde(flatten)]
    details: TokenView,
}

impl From<(Token, String)> for IssuedToken {
    fn from((details, token): (Token, String)) -> Self {
        Self { token, directory: details.is_from_directory(), details: details.into() }
    }
}

/// List the users
#[utoipa::path(get, path = "/users", tag = "access", responses((status = 200, description = "Every user", body = List<UserView>)))]
async fn list_users(_: Admin, State(api): State<Api>) -> Result<Json<List<UserView>>, Problem> {
    Ok(Json(api.gateway.users.users().await?.into_iter().map(UserView::from).collect()))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewUser {
    #[schema(example = "day-shift")]
    name: String,
    #[schema(value_type = schema::Role)]
    role: Role,
    #[schema(format = Password, min_length = 8, max_length = 256)]
    password: String,
}

/// Add a user
#[utoipa::path(post, path = "/users", tag = "access", request_body = NewUser, responses((status = 201, description = "The user", body = UserView)))]
async fn add_user(
    AtLeast(caller): Admin,
    State(api): State<Api>,
    Body(new): Body<NewUser>,
) -> Result<(StatusCode, Json<UserView>), Problem> {
    let user = api.gateway.users.add_user(&caller, &new.name, new.role, &new.password).await.or_problem(&caller)?;
    Ok((StatusCode::CREATED, Json(user.into())))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct UserChange {
    #[schema(value_type = Option<schema::Role>)]
    role: Option<Role>,
    #[schema(format = Password, min_length = 8, max_length = 256)]
    password: Option<String>,
}

/// Change a user's role or password
///
/// This ends the user's sessions.
#[utoipa::path(patch, path = "/users/{name}", tag = "access", params(("name" = String, Path)), request_body = UserChange,
    responses((status = 200, description = "The user", body = UserView)))]
async fn change_user(
    AtLeast(caller): Admin,
    State(api): State<Api>,
    Path(name): Path<String>,
    Body(change): Body<UserChange>,
) -> Result<Json<UserView>, Problem> {
    let user = api.gateway.users.change_user(&caller, &name, change.role, change.password.as_deref()).await;
    Ok(Json(user.or_problem(&caller)?.into()))
}

/// Remove a user
#[utoipa::path(delete, path = "/users/{name}", tag = "access", params(("name" = String, Path)), responses((status = 204, description = "The user is gone")))]
async fn remove_user(
    AtLeast(caller): Admin,
    State(api): State<Api>,
    Path(name): Path<String>,
) -> Result<StatusCode, Problem> {
    api.gateway.users.remove_user(&caller, &name).await.or_problem(&caller)?;
    Ok(StatusCode::NO_CONTENT)
}

/// List the named tokens
#[utoipa::path(get, path = "/tokens", tag = "access", responses((status = 200, description = "Every named token", body = List<TokenView>)))]
async fn list_tokens(_: Admin, State(api): State<Api>) -> Result<Json<List<TokenView>>, Problem> {
    Ok(Json(api.gateway.users.tokens().await?.into_iter().map(TokenView::from).collect()))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewToken {
    #[schema(example = "historian")]
    name: String,
    #[schema(value_type = schema::Role)]
    role: Role,
    /// The number of days until the token expires. If left out, it never expires.
    #[schema(value_type = Option<u16>, minimum = 1, maximum = 65535)]
    days: Option<std::num::NonZeroU16>,
}

/// Make a named token
#[utoipa::path(post, path = "/tokens", tag = "access", request_body = NewToken, responses((status = 201, description = "The token", body = IssuedToken)))]
async fn add_token(
    AtLeast(caller): Admin,
    State(api): State<Api>,
    Body(new): Body<NewToken>,
) -> Result<(StatusCode, Json<IssuedToken>), Problem> {
    let expires = new.days.map(|days| Utc::now() + TimeDelta::days(days.get().into()));
    let token = api.gateway.users.add_token(&caller, &new.name, new.role, expires).await.or_problem(&caller)?;
    Ok((StatusCode::CREATED, Json(token.into())))
}

/// Remove a named token
#[utoipa::path(delete, path = "/tokens/{name}", tag = "access", params(("name" = String, Path)), responses((status = 204, description = "The token no longer works")))]
async fn remove_token(
    AtLeast(caller): Admin,
    State(api): State<Api>,
    Path(name): Path<String>,
) -> Result<StatusCode, Problem> {
    api.gateway.users.remove_token(&caller, &name).await.or_problem(&caller)?;
    Ok(StatusCode::NO_CONTENT)
}
