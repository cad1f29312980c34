//! The topics that look at how the plant is now.

use std::{cmp::Reverse, sync::Arc};

use hartgate_core::device::{Device, ErrorCount};
use hartgate_proto::command::ReadOutput;

use super::finding::{Finding, Topic};
use crate::{
    alarms::AlarmKind, calibrations::DueState, gateway::Gateway, instrument_list::ListedRange, subject::Subject,
};

/// A loop is worth a look well before it raises an alarm: from this many lost replies in a day, and this share.
const MIN_ERRORS: u32 = 10;
const MIN_ERROR_PERCENT: f64 = 2.0;
/// The faults that keep a whole channel, multiplexer or station from being read properly.
const CHANNEL_FAULTS: [AlarmKind; 5] = [
    AlarmKind::ChannelDown,
    AlarmKind::EquipmentDown,
    AlarmKind::LineFault,
    AlarmKind::ListenOnly,
    AlarmKind::PoorCommunication,
];
/// The write protect code of an instrument that has the protection, and has it off.
const NOT_WRITE_PROTECTED: u8 = 0;

/// The instruments that have not been replaced.
fn instruments(gateway: &Gateway) -> Vec<Arc<Device>> {
    let mut devices = gateway.plant.devices();
    devices.retain(|device| device.replaced_by.is_none());
    devices
}

/// A finding for each instrument of which `detail` has something to say, the most critical first.
fn each_instrument(gateway: &Gateway, topic: Topic, detail: impl Fn(&Device) -> Option<String>) -> Vec<Finding> {
    let devices = instruments(gateway);
    let found =
        devices.iter().filter_map(|device| Some(Finding::about_device(gateway, topic, device, detail(device)?)));
    most_critical_first(found.collect())
}

fn most_critical_first(mut found: Vec<Finding>) -> Vec<Finding> {
    found.sort_by_cached_key(|finding| (Reverse(finding.subject.criticality), finding.name.to_lowercase()));
    found
}

/// What is known of an instrument that does not answer may be out of date.
fn as_last_read(device: &Device, detail: &str) -> String {
    if device.online { detail.into() } else { format!("{detail} (when it last answered)") }
}

fn error_percent(ErrorCount { requests, errors }: ErrorCount) -> f64 {
    100.0 * f64::from(errors) / f64::from(requests.max(1))
}

/// Faulty channels, then silent instruments, and then those that lose replies, the worst first.
pub(super) fn poor_communication(gateway: &Gateway) -> Vec<Finding> {
    let topic = Topic::PoorCommunication;
    let mut found = Vec::new();
    for alarm in gateway.alarms.open() {
        if alarm.is_active() && alarm.key.device.is_none() && CHANNEL_FAULTS.contains(&alarm.key.kind) {
            let finding = Finding::about_alarm(gateway, topic, &alarm.key, alarm.text.message.clone());
            found.push(Finding { time: Some(alarm.raised), ..finding });
        }
    }
    let mut devices = instruments(gateway);
    let is_silent = |device: &Device| !device.online && device.missing;
    devices.sort_by(|a, b| {
        let by_rate = error_percent(b.error_rates.last_day).total_cmp(&error_percent(a.error_rates.last_day));
        is_silent(b).cmp(&is_silent(a)).then(by_rate)
    });
    for device in devices {
        let day = device.error_rates.last_day;
        let percent = error_percent(day);
        if is_silent(&device) {
            let finding = Finding::about_device(gateway, topic, &device, "It does not answer".into());
            found.push(Finding { time: Some(device.last_heard), ..finding });
        } else if device.poor_communication || (day.errors >= MIN_ERRORS && percent >= MIN_ERROR_PERCENT) {
            let detail = format!("{} of {} requests failed in the last day ({percent:.1} %)", day.errors, day.requests);
            found.push(Finding { count: Some(day.errors), ..Finding::about_device(gateway, topic, &device, detail) });
        }
    }
    found
}

/// Loops that somebody else has fixed, and then the gateway's own loop tests.
pub(super) fn fixed(gateway: &Gateway) -> Vec<Finding> {
    let tests = gateway.loop_tests.list();
    let mut found = each_instrument(gateway, Topic::Fixed, |device| {
        if !device.has_fixed_current() || tests.iter().any(|test| test.device == device.id) {
            return None;
        }
        Some(as_last_read(device, "Its current is fixed, and the gateway will not release it by itself"))
    });
    for test in tests {
        let detail = if test.releasing {
            format!("It may still be fixed at {} mA after the loop test by {}", test.current, test.actor)
        } else {
            format!("It is in a loop test at {} mA, by {}", test.current, test.actor)
        };
        found.push(Finding {
            time: Some(test.started),
            ..Finding::about_id(gateway, Topic::Fixed, &test.device, detail)
        });
    }
    found
}

pub(super) fn simulated(gateway: &Gateway) -> Vec<Finding> {
    each_instrument(gateway, Topic::Simulated, |device| {
        device.is_simulating().then(|| as_last_read(device, "A variable is simulated, and does not follow the process"))
    })
}

pub(super) fn not_write_protected(gateway: &Gateway) -> Vec<Finding> {
    each_instrument(gateway, Topic::NotWriteProtected, |device| {
        let code = device.configuration.get::<ReadOutput>()?.write_protect?;
        (code == NOT_WRITE_PROTECTED).then(|| as_last_read(device, "Its write protection is off"))
    })
}

/// The fewest days first.
pub(super) fn low_batteries(gateway: &Gateway) -> Vec<Finding> {
    let mut found = Vec::new();
    for device in instruments(gateway) {
        let Some(wireless) = device.wireless.as_ref().filter(|wireless| wireless.battery_low) else { continue };
        let days = wireless.battery_days.unwrap_or_default();
        let detail = format!("Its battery has {days} day{} left", if days == 1 { "" } else { "s" });
        let finding = Finding::about_device(gateway, Topic::LowBattery, &device, as_last_read(&device, &detail));
        found.push((days, Finding { time: wireless.health_time, ..finding }));
    }
    found.sort_by_key(|(days, _)| *days);
    found.into_iter().map(|(_, finding)| finding).collect()
}

fn range_in_words(ListedRange { lower, upper, unit }: &ListedRange) -> String {
    format!("{lower} to {upper} {}", unit.as_deref().unwrap_or_default()).trim_end().into()
}

/// Other settings than listed, then listed instruments that were never found, and then those that are not listed.
pub(super) fn differences(gateway: &Gateway) -> Vec<Finding> {
    let topic = Topic::DiffersFromIndex;
    // Without a list, nothing can differ from it.
    if gateway.hierarchy.list_length() == 0 {
        return Vec::new();
    }
    let report = gateway.hierarchy.discrepancies(&gateway.plant);
    let mut settings = Vec::new();
    for (device, listed, own) in &report.ranged_differently {
        let detail = format!("Its range is {}, and the index says {}", range_in_words(own), range_in_words(listed));
        settings.push(Finding::about_device(gateway, topic, device, detail));
    }
    for (device, listed, own) in &report.damped_differently {
        let detail = format!("Its damping is {own} s, and the index says {listed} s");
        settings.push(Finding::about_device(gateway, topic, device, detail));
    }
    // One that is known and silent is a matter of communication.
    let missing = report.missing.into_iter().filter(|(_, device)| device.is_none()).map(|(entry, _)| Finding {
        subject: gateway.points.find(&entry.tag).map(|point| Subject::of_point(gateway, &point)).unwrap_or_default(),
        ..Finding::new(topic, entry.tag, "It is in the index, and was not found".into())
    });
    let unlisted = report.unlisted.iter();
    let unlisted =
        unlisted.map(|device| Finding::about_device(gateway, topic, device, "It is not in the index".into()));
    [settings, missing.collect(), unlisted.collect()].into_iter().flat_map(most_critical_first).collect()
}

/// The most urgent first.
pub(super) fn calibrations_due(gateway: &Gateway) -> Vec<Finding> {
    let topic = Topic::CalibrationDue;
    let mut found = Vec::new();
    for schedule in gateway.calibrations.due_list() {
        let due = schedule.due.map(|date| date.to_string()).unwrap_or_default();
        let detail = match schedule.state {
            DueState::Failed => "It failed its latest calibration".into(),
            DueState::Overdue => format!("Overdue: it was due on {due}"),
            DueState::NeverCalibrated => "It was never calibrated".into(),
            DueState::DueSoon => format!("Due on {due}"),
            DueState::Valid => continue,
        };
        let mut finding = match &schedule.device {
            Some(id) => Finding::about_id(gateway, topic, id, detail),
            None => Finding::new(topic, String::new(), detail),
        };
        finding.name = schedule.name;
        if let Some(point) = &schedule.point {
            finding.subject = Subject::of_point(gateway, point);
        }
        found.push(finding);
    }
    found
}

#[cfg(test)]
mod tests {
    use hartgate_core::device::Wireless;
    use hartgate_proto::{Layout, command::Identity};

    use super::*;
    use crate::memory_store::MemoryStore;

    async fn plant_of(changes: &[&dyn Fn(&mut Device)]) -> Gateway {
        let gateway = Gateway::load(Arc::new(MemoryStore::default())).await.unwrap();
        for (number, change) in (1..).zip(changes) {
            let identity = Identity::decode(&[254, 0x26, 0x4e, 5, 5, 1, 1, 8, 0, 0, 0, number]).unwrap();
            let mut device = Device::new("loop1".into(), identity);
            device.online = true;
            change(&mut device);
            gateway.plant.insert_for_test(device);
        }
        gateway
    }

    fn lines(findings: Vec<Finding>) -> Vec<String> {
        findings.iter().map(|finding| format!("{}: {}", &finding.name[8..], finding.detail)).collect()
    }

    #[tokio::test(start_paused = true)]
    async fn low_batteries_are_listed_with_the_emptiest_first() {
        let battery = |days, battery_low| {
            move |device: &mut Device| {
                device.wireless = Some(Wireless { battery_days: Some(days), battery_low, ..Wireless::default() });
            }
        };
        let gateway = plant_of(&[&battery(20, true), &battery(900, false), &battery(1, true)]).await;
        assert_eq!(
            lines(low_batteries(&gateway)),
            ["03: Its battery has 1 day left", "01: Its battery has 20 days left"]
        );
    }

    #[tokio::test(start_paused = true)]
    async fn communication_is_poor_from_ten_errors_and_two_percent_and_silence_comes_first() {
        let losing =
            |errors, requests| move |device: &mut Device| device.error_rates.last_day = ErrorCount { requests, errors };
        let silent = |device: &mut Device| {
            device.online = false;
            device.missing = true;
        };
        let gateway =
            plant_of(&[&losing(9, 20), &losing(19, 1000), &losing(20, 1000), &losing(50, 1000), &silent]).await;
        assert_eq!(
            lines(poor_communication(&gateway)),
            [
                "05: It does not answer",
                "04: 50 of 1000 requests failed in the last day (5.0 %)",
                "03: 20 of 1000 requests failed in the last day (2.0 %)",
            ]
        );
    }
}
