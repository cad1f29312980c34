//! `hartgate support-bundle`. It only reads the data directory, so root may run it beside the service.

use std::{
    fs::File,
    io::Read,
    path::{Path, PathBuf},
};

use anyhow::Context;
use clap::Args;

use super::{
    bundle::{self, Bundle},
    socket,
};
use crate::{
    config::Config,
    output_file::OutputFile,
    print,
    redaction::{self, Validity},
};

const MAX_CONFIGURATION_BYTES: u64 = 4 << 20;

#[derive(Args)]
pub(crate) struct SupportBundle {
    /// The ZIP archive to write
    file: PathBuf,
    /// The gateway's configuration file
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Its data directory, for a gateway without a file [default: ./data]
    #[arg(long, value_name = "FOLDER")]
    data_dir: Option<PathBuf>,
}

impl SupportBundle {
    pub(crate) async fn start(self) -> anyhow::Result<()> {
        let configuration = self.config.as_deref().map(configuration_text).transpose()?;
        let data_dir = match (&self.data_dir, &self.config) {
            (Some(folder), _) => Some(folder.clone()),
            (None, Some(file)) => Config::data_dir_in(file).ok(),
            (None, None) => Some(Config::default().data_dir),
        };
        if let Some(missing) = data_dir.as_ref().filter(|folder| self.config.is_none() && !folder.is_dir()) {
            anyhow::bail!("there is no data directory at {} (name it with --config or --data-dir)", missing.display());
        }
        let output = OutputFile::reserve(&self.file)?;
        let mut bundle = Bundle::default();
        let mut remarks = Vec::new();
        if let Some(data_dir) = &data_dir {
            eprintln!("Using the data directory {}", data_dir.display());
            match socket::fetch(data_dir).await {
                Ok(Some(archive)) => return self.finish(output, &archive, &["The gateway was running.".into()]),
                Ok(None) => remarks.push("The gateway was not running.".into()),
                Err(error) => remarks.push(format!("The gateway was running, but gave no bundle: {error}.")),
            }
            add_saved(&mut bundle, &mut remarks, &bundle::folder(data_dir)).with_context(|| {
                format!("cannot read {} (run this as root, or as the gateway's user)", data_dir.display())
            })?;
        } else {
            remarks.push("The configuration file names no data directory that can be read (add --data-dir).".into());
        }
        if let Some(text) = configuration {
            bundle.add_configuration(&text);
        }
        bundle.add_about(&remarks);
        self.finish(output, &bundle.zip()?, &remarks)
    }

    fn finish(&self, output: OutputFile, archive: &[u8], remarks: &[String]) -> anyhow::Result<()> {
        output.write(archive)?;
        print(remarks.join("\n"))?;
        print(format!(
            "Wrote {}, a ZIP archive. It holds no passwords, tokens or keys, but it does hold tags, values, user names \
             and addresses.",
            self.file.display()
        ))
    }
}

fn add_saved(bundle: &mut Bundle, remarks: &mut Vec<String>, folder: &Path) -> std::io::Result<()> {
    bundle.add_text("log.txt", &bundle::saved_log(folder)?);
    remarks.push(match bundle::read_saved(&folder.join(bundle::LAST_STATE))? {
        None => "The gateway has saved no channels, alarms or traces, which it does when it is stopped.".into(),
        Some(archive) => match bundle.add_archive("last-stop", &archive) {
            Ok(()) => "The folder last-stop has the channels, alarms and traces at its last orderly stop.".into(),
            Err(error) => format!("The state that it saved at its last stop is damaged: {error}."),
        },
    });
    Ok(())
}

/// A file that does not pass its check is what a report is often about, so it is shown as far as that is safe. The
/// error's own text is not, since it can quote a value.
fn configuration_text(path: &Path) -> anyhow::Result<String> {
    const UNCHECKED: &str = "# This file cannot be used here as it is. `hartgate check` says why.\n";

    let mut bytes = Vec::new();
    let read = File::open(path).and_then(|file| file.take(MAX_CONFIGURATION_BYTES).read_to_end(&mut bytes));
    read.with_context(|| format!("cannot read {}", path.display()))?;
    if let Ok(config) = Config::load(path) {
        return Ok(bundle::configuration_text(&config));
    }
    let text = hartgate_core::input::unicode_or_windows_text(&bytes).ok();
    Ok(match text.and_then(|text| text.parse().ok()) {
        Some(table) => format!("{UNCHECKED}{}", redaction::configuration(table, Validity::Unchecked)),
        None => format!("{UNCHECKED}# It is not TOML, so its secrets cannot be told from the rest.\n"),
    })
}
