//! The gateway's binary: the command line, the configuration, and the wiring of the other crates.

mod accounts;
mod backup;
mod certificates;
mod channel_editing;
mod check_board;
mod config;
mod control;
mod decode;
mod describe;
mod expiry;
mod front_ends;
mod init;
mod journal;
mod ldap;
mod link_runtime;
mod logging;
mod loop_verdict;
mod output_file;
mod ownership;
mod recent_log;
mod record_loop;
mod records;
mod redaction;
mod run;
mod scan;
mod send;
mod serial_ports;
mod service;
mod setup_link;
mod signals;
mod sim;
mod standalone;
mod stored_channels;
mod supervisor;
mod support;
mod test_scan;
mod version;
mod wireless;

use std::{path::PathBuf, process::ExitCode};

use clap::{CommandFactory, Parser, Subcommand};
use hartgate_proto::printable;

use self::config::Config;

/// Serves HART instruments over HART-IP, OPC UA, REST, Modbus TCP and MQTT and on a dashboard, with an audit trail.
#[derive(Parser)]
#[command(version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the gateway on a simulated plant; needs no hardware and no file
    Demo(run::Options),
    /// Run the gateway; without a file or a port, add the channels in the dashboard
    Run(run::Run),
    /// Look for instruments on this machine's ports, and write a first configuration
    Init(init::Init),
    /// Check a configuration file, and print it with defaults filled in and secrets hidden; ports are not opened
    Check {
        /// The configuration file
        #[arg(long, value_name = "FILE")]
        config: PathBuf,
    },
    /// List the instruments on a loop; only read commands are sent
    Scan(scan::Scan),
    /// Save a loop's replies to every known read, for `sim --replay`; nothing is written to an instrument
    Record(record_loop::Record),
    /// Send one command to a HART-IP server or a serial port, and explain the reply; a write over HART-IP is not recorded here
    Send(send::Send),
    /// Explain a HART frame or a HART-IP message
    Decode(decode::Decode),
    /// Check a device description, and list what it offers and what was skipped
    Describe(describe::Describe),
    /// Offer simulated instruments on a pseudo-terminal, for testing other masters
    Sim(sim::Sim),
    /// Commission a WirelessHART device through a running gateway
    Wireless(wireless::Wireless),
    /// Tell which of the M1100S's mandatory commands and deadlines an instrument board fails
    CheckBoard(check_board::CheckBoard),
    /// Manage the users who sign in with a password
    User(accounts::Manage<accounts::User>),
    /// Manage bearer tokens for programs
    Token(accounts::Manage<accounts::Token>),
    /// List and trust the certificates of OPC UA clients
    Certificates(certificates::Certificates),
    /// Check the audit trail
    Audit(records::Audit),
    /// Gather what a bug report needs into one archive, without secrets; the gateway may be running or stopped
    SupportBundle(support::SupportBundle),
    /// Copy a gateway's data directory, configuration file and descriptions, also while it runs
    Backup(backup::Backup),
    /// Have the installed service read its configuration again, and fail if it refuses
    Reload(control::Reload),
    /// Print a shell's completion script
    Completions { shell: clap_complete::Shell },
}

fn check(path: &std::path::Path) -> anyhow::Result<()> {
    let config = Config::load(path)?;
    for channel in &config.channels {
        for warning in channel.warnings() {
            eprintln!("warning: channel {:?}: {warning}", channel.name);
        }
    }
    print(toml::to_string(&config)?.trim_end())
}

fn main() -> ExitCode {
    hartgate_heap::return_large_blocks();
    let command = Arguments::parse().command;
    let log = logging::start(if matches!(command, Command::Demo(_) | Command::Run(_)) { "info" } else { "off" });
    let result = execute(command);
    ownership::give_back();
    drop(log);
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("{}hartgate: {error:#}", journal::priority_prefix(tracing::Level::ERROR));
            ExitCode::FAILURE
        }
    }
}

fn execute(command: Command) -> anyhow::Result<()> {
    let runtime = tokio::runtime::Runtime::new()?;
    let result = runtime.block_on(async {
        match command {
            Command::Demo(options) => run::demo(options).await,
            Command::Run(run) => run.start().await,
            Command::Init(init) => init.start().await,
            Command::Check { config } => check(&config),
            Command::Scan(scan) => scan.start().await,
            Command::Record(record) => record.start().await,
            Command::Send(send) => send.start().await,
            Command::Decode(decode) => decode.start(),
            Command::Describe(describe) => describe.start(),
            Command::Sim(sim) => sim.start().await,
            Command::Wireless(wireless) => wireless.start().await,
            Command::CheckBoard(check) => check.start().await,
            Command::User(users) => users.start().await,
            Command::Token(tokens) => tokens.start().await,
            Command::Certificates(certificates) => certificates.start(),
            Command::Audit(audit) => audit.start().await,
            Command::Backup(backup) => backup.start().await,
            Command::SupportBundle(bundle) => bundle.start().await,
            Command::Reload(reload) => reload.start().await,
            Command::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Arguments::command(), "hartgate", &mut script);
                print(String::from_utf8(script)?.trim_end())
            }
        }
    });
    // A thread that hangs on a dead disk or adapter must not keep the process alive.
    runtime.shutdown_background();
    result
}

/// Writes a line to standard output. A reader that has seen enough, as `head` has, is no error.
fn print(text: impl std::fmt::Display) -> anyhow::Result<()> {
    use std::io::{ErrorKind, Write};

    match writeln!(std::io::stdout(), "{text}") {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}

/// Rows in columns under their headings. An instrument's text cannot steer the terminal.
fn table<const N: usize>(headings: [&str; N], rows: impl Iterator<Item = [String; N]>) -> String {
    let rows = rows.map(|row| row.map(|cell| printable(&cell)));
    let rows: Vec<_> = [headings.map(String::from)].into_iter().chain(rows).collect();
    let widths: [usize; N] =
        std::array::from_fn(|column| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0));
    let line =
        |row: &[String; N]| row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}  ")).collect::<String>();
    rows.iter().map(|row| line(row).trim_end().to_owned()).collect::<Vec<_>>().join("\n")
}
