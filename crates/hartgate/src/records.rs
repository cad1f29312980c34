//! `hartgate audit`, which works beside a running gateway.

use std::path::{Path, PathBuf};

use anyhow::bail;
use clap::{Args, Subcommand};
use hartgate_core::audit::{ChainHead, Journal};
use hartgate_store::Store;

use crate::{config::Config, ownership, print};

/// Tells the user, on standard error, which data directory a command uses.
pub(crate) fn announce_directory(path: &Path) -> std::io::Result<()> {
    eprintln!("Data directory: {}", std::path::absolute(path)?.display());
    Ok(())
}

/// Opens a store, and tells the user if it has to be made.
pub(crate) async fn open_or_create(path: &Path) -> anyhow::Result<Store> {
    if !Store::is_in(path) {
        eprintln!("No gateway has used this data directory yet, so a new database is made there.");
    }
    Ok(Store::open(path).await?)
}

/// Which gateway's data a command works on.
#[derive(Args)]
pub(crate) struct DataDirectory {
    /// The gateway's configuration file
    #[arg(long, global = true, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Its data directory, for a gateway without a file [default: ./data]
    #[arg(long, global = true, value_name = "FOLDER")]
    data_dir: Option<PathBuf>,
}

impl DataDirectory {
    /// Also tells the user which it is, on standard error.
    pub(crate) fn path(&self) -> anyhow::Result<PathBuf> {
        let path = match (&self.data_dir, &self.config) {
            (Some(folder), _) => folder.clone(),
            (None, Some(file)) => Config::data_dir_in(file)?,
            (None, None) => Config::default().data_dir,
        };
        ownership::note_use(&path);
        announce_directory(&path)?;
        Ok(path)
    }

    /// Opens the store. With `may_create`, it is made where the user has clearly asked for one: in the directory that a
    /// configuration file names, or in an empty folder.
    pub(crate) async fn open(&self, may_create: bool) -> anyhow::Result<Store> {
        let path = self.path()?;
        let is_meant = match &self.data_dir {
            Some(folder) => std::fs::read_dir(folder).is_ok_and(|mut entries| entries.next().is_none()),
            None => self.config.is_some(),
        };
        if Store::is_in(&path) || may_create && is_meant {
            return open_or_create(&path).await;
        }
        bail!("there is no database at {} ({})", path.display(), self.way_out())
    }

    fn way_out(&self) -> &'static str {
        if self.data_dir.is_some() || self.config.is_some() {
            "is this the right data directory? The gateway makes its own at the first start"
        } else if Path::new("hartgate.toml").exists() {
            "did you mean --config hartgate.toml?"
        } else if Store::is_in(Path::new("demo-data")) {
            "for the demo, add --data-dir demo-data"
        } else {
            "name the gateway's data directory with --config or --data-dir; its log shows it at the start"
        }
    }

    /// The least length of a password that the configuration file asks for, if a file was given.
    pub(crate) fn min_password_length(&self) -> anyhow::Result<Option<usize>> {
        self.config.as_deref().map(Config::min_password_length_in).transpose()
    }

    pub(crate) fn config_file(&self) -> Option<&Path> {
        self.config.as_deref()
    }
}

#[derive(Args)]
pub(crate) struct Audit {
    #[command(subcommand)]
    command: AuditCommand,
    #[command(flatten)]
    directory: DataDirectory,
}

#[derive(Subcommand)]
enum AuditCommand {
    /// Check that no row was changed, removed or inserted
    Verify {
        /// A head that was kept elsewhere, which the chain must still hold
        #[arg(long, value_name = "ID:HASH")]
        head: Option<ChainHead>,
    },
    /// Print the chain's head, to be kept on another machine
    Head,
}

impl Audit {
    pub(crate) async fn start(self) -> anyhow::Result<()> {
        let store = self.directory.open(false).await?;
        match self.command {
            AuditCommand::Head => print(store.head().await?),
            AuditCommand::Verify { head } => {
                let found = store.verify(head.as_ref()).await?;
                match found.fault {
                    Some((row, reason)) => bail!("the audit trail was altered: row {row} {reason}"),
                    None => {
                        print(format!("The audit trail is intact: {} rows, with the head {}", found.rows, found.head))
                    }
                }
            }
        }
    }
}
