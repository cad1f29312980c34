//! The daily round: all that an instrument engineer should look at today, worked out from the other services.

mod finding;
mod past;
mod present;

use chrono::{Days, Utc};
use hartgate_core::{clock::Time, storage::StoreError};

use self::finding::Area;
pub use self::finding::{Finding, Topic};
use crate::gateway::Gateway;

/// What a round covers.
#[derive(Debug, Clone, Copy)]
pub struct Scope<'a> {
    /// The topics to look at, in the order of the findings.
    pub topics: &'a [Topic],
    /// One area, or `None` for the whole plant.
    pub area: Option<&'a str>,
    /// What happened from this time on is new.
    pub since: Time,
}

/// The start of the plant's day that lies this many days back. 1 is yesterday.
pub fn days_ago(gateway: &Gateway, days: u8) -> Time {
    let today = gateway.calendar.today();
    gateway.calendar.start_of(today.checked_sub_days(Days::new(days.into())).unwrap_or(today))
}

/// The findings of each topic in turn, the most pressing first. Nothing here touches the wire.
pub async fn findings(gateway: &Gateway, scope: Scope<'_>) -> Result<Vec<Finding>, StoreError> {
    let mut all = Vec::new();
    for &topic in scope.topics {
        let mut found = match topic {
            Topic::New => past::news(gateway, scope.since).await?,
            Topic::WorstActor => past::actors(gateway, Utc::now()),
            Topic::PoorCommunication => present::poor_communication(gateway),
            Topic::Fixed => present::fixed(gateway),
            Topic::Simulated => present::simulated(gateway),
            Topic::NotWriteProtected => present::not_write_protected(gateway),
            Topic::DiffersFromIndex => present::differences(gateway),
            Topic::LowBattery => present::low_batteries(gateway),
            Topic::CalibrationDue => present::calibrations_due(gateway),
        };
        if let Some(area) = scope.area {
            let area = Area::new(gateway, area);
            found.retain(|finding| area.covers(finding));
        }
        if topic == Topic::WorstActor {
            found.truncate(past::MAX_WORST_ACTORS);
        }
        all.extend(found);
    }
    Ok(all)
}
