//! Signing in and out.

use axum::{
    Json,
    extract::State,
    http::{HeaderMap, StatusCode},
};
use hartgate_assets::users::SignInError;
use hartgate_core::access::Role;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{Routes, users::IssuedToken};
use crate::{
    Api,
    access::{self, Anyone, AtLeast},
    extract::Body,
    problem::{OrProblem, Problem},
    schema,
};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(who_am_i, sign_in, sign_out)).routes(routes!(change_password))
}

impl From<SignInError> for Problem {
    fn from(error: SignInError) -> Self {
        match error {
            SignInError::Wrong => Self::new(StatusCode::UNAUTHORIZED, error),
            SignInError::TooMany => Self::new(StatusCode::TOO_MANY_REQUESTS, error),
            SignInError::DirectoryUnavailable => Self::new(StatusCode::SERVICE_UNAVAILABLE, error),
            SignInError::Store(error) => error.into(),
        }
    }
}

/// The caller, as the gateway sees them.
#[derive(Serialize, ToSchema)]
struct Identity {
    /// The name of the user or token; null for an anonymous caller.
    name: Option<String>,
    #[schema(value_type = schema::Role)]
    role: Role,
}

/// Read the caller's name and role
#[utoipa::path(get, path = "/session", tag = "access", responses((status = 200, description = "The caller", body = Identity)))]
async fn who_am_i(AtLeast(caller): Anyone) -> Json<Identity> {
    Json(Identity { name: caller.name.as_deref().map(String::from), role: caller.role })
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Credentials {
    name: String,
    #[schema(format = Password)]
    password: String,
}

/// Sign in
///
/// Gives a bearer token that lasts 13 hours. After five wrong passwords the answer is 429 for a while.
#[utoipa::path(post, path = "/session", tag = "access", request_body = Credentials,
    responses((status = 200, description = "The session's token", body = IssuedToken)))]
async fn sign_in(
    AtLeast(caller): Anyone,
    State(api): State<Api>,
    Body(body): Body<Credentials>,
) -> Result<Json<IssuedToken>, Problem> {
    Ok(Json(api.gateway.users.sign_in(&caller, &body.name, &body.password).await?.into()))
}

/// Sign out
///
/// Ends the session whose token the request carries.
#[utoipa::path(delete, path = "/session", tag = "access", responses((status = 204, description = "There is no session now")))]
async fn sign_out(AtLeast(caller): Anyone, State(api): State<Api>, headers: HeaderMap) -> Result<StatusCode, Problem> {
    if let Some(secret) = access::bearer_token(&headers) {
        api.gateway.users.sign_out(&caller, secret).await?;
    }
    Ok(StatusCode::NO_CONTENT)
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct PasswordChange {
    name: String,
    /// The current password.
    #[schema(format = Password)]
    password: String,
    #[schema(format = Password, min_length = 8, max_length = 256)]
    new_password: String,
}

/// Change one's own password
///
/// This ends all of the user's sessions.
#[utoipa::path(post, path = "/password", tag = "access", request_body = PasswordChange, responses((status = 204, description = "It is changed")))]
async fn change_password(
    AtLeast(caller): Anyone,
    State(api): State<Api>,
    Body(body): Body<PasswordChange>,
) -> Result<StatusCode, Problem> {
    let user = api.gateway.users.verify(&caller, &body.name, &body.password).await?;
    api.gateway.users.change_own_password(&caller, &user, &body.new_password).await.or_problem(&caller)?;
    Ok(StatusCode::NO_CONTENT)
}
