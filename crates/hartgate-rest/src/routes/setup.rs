//! Making the first admin, and what a form for signing in needs to know.

use axum::{Json, extract::State, http::StatusCode};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{Routes, users::UserView};
use crate::{
    Api,
    access::{Anyone, AtLeast},
    extract::Body,
    problem::{OrProblem, Problem},
};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(read_setup, add_first_admin))
}

#[derive(Serialize, ToSchema)]
struct Setup {
    /// Whether nobody can sign in yet, since there is neither a user nor a directory.
    needs_first_admin: bool,
    /// Whether the users of a directory can sign in.
    directory: bool,
    /// The least number of characters in a new password.
    min_password_length: usize,
}

/// Read how people sign in here
#[utoipa::path(get, path = "/setup", tag = "access", responses((status = 200, description = "The rules", body = Setup)))]
async fn read_setup(_: Anyone, State(api): State<Api>) -> Result<Json<Setup>, Problem> {
    let users = &api.gateway.users;
    let directory = users.has_directory();
    let needs_first_admin = !directory && !users.has_users().await?;
    Ok(Json(Setup { needs_first_admin, directory, min_password_length: users.min_password_length() }))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct FirstAdmin {
    /// The end of the link in the gateway's log.
    #[schema(format = Password)]
    code: String,
    name: String,
    #[schema(format = Password, min_length = 8, max_length = 256)]
    password: String,
}

/// Make the first admin
///
/// The code works once, for 15 minutes, and only while there is no user. Otherwise the answer is 409.
#[utoipa::path(post, path = "/setup", tag = "access", request_body = FirstAdmin,
    responses((status = 201, description = "The user", body = UserView)))]
async fn add_first_admin(
    AtLeast(caller): Anyone,
    State(api): State<Api>,
    Body(FirstAdmin { code, name, password }): Body<FirstAdmin>,
) -> Result<(StatusCode, Json<UserView>), Problem> {
    let user = api.gateway.users.add_first_admin(&caller, &code, &name, &password).await.or_problem(&caller)?;
    Ok((StatusCode::CREATED, Json(user.into())))
}
