//! Errors, as RFC 9457 problem documents.

use axum::{
    Json,
    http::{HeaderValue, StatusCode, header},
    response::{IntoResponse, Response},
};
use hartgate_assets::{error::ServiceError, instrument_list::RowError};
use hartgate_core::{
    access::{Caller, Role},
    command::{
        CommandError,
        parameters::ParameterError,
        settings::{SettingError, SettingFault},
    },
    plant::FindError,
    storage::StoreError,
};
use hartgate_proto::ResponseCode;
use serde::Serialize;
use utoipa::ToSchema;

pub(crate) const MEDIA_TYPE: &str = "application/problem+json";

/// An error, as an RFC 9457 problem document.
#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct Problem {
    /// The name of the HTTP status.
    title: &'static str,
    /// The HTTP status.
    status: u16,
    /// The cause of the error and, where possible, how to correct it.
    detail: String,
    #[serde(flatten)]
    extensions: Box<ProblemExtensions>,
}

/// The members that this API adds to the standard ones. Each is present only where it applies.
#[derive(Debug, Default, Serialize, ToSchema)]
#[schema(as = More)]
struct ProblemExtensions {
    /// The field or parameter at fault.
    #[serde(skip_serializing_if = "Option::is_none")]
    field: Option<String>,
    /// The instrument's response code, if it refused.
    #[serde(skip_serializing_if = "Option::is_none")]
    response_code: Option<u8>,
    /// The fields that were written before the failure. They are not rolled back.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    written: Vec<String>,
    /// What is wrong with each row of a file.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    errors: Vec<RowProblem>,
}

#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct RowProblem {
    /// The sheet, if the file is a workbook.
    #[serde(skip_serializing_if = "Option::is_none")]
    sheet: Option<String>,
    /// The line on which the row starts; null for the file as a whole.
    row: Option<u64>,
    cause: String,
}

impl From<RowError> for RowProblem {
    fn from(RowError { sheet, row, cause }: RowError) -> Self {
        Self { sheet, row, cause }
    }
}

impl Problem {
    pub(crate) fn new(status: StatusCode, detail: impl ToString) -> Self {
        let title = status.canonical_reason().unwrap_or("Error");
        Self { title, status: status.as_u16(), detail: detail.to_string(), extensions: Box::default() }
    }

    /// A field holds a value that cannot be used.
    pub(crate) fn invalid(field: &str, reason: impl std::fmt::Display) -> Self {
        Self::new(StatusCode::UNPROCESSABLE_ENTITY, format!("{field}: {reason}")).with_field(field)
    }

    pub(crate) fn with_field(mut self, field: &str) -> Self {
        self.extensions.field = Some(field.into());
        self
    }

    /// The caller lacks a role: 401 for an anonymous caller, and 403 for one who is signed in.
    pub(crate) fn denied(caller: &Caller, needed: Role) -> Self {
        match &caller.name {
            None => Self::new(
                StatusCode::UNAUTHORIZED,
                format!("this needs the {needed} role; send a bearer token that has it"),
            ),
            Some(name) => Self::new(
                StatusCode::FORBIDDEN,
                format!("this needs the {needed} role, and {name} has the {} role", caller.role),
            ),
        }
    }

    pub(crate) fn from_command_error(error: &CommandError, caller: &Caller) -> Self {
        let status = match error {
            CommandError::Denied(needed) => return Self::denied(caller, *needed),
            CommandError::ReadOnly(_) => StatusCode::FORBIDDEN,
            CommandError::TooLong(_) => StatusCode::UNPROCESSABLE_ENTITY,
            CommandError::QueueFull => StatusCode::TOO_MANY_REQUESTS,
            CommandError::Unrecorded(_) | CommandError::NotSent(_) => StatusCode::SERVICE_UNAVAILABLE,
            CommandError::Silence | CommandError::OutcomeUnknown => StatusCode::GATEWAY_TIMEOUT,
        };
        Self::new(status, error)
    }

    pub(crate) fn from_setting_fault(fault: &SettingFault, subject: &str, caller: &Caller) -> Self {
        let detail = format!("{subject} {fault}");
        match *fault {
            SettingFault::Failed(ref error) => Self::from_command_error(error, caller),
            SettingFault::Invalid(_) => Self::new(StatusCode::UNPROCESSABLE_ENTITY, detail),
            SettingFault::Rejected { code, .. } => {
                // These are about the instrument's state, and the same value may be taken later.
                let state_codes =
                    [ResponseCode::WRITE_PROTECTED, ResponseCode::ACCESS_RESTRICTED, ResponseCode::DEVICE_ERROR];
                let status = match code {
                    ResponseCode::DELAY_DEAD => StatusCode::GATEWAY_TIMEOUT,
                    _ if state_codes.contains(&code) || code.is_busy() || code.is_communication_error() => {
                        StatusCode::CONFLICT
                    }
                    _ => StatusCode::UNPROCESSABLE_ENTITY,
                };
                let mut problem = Self::new(status, detail);
                problem.extensions.response_code = Some(code.0);
                problem
            }
        }
    }

    pub(crate) fn from_setting_error(error: SettingError, caller: &Caller) -> Self {
        let mut problem = Self::from_setting_fault(&error.fault, error.field, caller).with_field(error.field);
        problem.extensions.written = error.written.into_iter().map(String::from).collect();
        problem
    }

    pub(crate) fn from_parameter_error(error: ParameterError, caller: &Caller) -> Self {
        let mut problem = Self::from_setting_fault(&error.fault, &error.parameter, caller).with_field(&error.parameter);
        if problem.extensions.response_code.is_some() {
            problem.detail = error.to_string();
        }
        problem.extensions.written = error.written;
        problem
    }

    pub(crate) fn from_row_errors(errors: Vec<RowError>) -> Self {
        let first = errors.first().map_or(String::new(), |RowError { sheet, row, cause }| match (sheet, row) {
            (Some(sheet), Some(row)) => format!("sheet {sheet:?}, row {row}: {cause}"),
            (Some(sheet), None) => format!("sheet {sheet:?}: {cause}"),
            (None, Some(row)) => format!("row {row}: {cause}"),
            (None, None) => cause.clone(),
        });
        let others =
            if errors.len() > 1 { format!(", and {} more rows are wrong", errors.len() - 1) } else { String::new() };
        let detail = format!("nothing was changed: {first}{others}");
        let mut problem = Self::new(StatusCode::UNPROCESSABLE_ENTITY, detail);
        problem.extensions.errors = errors.into_iter().map(RowProblem::from).collect();
        problem
    }
}

/// Converts a service's error into a problem. The caller is needed to choose between 401 and 403.
pub(crate) trait OrProblem<T> {
    fn or_problem(self, caller: &Caller) -> Result<T, Problem>;
}

impl<T> OrProblem<T> for Result<T, ServiceError> {
    fn or_problem(self, caller: &Caller) -> Result<T, Problem> {
        self.map_err(|refusal| match refusal {
            ServiceError::Denied(needed) => Problem::denied(caller, needed),
            ServiceError::Unknown(detail) => Problem::new(StatusCode::NOT_FOUND, detail),
            ServiceError::Invalid(field, reason) => Problem::invalid(field, reason),
            ServiceError::Conflict(detail) => Problem::new(StatusCode::CONFLICT, detail),
            ServiceError::Instrument(error) => Problem::from_setting_fault(&error.fault, error.field, caller),
            ServiceError::Store(error) => error.into(),
        })
    }
}

impl From<tokio::task::JoinError> for Problem {
    fn from(error: tokio::task::JoinError) -> Self {
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, error)
    }
}

impl From<FindError> for Problem {
    fn from(error: FindError) -> Self {
        let status = if matches!(error, FindError::Unknown(_)) { StatusCode::NOT_FOUND } else { StatusCode::CONFLICT };
        Self::new(status, error)
    }
}

impl From<StoreError> for Problem {
    fn from(error: StoreError) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, format!("the database failed: {error}"))
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let status = StatusCode::from_u16(self.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
        let mut response = (status, [(header::CONTENT_TYPE, MEDIA_TYPE)], Json(self)).into_response();
        let hint = match status {
            StatusCode::UNAUTHORIZED => Some((header::WWW_AUTHENTICATE, "Bearer realm=\"hartgate\"")),
            StatusCode::TOO_MANY_REQUESTS => Some((header::RETRY_AFTER, "10")),
            _ => None,
        };
        if let Some((name, value)) = hint {
            response.headers_mut().insert(name, HeaderValue::from_static(value));
        }
        response
    }
}
