//! `/metrics`, in Prometheus's text format.

use std::{fmt::Write, sync::Arc};

use axum::{extract::State, http::header, response::IntoResponse};
use hartgate_assets::{alarms::AlarmKind, gateway::Gateway};
use hartgate_core::{
    channel::Channel,
    device::{Device, Health, Quality, Traffic},
};
use hartgate_proto::printable;
use utoipa_axum::routes;

use super::Routes;
use crate::{Api, access::Viewer};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(metrics))
}

/// The metrics, for Prometheus
#[utoipa::path(get, path = "/metrics", tag = "gateway",
    responses((status = 200, description = "Prometheus's text format", content_type = "text/plain", body = String)))]
async fn metrics(_: Viewer, State(api): State<Api>) -> impl IntoResponse {
    let mut page = Exposition::default();
    let gateway = &api.gateway;
    page.family("build_info", "The gateway's version.").sample(&[("version", env!("CARGO_PKG_VERSION"))], 1.0);
    write_channels(&mut page, &gateway.plant.channels());
    write_devices(&mut page, &gateway.plant.devices());
    write_alarms(&mut page, gateway);
    page.family("database_writable", "1 while the audit trail can be stored.")
        .sample(&[], gateway.audit.fault().is_none());
    if let Ok(head) = gateway.audit.head().await {
        page.family("audit_rows_total", "Rows ever added to the audit trail.").sample(&[], head.id as f64);
    }
    for (metric, number) in gateway.metrics.read() {
        page.family(metric.name, metric.help).sample(metric.label.as_slice(), number as f64);
    }
    for (metric, series) in gateway.metrics.series() {
        for (labels, number) in series {
            let labels: Vec<_> = labels.iter().map(|(key, text)| (*key, text.as_str())).collect();
            page.family(metric.name, metric.help).sample(&labels, number as f64);
        }
    }
    ([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], page.text)
}

fn write_channels(page: &mut Exposition, channels: &[Arc<Channel>]) {
    page.family("channel_info", "A channel's kind and port.");
    for channel in channels {
        page.sample(&[("channel", &channel.name), ("kind", channel.kind), ("port", &channel.port)], 1.0);
    }
    let mut per_channel = |name, help, read: fn(&Channel) -> f64| {
        page.family(name, help);
        for channel in channels {
            page.sample(&[("channel", &channel.name)], read(channel));
        }
    };
    per_channel("channel_up", "1 while the channel's port is open.", |channel| channel.up.into());
    per_channel("channel_queue_length", "Clients' commands that wait for the wire.", |channel| channel.queue as f64);
    per_channel("channel_requests_total", "Requests that the gateway sent.", |channel| channel.traffic.requests as f64);
    per_channel("channel_transactions_total", "Requests that got a reply.", |channel| channel.traffic.replies as f64);
    per_channel(
        "channel_wire_busy_seconds_total",
        "Time in which a request of the gateway's held the wire.",
        |channel| channel.traffic.busy_ms as f64 / 1000.0,
    );
    let mut by_kind = |name, help, read: fn(&Traffic) -> Vec<(&'static str, u64)>| {
        page.family(name, help);
        for channel in channels {
            for (kind, count) in read(&channel.traffic) {
                page.sample(&[("channel", &channel.name), ("kind", kind)], count as f64);
            }
        }
    };
    by_kind("channel_errors_total", "Requests without a reply, and damaged frames.", |traffic| {
        vec![("unanswered", traffic.unanswered), ("damaged", traffic.damaged)]
    });
    by_kind("channel_overheard_frames_total", "Another master's frames, and burst frames.", |traffic| {
        vec![("request", traffic.other_requests), ("reply", traffic.other_replies), ("burst", traffic.bursts)]
    });
}

fn write_devices(page: &mut Exposition, devices: &[Arc<Device>]) {
    let with_ids: Vec<_> = devices.iter().map(|device| (device, device.id.to_string())).collect();
    page.family("device_info", "An instrument's tag and channel.");
    for (device, id) in &with_ids {
        page.sample(&[("device", id), ("tag", &device.label()), ("channel", &device.channel)], 1.0);
    }
    page.family("device_online", "1 while the instrument answers.");
    for (device, id) in &with_ids {
        page.sample(&[("device", id)], device.online);
    }
    page.family("device_unanswered_total", "Requests that the instrument did not answer.");
    for (device, id) in &with_ids {
        page.sample(&[("device", id)], device.traffic.unanswered as f64);
    }
    page.family("devices", "Instruments in each NE 107 state.");
    for health in Health::ALL {
        page.count(&[("health", health.as_str())], devices.iter().filter(|device| device.health == *health));
    }
    page.family("variables", "Values of each quality.");
    for quality in Quality::ALL {
        let variables = devices.iter().flat_map(|device| device.variables());
        page.count(&[("quality", quality.as_str())], variables.filter(|(_, variable)| variable.quality() == *quality));
    }
}

fn write_alarms(page: &mut Exposition, gateway: &Gateway) {
    let open = gateway.alarms.open();
    page.family("alarms_active", "Alarms whose cause persists.");
    for kind in AlarmKind::ALL {
        let active = open.iter().filter(|alarm| alarm.key.kind == *kind && alarm.is_active());
        page.count(&[("kind", kind.as_str())], active);
    }
    let waiting = open.iter().filter(|alarm| alarm.acknowledged.is_none() && alarm.shelved.is_none());
    page.family("alarms_unacknowledged", "Alarms that wait for an operator.").count(&[], waiting);
}

#[derive(Default)]
struct Exposition {
    text: String,
    family: &'static str,
}

impl Exposition {
    /// Starts a metric family, unless it is already the current one. The samples that follow belong to it.
    fn family(&mut self, name: &'static str, help: &str) -> &mut Self {
        if self.family != name {
            self.family = name;
            let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
            writeln!(self.text, "# HELP hartgate_{name} {help}\n# TYPE hartgate_{name} {kind}").ok();
        }
        self
    }

    fn sample(&mut self, labels: &[(&str, &str)], value: impl Into<f64>) {
        let escaped = |text: &str| printable(text).replace('\\', r"\\").replace('"', "\\\"");
        let labels: Vec<_> = labels.iter().map(|(key, text)| format!("{key}=\"{}\"", escaped(text))).collect();
        let labels = if labels.is_empty() { String::new() } else { format!("{{{}}}", labels.join(",")) };
        writeln!(self.text, "hartgate_{}{labels} {}", self.family, value.into()).ok();
    }

    fn count(&mut self, labels: &[(&str, &str)], items: impl Iterator) {
        self.sample(labels, items.count() as f64);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escapes_label_values_and_writes_each_family_header_once() {
        let mut page = Exposition::default();
        page.family("x_total", "Things.").sample(&[("tag", "a\"} 1\nb\\")], 2.0);
        page.family("x_total", "Things.").sample(&[], 3.0);
        let samples = "hartgate_x_total{tag=\"a\\\"} 1\u{FFFD}b\\\\\"} 2\nhartgate_x_total 3\n";
        assert_eq!(page.text, format!("# HELP hartgate_x_total Things.\n# TYPE hartgate_x_total counter\n{samples}"));
    }
}
