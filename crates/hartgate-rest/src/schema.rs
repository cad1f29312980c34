//! JSON types that many responses share.

use hartgate_core::{clock::Time, page::Page};
use serde::{Serialize, Serializer};
use utoipa::{
    PartialSchema, ToSchema,
    openapi::{ObjectBuilder, RefOr, Schema, Type},
};

/// A time in RFC 3339, in UTC.
#[derive(Debug, Clone, Copy, ToSchema)]
#[schema(as = Stamp, value_type = String, format = DateTime)]
pub(crate) struct Timestamp(pub(crate) Time);

impl std::fmt::Display for Timestamp {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&hartgate_core::clock::format_time(self.0))
    }
}

impl Serialize for Timestamp {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// A complete list, without paging.
#[derive(Serialize, ToSchema)]
pub(crate) struct List<T> {
    items: Vec<T>,
}

impl<T> FromIterator<T> for List<T> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        Self { items: items.into_iter().collect() }
    }
}

/// One page of a list, newest first.
#[derive(Serialize, ToSchema)]
pub(crate) struct Paged<T> {
    items: Vec<T>,
    /// The `cursor` for the items after these; null on the last page.
    #[schema(required)]
    next: Option<String>,
}

impl<T> Paged<T> {
    pub(crate) fn from_page<S>(page: Page<S>, view: impl FnMut(S) -> T) -> Self {
        let Page { items, next } = page.map(view);
        Self { items, next: next.map(|next| next.to_string()) }
    }
}

/// Describes core's enums by their lists of names, so that the document cannot fall behind them.
macro_rules! enum_schemas {
    ($($name:ident),+) => {$(
        pub(crate) struct $name;

        impl PartialSchema for $name {
            fn schema() -> RefOr<Schema> {
                let names = kinds::$name::ALL.iter().map(|value| value.as_str());
                ObjectBuilder::new().schema_type(Type::String).enum_values(Some(names)).into()
            }
        }

        impl ToSchema for $name {}
    )+};
}

/// The name of one of an instrument's values.
pub(crate) struct VariableName;

impl PartialSchema for VariableName {
    fn schema() -> RefOr<Schema> {
        use hartgate_core::device::{DEVICE_VARIABLE_CODES, VariableName as Name};

        let names = Name::ALL.iter().copied().chain(DEVICE_VARIABLE_CODES.map(Name::Device));
        ObjectBuilder::new().schema_type(Type::String).enum_values(Some(names.map(Name::as_str))).into()
    }
}

impl ToSchema for VariableName {}

mod kinds {
    pub(super) use hartgate_assets::{
        alarms::{ActionKind, AlarmKind},
        calibrations::DueState,
        commissioning::{ItemState, JobState, MatchKind, Readiness},
        handover::OpenItem,
        instrument_list::{Column, DecimalMark},
        loop_checks::{CheckState, ShownIn},
        points::{Criticality, PointState, WarningKind},
        procedures::RangeEnd,
        restore::FieldOutcome,
        round::Topic,
        wireless::{Joining, TriggerMode},
    };
    pub(super) use hartgate_core::{
        access::Role,
        audit::{EventKind, WriteOutcome},
        device::{Condition, Health, Quality},
    };
}

enum_schemas!(
    Joining,
    ItemState,
    JobState,
    MatchKind,
    Readiness,
    Topic,
    TriggerMode,
    ActionKind,
    AlarmKind,
    CheckState,
    DueState,
    OpenItem,
    ShownIn,
    Column,
    Condition,
    Criticality,
    PointState,
    WarningKind,
    DecimalMark,
    EventKind,
    FieldOutcome,
    Health,
    Quality,
    RangeEnd,
    Role,
    WriteOutcome
);
