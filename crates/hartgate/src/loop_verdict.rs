//! The page that `hartgate scan --check` prints: what was measured on a loop, and what follows from it.

use std::{collections::HashSet, fmt, sync::Arc, time::Duration};

use hartgate_core::{
    channel::Channel,
    device::{Device, VariableName},
};
use hartgate_link::{ModemSettings, TimedRequest};
use hartgate_proto::{
    Address, Reply, character_time,
    command::{Command, ReadVariablesWithStatus},
    master::Outcome,
    printable,
};

/// The share of failed requests from which a loop gets a warning, and that from which it fails.
const WARNING_PERCENT: f64 = 1.0;
const FAILURE_PERCENT: f64 = 10.0;
/// The character times that HART allows an instrument to start its reply.
const MAX_REPLY_DELAY_CHARACTERS: u32 = 28;
/// Fewer time stamps than these do not show that a clock stands still.
const MIN_TIME_STAMPS: usize = 10;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Grade {
    Good,
    Warning,
    Failed,
}

/// What a check has seen.
pub(crate) struct Observations<'a> {
    pub(crate) settings: &'a ModemSettings,
    pub(crate) channel: &'a Channel,
    pub(crate) devices: &'a [Arc<Device>],
    pub(crate) requests: &'a [TimedRequest],
    /// Why the check ended early.
    pub(crate) failure: Option<String>,
}

pub(crate) struct Verdict {
    title: String,
    findings: Vec<(Grade, &'static str, String)>,
    /// Each instrument's label, with one line for each of its habits.
    habits: Vec<(String, Vec<String>)>,
}

impl Verdict {
    /// `no_instrument` is the advice for a loop on which nothing was found.
    pub(crate) fn new(seen: &Observations<'_>, no_instrument: &str) -> Self {
        let ModemSettings { port, baud, poll_addresses, .. } = seen.settings;
        let title = format!("Check of {port} at {} bit/s, by {}", baud.get(), crate::version::full());
        let mut verdict = Self { title, findings: Vec::new(), habits: Vec::new() };
        if let Some(fault) = seen.channel.line_fault {
            verdict.add(Grade::Failed, "Line", format!("{fault}. {}", fault.advice()));
        } else if let Some(failure) = &seen.failure {
            verdict.add(Grade::Failed, "Line", failure.clone());
        } else if seen.devices.is_empty() {
            let text = format!("no instrument answered at poll addresses {poll_addresses}. {no_instrument}");
            verdict.add(Grade::Failed, "Line", text);
        }
        verdict.judge_timing(seen);
        for device in seen.devices {
            let address = Address::from(device.identity.address());
            let requests: Vec<_> = seen.requests.iter().filter(|request| request.address == address).collect();
            verdict.judge_instrument(device, &requests);
            verdict.habits.push((device.label(), habits(device, &requests)));
        }
        verdict
    }

    pub(crate) fn grade(&self) -> Grade {
        self.findings.iter().map(|(grade, ..)| *grade).max().unwrap_or(Grade::Good)
    }

    fn add(&mut self, grade: Grade, subject: &'static str, text: String) {
        self.findings.push((grade, subject, text));
    }

    fn judge_timing(&mut self, seen: &Observations<'_>) {
        let answered = seen.requests.iter().filter(|request| reply_of(request).is_some());
        let timings: Vec<_> = answered.map(|request| request.timing).collect();
        let mut delays: Vec<_> = timings.iter().map(|timing| timing.delay).collect();
        delays.sort();
        let Some(longest) = delays.last().copied() else { return };
        let allowed = character_time(seen.settings.baud.get()) * MAX_REPLY_DELAY_CHARACTERS;
        let mut text = format!(
            "{} typically and {} at most, of the {} that HART allows",
            millis(delays[delays.len() / 2]),
            millis(longest),
            millis(allowed)
        );
        if longest > allowed {
            text += ". The instrument is slow, or the adapter or network delays its replies.";
        }
        self.add(warning_if(longest > allowed), "Reply delay", text);

        let gap = timings.iter().map(|timing| timing.longest_gap).max().unwrap_or_default();
        let frame_gap = seen.settings.frame_gap;
        let mut text = format!("{} at most, and frame_gap is {}", millis(gap), millis(frame_gap));
        let is_near_limit = gap > frame_gap / 2;
        if is_near_limit {
            text += ". Raise frame_gap, or turn off the packing of bytes in the adapter or serial server.";
        }
        self.add(warning_if(is_near_limit), "Gaps in replies", text);

        let echo = if timings.iter().any(|timing| timing.echo) { "echoes requests" } else { "no echo" };
        let preambles = timings.iter().map(|timing| timing.preambles).min().unwrap_or_default();
        self.add(Grade::Good, "Modem", format!("{echo}; at least {preambles} preambles arrive before each reply"));

        let traffic = seen.channel.traffic;
        let text = format!(
            "{} requests of another master, {} burst messages, {} damaged frames",
            traffic.other_requests, traffic.bursts, traffic.damaged
        );
        let frames = traffic.replies + traffic.other_requests + traffic.other_replies + traffic.bursts;
        let is_noisy = percent(traffic.damaged as usize, (frames + traffic.damaged) as usize) >= WARNING_PERCENT;
        self.add(warning_if(is_noisy), "Also heard", text);
    }

    fn judge_instrument(&mut self, device: &Device, requests: &[&TimedRequest]) {
        // Silence on a request that it never answers is a habit, and says nothing about the loop.
        let form = |request: &TimedRequest| (request.request.command(), request.request.data().len());
        let answered_forms: HashSet<_> = requests
            .iter()
            .filter(|request| request.outcome != Outcome::Silence)
            .map(|request| form(request))
            .collect();
        let counted: Vec<_> = requests.iter().filter(|request| answered_forms.contains(&form(request))).collect();
        let failed = counted.iter().filter(|request| reply_of(request).is_none()).count();
        let rate = percent(failed, counted.len());
        let mut text = format!("{}: {failed} of {} requests failed ({rate:.1} %)", device.label(), counted.len());
        let mut grade = if rate >= FAILURE_PERCENT { Grade::Failed } else { warning_if(rate >= WARNING_PERCENT) };
        if !device.online {
            grade = Grade::Failed;
            text += ", and it has stopped answering";
        } else if device.variable(VariableName::Pv).is_none() {
            grade = grade.max(Grade::Warning);
            text += ", and no command gives its primary variable";
        } else if grade != Grade::Good {
            text += ". Check the loop's resistance, the cable's length and shield, and the modem's leads.";
        }
        self.add(grade, "Error rate", text);
    }
}

/// The reply, unless it was lost or says that the request arrived damaged.
fn reply_of(request: &TimedRequest) -> Option<&Reply> {
    match &request.outcome {
        Outcome::Reply(reply) if !reply.code.is_communication_error() => Some(reply),
        _ => None,
    }
}

/// What the scan has learned, and the habits that it copes with without having to learn them.
fn habits(device: &Device, requests: &[&TimedRequest]) -> Vec<String> {
    let mut habits = device.scan_notes();
    let mut stamps = Vec::new();
    let mut renames_codes = false;
    for request in requests.iter().filter(|request| request.request.command() == ReadVariablesWithStatus::NUMBER) {
        let Some(fields) = reply_of(request).and_then(ReadVariablesWithStatus::reply) else { continue };
        renames_codes |= fields.slots.first().is_some_and(|slot| Some(&slot.code) != request.request.data().first());
        if device.scan.extra_bytes == 0 {
            stamps.extend(fields.time);
        }
    }
    if renames_codes {
        habits.push("Its replies to command 9 have its own variable codes in place of those asked for.".into());
    }
    if stamps.len() >= MIN_TIME_STAMPS && stamps.iter().all(|stamp| *stamp == stamps[0]) {
        habits.push("Its time stamp did not advance, so the gateway cannot tell if its measurement stops.".into());
    }
    habits
}

fn warning_if(condition: bool) -> Grade {
    if condition { Grade::Warning } else { Grade::Good }
}

fn percent(part: usize, whole: usize) -> f64 {
    100.0 * part as f64 / whole.max(1) as f64
}

fn millis(time: Duration) -> String {
    format!("{} ms", time.as_millis())
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}\n", printable(&self.title))?;
        for (grade, subject, text) in &self.findings {
            let grade = match grade {
                Grade::Good => "ok",
                Grade::Warning => "WARNING",
                Grade::Failed => "FAILED",
            };
            writeln!(f, "{grade:8} {subject:16} {}", printable(text))?;
        }
        if !self.habits.is_empty() {
            writeln!(f, "\nHabits that the scan works around:")?;
        }
        for (label, habits) in &self.habits {
            if habits.is_empty() {
                writeln!(f, "  {}: none", printable(label))?;
            }
            for habit in habits {
                writeln!(f, "  {}: {habit}", printable(label))?;
            }
        }
        f.write_str(match self.grade() {
            Grade::Good => "\nVerdict: good. The gateway can use this modem and loop.",
            Grade::Warning => "\nVerdict: usable, with the warnings above.",
            Grade::Failed => "\nVerdict: failed. Mend what is marked above, and check again.",
        })
    }
}
