//! The plant's days. Times are kept in UTC, and a date is counted in the plant's time zone.

use std::{fmt, str::FromStr, sync::Arc};

use chrono::{NaiveDate, NaiveTime, TimeDelta, Utc};
use chrono_tz::{TZ_VARIANTS, Tz};
use hartgate_core::clock::Time;
use parking_lot::RwLock;

/// A time zone of the IANA database, such as `Europe/Berlin`. The default is the machine's.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct TimeZone(Tz);

impl TimeZone {
    /// A moment as the clocks in this zone show it.
    pub fn local(self, time: Time) -> chrono::DateTime<Tz> {
        time.with_timezone(&self.0)
    }
}

impl Default for TimeZone {
    fn default() -> Self {
        let name = std::env::var("TZ").ok().or_else(|| iana_time_zone::get_timezone().ok());
        name.and_then(|name| name.trim_start_matches(':').parse().ok()).unwrap_or(Self(Tz::UTC))
    }
}

impl FromStr for TimeZone {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let wanted = text.trim().replace(' ', "_");
        if let Some(zone) = TZ_VARIANTS.iter().find(|zone| zone.name().eq_ignore_ascii_case(&wanted)) {
            return Ok(Self(*zone));
        }
        let city = |name: &str| name.rsplit('/').next().unwrap_or_default().to_lowercase();
        let example = TZ_VARIANTS.iter().map(|zone| zone.name()).find(|name| city(name) == city(&wanted));
        Err(format!("{text:?} is not a time zone (use an IANA name, such as {:?})", example.unwrap_or("Europe/Berlin")))
    }
}

impl fmt::Display for TimeZone {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.0.name())
    }
}

hartgate_proto::serde_as_text!(TimeZone);

/// A handle on the plant's time zone, which a reload can change.
#[derive(Debug, Clone, Default)]
pub struct Calendar(Arc<RwLock<TimeZone>>);

impl Calendar {
    /// The plant's time zone.
    pub fn zone(&self) -> TimeZone {
        *self.0.read()
    }

    /// Changes the time zone for every clone of this handle.
    pub fn set_zone(&self, zone: TimeZone) {
        *self.0.write() = zone;
    }

    /// The plant's date now.
    pub fn today(&self) -> NaiveDate {
        self.date_of(Utc::now())
    }

    /// The plant's date at a moment.
    pub fn date_of(&self, time: Time) -> NaiveDate {
        time.with_timezone(&self.zone().0).date_naive()
    }

    /// The first moment of one of the plant's days.
    pub fn start_of(&self, date: NaiveDate) -> Time {
        let TimeZone(zone) = self.zone();
        let midnight = date.and_time(NaiveTime::MIN);
        // Where summer time begins at midnight, the day begins an hour later.
        let mut hours = (0..=24).filter_map(|hour| midnight.checked_add_signed(TimeDelta::hours(hour)));
        let start = hours.find_map(|local| local.and_local_timezone(zone).earliest());
        start.map_or(midnight.and_utc(), |start| start.to_utc())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn calendar(zone: &str) -> Calendar {
        let calendar = Calendar::default();
        calendar.set_zone(zone.parse().unwrap());
        calendar
    }

    #[test]
    fn a_day_begins_at_the_plants_midnight() {
        for (zone, date, start) in [
            ("Pacific/Auckland", "2026-01-10", "2026-01-09T11:00:00Z"),
            ("america/los angeles", "2026-07-01", "2026-07-01T07:00:00Z"),
            // This day has no midnight.
            ("America/Sao_Paulo", "2018-11-04", "2018-11-04T03:00:00Z"),
        ] {
            let calendar = calendar(zone);
            let date: NaiveDate = date.parse().unwrap();
            let start: Time = start.parse().unwrap();
            assert_eq!(calendar.start_of(date), start, "{zone}");
            assert_eq!(calendar.date_of(start), date, "{zone}");
            assert_eq!(calendar.date_of(start - TimeDelta::seconds(1)), date.pred_opt().unwrap(), "{zone}");
        }
    }

    #[test]
    fn a_city_alone_is_refused_with_its_full_name() {
        assert!("chicago".parse::<TimeZone>().unwrap_err().contains("\"America/Chicago\""));
    }
}
