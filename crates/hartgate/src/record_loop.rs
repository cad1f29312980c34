//! `hartgate record`: a loop's replies to every known read, as a file that `hartgate sim --replay` plays.

use std::path::PathBuf;

use anyhow::{Context, anyhow, bail};
use clap::Args;
use hartgate_link::{Modem, RecordOptions, Recorded};
use hartgate_proto::{ResponseCode, recording::RecordedInstrument};

use crate::{
    output_file::OutputFile,
    print,
    scan::{LoopOptions, NO_INSTRUMENT_ADVICE, progress},
    signals, table,
};

#[derive(Args)]
pub(crate) struct Record {
    #[command(flatten)]
    line: LoopOptions,
    /// The file to write
    #[arg(long, short, value_name = "FILE")]
    output: PathBuf,
    /// Leave out tags, descriptors, messages and other names of your plant
    #[arg(long)]
    no_tags: bool,
    /// Also send the standard reads that hartgate knows only by name, most of them WirelessHART's
    #[arg(long)]
    all_reads: bool,
}

impl Record {
    pub(crate) async fn start(self) -> anyhow::Result<()> {
        let interrupted = signals::termination()?;
        let output = OutputFile::reserve(&self.output)?;
        let settings = self.line.settings();
        let poll_addresses = settings.poll_addresses;
        let options = RecordOptions { all_reads: self.all_reads, blank_names: self.no_tags };
        let recorded = tokio::select! {
            recorded = Modem::new("record", settings).record(options, progress) => recorded,
            () = interrupted => Err("interrupted; nothing was saved".into()),
        };
        progress("");
        let Recorded { recording, failures } = recorded.map_err(|cause| anyhow!(cause))?;
        if recording.instruments.is_empty() && failures.is_empty() {
            bail!("no instrument answered at poll addresses {poll_addresses}. {NO_INSTRUMENT_ADVICE}");
        }
        if recording.instruments.is_empty() {
            bail!("nothing was saved: {}", failures.join("; "));
        }
        output.write(recording.to_json().as_bytes()).context("the recording was not saved")?;
        let headings = ["ADDRESS", "ID", "HART", "REQUESTS", "ANSWERED", "NOT IMPLEMENTED", "NO REPLY"];
        print(table(headings, recording.instruments.iter().map(summary)))?;
        let names = if self.no_tags { "without tags and messages" } else { "with tags and messages" };
        print(format!("Saved {}, {names}. Play it with `hartgate sim --replay`.", self.output.display()))?;
        if !failures.is_empty() {
            bail!("the recording is not complete: {}", failures.join("; "));
        }
        Ok(())
    }
}

fn summary(instrument: &RecordedInstrument) -> [String; 7] {
    let requests = instrument.exchanges.len();
    let codes: Vec<_> =
        instrument.exchanges.iter().filter_map(|exchange| Some(exchange.reply.as_ref()?.code)).collect();
    let unsupported = codes.iter().filter(|code| **code == ResponseCode::NOT_IMPLEMENTED).count();
    [
        instrument.poll_address.to_string(),
        instrument.identity.address().to_string(),
        instrument.identity.revision().to_string(),
        requests.to_string(),
        (codes.len() - unsupported).to_string(),
        unsupported.to_string(),
        (requests - codes.len()).to_string(),
    ]
}
