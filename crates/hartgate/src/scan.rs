//! `hartgate scan`: one search of a loop, by the same engine and the same rules as the gateway's.

use std::{
    io::IsTerminal,
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::bail;
use clap::Args;
use hartgate_core::{
    acquisition::Acquisition,
    device::{Device, VariableName},
    line_fault::LineFault,
    plant::Plant,
};
use hartgate_link::{Baud, Endpoint, Modem, ModemSettings};
use hartgate_proto::PollAddresses;
use hartgate_rest::DeviceView;

use crate::{
    loop_verdict::{Grade, Observations, Verdict},
    print, signals,
    standalone::{BUS_ACCESS_TIMEOUT, run_modem, run_standalone},
};

/// A search that finds nothing goes on for this many requests, since fewer do not show the cause.
const MIN_REQUESTS_IN_VAIN: u64 = 6;
pub(crate) const NO_INSTRUMENT_ADVICE: &str = "Check that the loop is powered, that it has 230 to 600 ohms in series, and \
    that the modem is across that resistor or across the instrument.";

#[derive(Args)]
pub(crate) struct Scan {
    #[command(flatten)]
    line: LoopOptions,
    /// Print a JSON array of the instruments, each as the REST API gives it
    #[arg(long)]
    json: bool,
    /// Go on reading, and judge the modem and the loop: timing, error rate and the instruments' habits
    #[arg(long, conflicts_with = "json")]
    check: bool,
    /// How long the check goes on reading after the search
    #[arg(long, default_value = "20s", value_name = "TIME", value_parser = check_duration, requires = "check")]
    duration: Duration,
}

/// How to reach a loop.
#[derive(Args)]
pub(crate) struct LoopOptions {
    /// The modem's port, such as /dev/ttyUSB0, tcp://host:4001 or rfc2217://host:4001
    port: Endpoint,
    /// Where to look; all 64 take about 45 s
    #[arg(long, default_value = "0-63", value_name = "LIST")]
    poll_addresses: PollAddresses,
    /// The line's speed
    #[arg(long, default_value = "1200")]
    baud: Baud,
    /// The longest that the adapter or network holds bytes back
    #[arg(long, default_value = "100ms", value_name = "TIME", value_parser = frame_gap)]
    frame_gap: Duration,
}

fn frame_gap(text: &str) -> Result<Duration, serde::de::value::Error> {
    hartgate_core::bounds::millis::<_, 0, 2000>(serde::de::value::StrDeserializer::new(text))
}

fn check_duration(text: &str) -> Result<Duration, serde::de::value::Error> {
    hartgate_core::bounds::seconds::<_, 1, 3600>(serde::de::value::StrDeserializer::new(text))
}

impl LoopOptions {
    pub(crate) fn settings(&self) -> ModemSettings {
        ModemSettings {
            poll_addresses: self.poll_addresses,
            baud: self.baud,
            frame_gap: self.frame_gap,
            ..ModemSettings::new(self.port.clone())
        }
    }
}

impl Scan {
    pub(crate) async fn start(self) -> anyhow::Result<()> {
        let interrupted = signals::termination()?;
        let settings = self.line.settings();
        if self.check {
            return check(settings, self.duration, interrupted).await;
        }
        let (devices, fault, searched) = search(settings, interrupted).await?;
        if self.json && searched.is_ok() {
            print(serde_json::to_string_pretty(
                &devices.iter().map(|d| DeviceView::new(d, Default::default())).collect::<Vec<_>>(),
            )?)?;
        } else if !self.json && !devices.is_empty() {
            print(table(&devices))?;
        }
        if let Some(fault) = fault {
            eprintln!("Likely cause of trouble: {fault}. {}", fault.advice());
        } else if devices.is_empty() && searched.is_ok() {
            eprintln!("No instrument answered at poll addresses {}. {NO_INSTRUMENT_ADVICE}", self.line.poll_addresses);
        }
        searched
    }
}

/// The instruments that were found, what seems wrong with the loop, and whether the search came to its end.
pub(crate) async fn search(
    settings: ModemSettings,
    interrupted: impl Future<Output = ()>,
) -> anyhow::Result<(Vec<Arc<Device>>, Option<LineFault>, anyhow::Result<()>)> {
    let search = async |acquisition: &Acquisition| {
        tokio::select! {
            searched = follow(&acquisition.plant) => searched,
            () = interrupted => Err(anyhow::anyhow!("interrupted; the list is not complete")),
        }
    };
    let (acquisition, searched) = run_standalone("scan", settings, None, search).await?;
    progress("");
    let mut devices = acquisition.plant.devices();
    devices.sort_by_key(|device| device.poll_address);
    Ok((devices, acquisition.plant.channels()[0].line_fault, searched))
}

/// Searches, scans as the gateway does for `duration`, and prints the verdict.
async fn check(
    settings: ModemSettings,
    duration: Duration,
    interrupted: impl Future<Output = ()>,
) -> anyhow::Result<()> {
    let (sender, mut receiver) = tokio::sync::mpsc::unbounded_channel();
    let modem = Modem::new("scan", settings.clone()).timed(sender);
    let work = async |acquisition: &Acquisition| {
        tokio::select! {
            watched = watch(&acquisition.plant, duration) => Some(watched),
            () = interrupted => None,
        }
    };
    let (acquisition, watched) = run_modem(modem, Duration::ZERO, None, work).await?;
    progress("");
    let Some(watched) = watched else { bail!("interrupted; there is no verdict") };
    let requests: Vec<_> = std::iter::from_fn(|| receiver.try_recv().ok()).collect();
    if requests.is_empty() && !acquisition.plant.channels()[0].up {
        return watched;
    }
    let mut devices = acquisition.plant.devices();
    devices.sort_by_key(|device| device.poll_address);
    let observations = Observations {
        settings: &settings,
        channel: &acquisition.plant.channels()[0],
        devices: &devices,
        requests: &requests,
        failure: watched.err().map(|error| error.to_string()),
    };
    let verdict = Verdict::new(&observations, NO_INSTRUMENT_ADVICE);
    if !devices.is_empty() {
        print(format!("{}\n", table(&devices)))?;
    }
    print(&verdict)?;
    anyhow::ensure!(verdict.grade() != Grade::Failed, "the loop fails the check");
    Ok(())
}

/// Follows the search, and then lets the scan run.
async fn watch(plant: &Plant, duration: Duration) -> anyhow::Result<()> {
    follow(plant).await?;
    let end = Instant::now() + duration;
    while !plant.devices().is_empty() && Instant::now() < end {
        progress(&format!("measuring for {} s more", end.saturating_duration_since(Instant::now()).as_secs()));
        tokio::time::sleep(Duration::from_millis(100)).await;
        let channel = plant.channels().remove(0);
        if let Some(reason) = channel.reason.as_ref().filter(|_| !channel.up) {
            bail!("{reason}");
        }
    }
    Ok(())
}

/// Shows the search's progress until it is over.
async fn follow(plant: &Plant) -> anyhow::Result<()> {
    follow_with(plant, progress).await
}

/// Waits until the search is over, and tells `progress` how far it is.
pub(crate) async fn follow_with(plant: &Plant, progress: fn(&str)) -> anyhow::Result<()> {
    let mut requests = 0;
    let mut moved_at = Instant::now();
    loop {
        tokio::time::sleep(Duration::from_millis(100)).await;
        let channel = plant.channels().remove(0);
        let devices = plant.devices();
        if channel.traffic.requests != requests {
            requests = channel.traffic.requests;
            moved_at = Instant::now();
        }
        if let Some(reason) = channel.reason.as_ref().filter(|_| !channel.up || moved_at.elapsed() > BUS_ACCESS_TIMEOUT)
        {
            bail!("{reason}");
        }
        let unread = devices.iter().filter(|device| device.online && !device.is_settled()).count();
        // With these faults, an instrument may never be read to the end.
        let is_hopeless = channel.line_fault.is_some_and(|fault| !matches!(fault, LineFault::SharedAddress(_)));
        match channel.searching {
            _ if channel.line_fault == Some(LineFault::Telnet) => return Ok(()),
            None if is_hopeless => return Ok(()),
            None if devices.is_empty() && requests < MIN_REQUESTS_IN_VAIN => {}
            Some(address) => progress(&format!("trying poll address {address}; {} found", devices.len())),
            None if unread > 0 => progress(&format!("reading {unread} of {} instruments", devices.len())),
            None => return Ok(()),
        }
    }
}

pub(crate) fn progress(text: &str) {
    if std::io::stderr().is_terminal() {
        eprint!("\r\x1b[K{text}");
    }
}

fn table(devices: &[Arc<Device>]) -> String {
    let row = |device: &Arc<Device>| {
        let identity = &device.identity;
        let maker = identity.manufacturer().map(str::to_owned).or(identity.manufacturer_id().map(|id| id.to_string()));
        let value = device.variable(VariableName::Pv).map(|pv| {
            let unit = pv.symbol().map_or_else(|| format!("[unit {}]", pv.unit.0), str::to_owned);
            format!("{} {unit} ({})", pv.value, pv.quality())
        });
        let cells = [
            device.poll_address.map(|address| address.to_string()),
            Some(device.id.to_string()),
            device.configuration.name().map(String::from),
            Some(identity.revision().to_string()),
            maker,
            value,
            Some(device.health.to_string()),
        ];
        cells.map(|cell| cell.unwrap_or_else(|| "-".into()))
    };
    crate::table(["ADDRESS", "ID", "TAG", "HART", "MANUFACTURER", "VALUE", "HEALTH"], devices.iter().map(row))
}
