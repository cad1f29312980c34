//! Commissions 60 new instruments on 20 loops at 1200 bit/s, and compares the time with what one loop's wire needs.

use std::{
    thread::sleep,
    time::{Duration, Instant},
};

use hartgate_proto::{LongTag, Request, UnitCode, command::*};
use hartgate_sim::{Instrument, Loop, Model};
use serde_json::json;

use crate::harness::{Gateway, Wired};

const LOOPS: u32 = 20;
const INSTRUMENTS_PER_LOOP: u8 = 3;
/// Eleven bits at 1200 bit/s.
const CHARACTER: Duration = Duration::from_nanos(9_166_667);
/// The characters of a transaction besides its data: twice five preambles and nine bytes of a long frame, the two
/// status bytes, and the link grant time.
const OVERHEAD: usize = 2 * (5 + 9) + 2 + 8;
const PSI: UnitCode = UnitCode(6);

fn new_instrument(loop_number: u32, poll_address: u8) -> Instrument {
    Instrument::new(Model::Pressure, 7, "", 10 * loop_number + u32::from(poll_address)).at(poll_address)
}

/// The wire's time for one instrument's five writes, and for the four reads that check them.
fn time_for_one() -> Duration {
    let writes = [
        WriteUnit::request(&UnitOnly { unit: PSI }),
        WriteRange::request(&Range { unit: PSI, upper: 100.0, lower: 0.0 }),
        WriteDamping::request(&Damping { damping: 2.0 }),
        WriteLongTag::request(&LongTagOnly { long_tag: LongTag::default() }),
        WriteTag::request(&TagDescriptorDate::default()),
    ];
    let reads = [ReadPrimaryVariable::NUMBER, ReadOutput::NUMBER, ReadLongTag::NUMBER, ReadTag::NUMBER];
    let mut instrument = new_instrument(0, 1);
    let characters = |request: Request| {
        OVERHEAD + request.data().len() + instrument.local_write(&request, Instant::now()).data.len()
    };
    CHARACTER * writes.into_iter().chain(reads.map(Request::bare)).map(characters).sum::<usize>() as u32
}

pub(crate) fn run() {
    let addresses = 1..=INSTRUMENTS_PER_LOOP;
    let mut config = String::new();
    let mut list = String::from("Tag,Service,Channel,Poll address,Range,Damping\n");
    let mut loops = Vec::new();
    for number in 1..=LOOPS {
        let wired = Wired::serving(Loop::new(addresses.clone().map(|at| new_instrument(number, at)).collect()));
        config += &format!("[[channel]]\nname = \"loop{number}\"\nport = {:?}\npoll_addresses = \"1-3\"\n", wired.port);
        for address in addresses.clone() {
            list += &format!("PT-{number}0{address},Line {number},loop{number},{address},0-100 psig,2\n");
        }
        loops.push(wired);
    }
    let total = loops.len() * addresses.count();
    let gateway = Gateway::start_with(&config, &["run", "--anonymous", "engineer"]);
    let rest = gateway.rest();
    let is_settled = |device: &&serde_json::Value| device["settled"] == true;
    while rest.items("devices").iter().filter(is_settled).count() < total {
        sleep(Duration::from_secs(1));
    }
    rest.send("PUT", "instrument-list", list).ok();
    loops.iter().for_each(|wired| wired.wire.reset_report());

    let start = Instant::now();
    rest.post("instrument-list/apply", json!({"write": true})).ok();
    let job = rest.item_when("commissioning-jobs", |job| job["state"] != "running");
    let took = start.elapsed();
    assert_eq!(job["done"], total, "{job}");
    let needed = time_for_one() * INSTRUMENTS_PER_LOOP.into();
    let reports: Vec<_> = loops.iter().map(|wired| wired.wire.report()).collect();
    println!(
        "{total} instruments on {LOOPS} loops in {took:.1?}, of which the busiest loop's wire needs {needed:.1?}: \
         {:.2} times; at most {} requests on a loop, and {} out of turn in all",
        took.div_duration_f64(needed),
        reports.iter().map(|report| report.requests).max().unwrap(),
        reports.iter().map(|report| report.out_of_turn).sum::<u64>(),
    );
}
