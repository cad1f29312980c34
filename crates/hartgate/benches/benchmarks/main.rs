//! Measures the figures in `docs/performance.md` on the release binary: `cargo bench --bench benchmarks [AREA...]`.

mod commissioning;
mod dashboard;
mod descriptions;
mod faults;
mod growth;
mod habits;
#[expect(dead_code, unused_imports, reason = "the tests use the rest")]
#[path = "../../../../tests/harness/mod.rs"]
mod harness;
mod hartip;
mod latency;
mod list_preview;
mod loops;
mod m1100s;
mod modbus;
mod mqtt;
mod opcua;
mod points;
mod process;
mod promises;
mod records;
mod remote_io;
mod rest;
mod scale;
mod soak;
mod twin;

use std::time::{Duration, Instant};

const AREAS: &[(&str, fn())] = &[
    ("commissioning", commissioning::run),
    ("dashboard", dashboard::run),
    ("descriptions", descriptions::run),
    ("faults", faults::wire),
    ("fuzz", faults::fuzz),
    ("growth", growth::run),
    ("habits", habits::run),
    ("hartip", hartip::run),
    ("latency", latency::run),
    ("list_preview", list_preview::run),
    ("loops", loops::run),
    ("m1100s", m1100s::run),
    ("modbus", modbus::run),
    ("mqtt", mqtt::run),
    ("opcua", opcua::run),
    ("points", points::run),
    ("promises", promises::run),
    ("records", records::run),
    ("remote_io", remote_io::run),
    ("rest", rest::run),
    ("scale", scale::run),
    ("soak", soak::run),
];

fn main() {
    // `cargo test --all-targets` runs this too, without `--bench`, and must not wait for minutes.
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let wanted: Vec<&String> = arguments.iter().filter(|argument| !argument.starts_with('-')).collect();
    for (name, run) in AREAS.iter().filter(|_| arguments.iter().any(|argument| argument == "--bench")) {
        if wanted.is_empty() || wanted.iter().any(|wanted| wanted == name) {
            println!("\n## {name}");
            run();
        }
    }
}

/// The time that this share of all is at or under.
fn percentile(times: &mut [Duration], share: f64) -> Duration {
    times.sort_unstable();
    times[((times.len() as f64 * share).ceil() as usize).clamp(1, times.len()) - 1]
}

/// Of eleven GETs, until the last byte.
fn median_time(rest: &harness::Client, path: &str) -> Duration {
    let mut times = [(); 11].map(|()| {
        let start = Instant::now();
        let mut response = rest.open("GET", path, &[]).unwrap();
        assert_eq!(response.status(), 200, "{path}");
        std::io::copy(&mut response.body_mut().as_reader(), &mut std::io::sink()).unwrap();
        start.elapsed()
    });
    percentile(&mut times, 0.5)
}
