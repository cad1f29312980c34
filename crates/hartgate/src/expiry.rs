//! The alarm and the metric for certificates that will expire.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use chrono::Utc;
use hartgate_assets::{
    alarms::{AlarmKind, AlarmText},
    gateway::Gateway,
};
use hartgate_core::{clock::Time, metrics::Metric};
use hartgate_net::certificate::{name_and_expiry, read_certificates};
use hartgate_opcua::{Certificate, TrustList, TrustState};
use hartgate_proto::printable;
use tokio::{task::block_in_place, time::timeout};

use crate::{config::Config, supervisor::Reloader};

const CHECK_INTERVAL: Duration = Duration::from_secs(60);
/// Authorities renew a revocation list every few days, so the warning time of certificates would always apply.
const REVOCATION_LIST_WARNING: Duration = Duration::from_secs(24 * 3600);
const REVOCATION_LIST: &str = "opcua.crl";
const METRIC: Metric =
    Metric::new("certificate_expiry_timestamp_seconds", "When a certificate that is in use expires.");

/// When each certificate expires, by its use and its name. Of two with one name, the renewed one counts.
#[derive(Default, Clone)]
struct Expiries(BTreeMap<(String, String), Time>);

impl Expiries {
    fn add(&mut self, used_as: &str, name: &str, expires: Time) {
        let latest = self.0.entry((used_as.into(), printable(name))).or_insert(expires);
        *latest = expires.max(*latest);
    }

    fn add_opcua(&mut self, used_as: &str, certificates: Vec<Certificate>) {
        for certificate in certificates {
            self.add(used_as, &certificate.name, certificate.expires);
        }
    }

    /// Replaces the certificates of the tables that `is_changed`. A front end reads its files only when it starts, so a
    /// file that was renewed without a reload does not count.
    fn read_tables(&mut self, config: &Config, is_changed: impl Fn(&str) -> bool) {
        self.0.retain(|(used_as, _), _| !is_changed(used_as.split('.').next().unwrap_or_default()));
        for (table, key, file) in pem_files(config).into_iter().filter(|(table, ..)| is_changed(table)) {
            let certificates = read_certificates(&file).unwrap_or_default();
            for (name, expires) in certificates.iter().filter_map(|certificate| name_and_expiry(certificate)) {
                self.add(&format!("{table}.{key}"), &name, expires);
            }
        }
        if is_changed("opcua") {
            self.add_opcua("opcua.certificate", hartgate_opcua::server_certificates(&config.data_dir));
        }
    }

    /// The OPC UA server reads these at each connection.
    fn read_trust_list(&mut self, data_dir: &Path) {
        let Ok(list) = TrustList::open(data_dir) else { return };
        for client in list.certificates(TrustState::Trusted).unwrap_or_default() {
            // Clients on different machines often have the same name.
            self.add("opcua.client", &format!("{} ({})", client.name, client.uri), client.expires);
        }
        for state in [TrustState::Authority, TrustState::Issuer] {
            self.add_opcua("opcua.authority", list.certificates(state).unwrap_or_default());
        }
        for (_, revocations) in list.revocation_lists().unwrap_or_default() {
            if let Some(expires) = revocations.expires {
                self.add(REVOCATION_LIST, &revocations.issuer, expires);
            }
        }
    }

    fn alarms(&self, warning: Duration, now: Time) -> Vec<(Arc<str>, AlarmText)> {
        let mut alarms = Vec::new();
        for ((used_as, name), expires) in &self.0 {
            let (what, warning) = match used_as.as_str() {
                REVOCATION_LIST => ("revocation list of", REVOCATION_LIST_WARNING),
                _ => ("certificate", warning),
            };
            let verb = match (*expires - now).to_std() {
                Ok(left) if left > warning => continue,
                Ok(_) => "expires",
                Err(_) => "expired",
            };
            let message =
                format!("the {what} \"{name}\" ({used_as}) {verb} on {}", expires.format("%Y-%m-%d at %H:%M UTC"));
            alarms.push((format!("{used_as} {name}").into(), AlarmText { message, advice: advice(used_as).into() }));
        }
        alarms
    }
}

fn advice(used_as: &str) -> &'static str {
    match used_as {
        "opcua.certificate" => "Replace opcua/certificate.der in the data directory, and restart the gateway.",
        "opcua.client" | "opcua.authority" => {
            "Trust the renewed certificate with `hartgate certificates trust`, or distrust one that is no longer used."
        }
        REVOCATION_LIST => "Add the authority's new list with `hartgate certificates add-crl`.",
        _ => {
            "Put the renewed certificate into the file, or take out one that is no longer used, and reload the gateway."
        }
    }
}

/// The file of every `ca` and `certificate` in any table, with that table and key.
fn pem_files(config: &Config) -> Vec<(String, &'static str, PathBuf)> {
    let mut files = Vec::new();
    for (name, value) in toml::Table::try_from(config).unwrap_or_default() {
        let tables = match value {
            toml::Value::Array(tables) => tables,
            table => vec![table],
        };
        for key in ["ca", "certificate"] {
            let paths = tables.iter().filter_map(|table| table.get(key)?.as_str());
            files.extend(paths.map(|path| (name.clone(), key, path.into())));
        }
    }
    if config.http.tls && config.http.certificate.is_none() {
        files.push(("http".into(), "certificate", config.data_dir.join("https.pem")));
    }
    files
}

/// Looks at the start, after each reload, and every minute.
pub(crate) async fn watch(gateway: Gateway, reloader: Arc<Reloader>) {
    let mut reloads = reloader.subscribe();
    let mut config = reloader.running_config().await;
    let mut loaded = Expiries::default();
    block_in_place(|| loaded.read_tables(&config, |_| true));
    loop {
        let mut all = loaded.clone();
        block_in_place(|| all.read_trust_list(&config.data_dir));
        let alarms = all.alarms(config.certificates.warning, Utc::now());
        let series = all.0.into_iter().map(|((used_as, name), expires)| {
            (vec![("use", used_as), ("name", name)], expires.timestamp().try_into().unwrap_or(0))
        });
        gateway.metrics.set_series(METRIC, series.collect());
        gateway.alarms.set_for_parts(AlarmKind::CertificateExpiring, alarms);

        if timeout(CHECK_INTERVAL, reloads.changed()).await.is_ok() {
            let new = reloader.running_config().await;
            let changed = config.differences(&new);
            block_in_place(|| loaded.read_tables(&new, |table| changed.iter().any(|name| name == table)));
            config = new;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_alarm_comes_at_the_warning_time_and_stays_until_the_certificate_is_renewed() {
        let time = |text: &str| format!("{text}T12:00:00Z").parse::<Time>().unwrap();
        let messages = |expiries: &Expiries, now| -> Vec<_> {
            let alarms = expiries.alarms(Config::default().certificates.warning, time(now));
            alarms.into_iter().map(|(_, text)| text.message).collect()
        };
        let mut expiries = Expiries::default();
        expiries.add("mqtt.ca", "Plant", time("2027-03-31"));
        assert!(messages(&expiries, "2027-02-28").is_empty());
        let expected = "the certificate \"Plant\" (mqtt.ca) expires on 2027-03-31 at 12:00 UTC";
        assert_eq!(messages(&expiries, "2027-03-01"), [expected]);
        assert_eq!(messages(&expiries, "2027-04-01"), [expected.replace("expires", "expired")]);

        expiries.add("mqtt.ca", "Plant", time("2037-03-31"));
        expiries.add(REVOCATION_LIST, "Plant", time("2027-04-03"));
        assert!(messages(&expiries, "2027-04-01").is_empty());
        assert_eq!(messages(&expiries, "2027-04-02").len(), 1);
    }
}
