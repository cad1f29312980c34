//! `hartgate sim`: simulated loops for other masters.

use std::{
    fs::File,
    io::Read,
    net::SocketAddr,
    path::{Path, PathBuf},
};

use anyhow::{Context, anyhow, bail};
use clap::{Args, ValueEnum, value_parser};
use hartgate_link::Baud;
use hartgate_proto::{
    MasterRole,
    recording::{MAX_FILE_BYTES, Recording},
};
use hartgate_sim::{Habit, Loop, Pty};
use serde_json::json;
use tokio::{
    net::TcpListener,
    signal::unix::{SignalKind, signal},
    task::JoinSet,
};

use crate::{print, service, signals};

#[derive(Clone, Copy, ValueEnum)]
enum OtherMaster {
    Primary,
    Secondary,
}

#[derive(Args)]
pub(crate) struct Sim {
    /// Instruments on each loop: one sits at poll address 0, several at 1 and up
    #[arg(long, default_value_t = 1, value_parser = value_parser!(u8).range(1..=63))]
    instruments: u8,
    /// How many loops, each on a pseudo-terminal of its own
    #[arg(long, default_value_t = 1, value_parser = value_parser!(u16).range(1..=1024), conflicts_with = "listen")]
    loops: u16,
    /// The HART revision of every instrument [default: 7, 6 and 5 in turn]
    #[arg(long, value_parser = value_parser!(u8).range(5..=7))]
    revision: Option<u8>,
    /// Leave every tag and descriptor blank, as a factory does
    #[arg(long)]
    untagged: bool,
    /// Put the first instrument in burst mode
    #[arg(long)]
    burst: bool,
    /// Give every instrument at least this many device variables
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u8).range(1..=240))]
    variables: u8,
    /// Give every instrument a habit of real ones, such as silent-on-9 or four-slots
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    habit: Vec<Habit>,
    /// Add another master, which always has a request ready
    #[arg(long, value_name = "ROLE")]
    rival: Option<OtherMaster>,
    /// Let the master hear its own requests, as some modems do
    #[arg(long)]
    echo: bool,
    /// The line's speed
    #[arg(long, default_value = "1200")]
    baud: Baud,
    /// Serve the loop as a raw TCP serial server instead
    #[arg(long, value_name = "ADDRESS")]
    listen: Option<SocketAddr>,
    /// Play the instruments in a file that `hartgate record` has made, at the recorded speed
    #[arg(long, value_name = "FILE")]
    #[arg(conflicts_with_all = ["instruments", "loops", "revision", "burst", "variables", "habit", "baud"])]
    replay: Option<PathBuf>,
}

impl Sim {
    /// Prints each loop's port, and at the end and at each SIGHUP how well its master kept the rules.
    pub(crate) async fn start(self) -> anyhow::Result<()> {
        if self.revision == Some(5) && self.instruments > 15 {
            bail!("a loop holds at most 15 HART 5 instruments");
        }
        let mut terminated = std::pin::pin!(signals::termination()?);
        let mut hangups = signal(SignalKind::hangup())?;
        service::raise_descriptor_limit();
        let loops: Vec<Loop> = match &self.replay {
            Some(path) => vec![self.replay(path)?],
            None => (0..self.loops).map(|number| self.build(number)).collect(),
        };
        for simulated in &loops {
            simulated.set_other_master(self.rival.map(|rival| match rival {
                OtherMaster::Primary => MasterRole::Primary,
                OtherMaster::Secondary => MasterRole::Secondary,
            }));
        }
        let mut serving = JoinSet::new();
        for simulated in loops.clone() {
            if let Some(address) = self.listen {
                let listener =
                    TcpListener::bind(address).await.with_context(|| format!("cannot listen on {address}"))?;
                print(format!("tcp://{}", listener.local_addr()?))?;
                serving.spawn(async move { simulated.serve_tcp(listener).await });
            } else {
                let pty = Pty::open().context("cannot open a pseudo-terminal")?;
                print(pty.path().display())?;
                serving.spawn(async move { simulated.serve(pty).await });
            }
        }
        loop {
            tokio::select! {
                () = &mut terminated => return report(&loops),
                _ = hangups.recv() => report(&loops)?,
                Some(ended) = serving.join_next() => return ended?.context("a loop has failed"),
            }
        }
    }

    fn build(&self, number: u16) -> Loop {
        let instruments = hartgate_sim::sample_loop(self.instruments.into(), self.revision, 1 + 64 * u32::from(number));
        let mut instruments: Vec<_> =
            instruments.into_iter().map(|instrument| instrument.with_device_variables(self.variables)).collect();
        if self.untagged {
            instruments = instruments.into_iter().map(hartgate_sim::Instrument::untagged).collect();
        }
        instruments[0].set_bursting(self.burst.then_some(3));
        for instrument in &mut instruments {
            instrument.set_habits(self.habit.iter().copied());
        }
        Loop::new(instruments).baud(self.baud.get()).echo(self.echo)
    }

    fn replay(&self, path: &Path) -> anyhow::Result<Loop> {
        let shown = path.display();
        let mut bytes = Vec::new();
        let read = File::open(path).and_then(|file| file.take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut bytes));
        if read.with_context(|| format!("cannot read {shown}"))? > MAX_FILE_BYTES {
            bail!("{shown} is larger than {} MiB, so it is no recording", MAX_FILE_BYTES >> 20);
        }
        let text = hartgate_core::input::text(&bytes, None);
        let text = text.map_err(|cause| anyhow!("{shown} is damaged, or is no recording: {cause}"))?;
        let recording: Recording = text.parse().with_context(|| shown.to_string())?;
        Ok(Loop::replaying(&recording).echo(recording.echo || self.echo))
    }
}

/// Prints what each loop has heard since the last report.
fn report(loops: &[Loop]) -> anyhow::Result<()> {
    for simulated in loops {
        let report = simulated.report();
        simulated.reset_report();
        print(json!({
            "requests": report.requests,
            "answered": report.answered,
            "out_of_turn": report.out_of_turn,
            "share_of_wire_limit": report.share_of_wire_limit,
            "share_unanswered": report.share_unanswered,
            "rival_requests": report.rival_requests,
            "writes": report.writes,
        }))?;
    }
    Ok(())
}
