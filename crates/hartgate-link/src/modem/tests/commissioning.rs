//! A commissioning job's share of a loop.

use hartgate_assets::{
    commissioning::{Choice, ItemState, JobState, Scope, Source},
    instrument_list::InstrumentList,
};

use super::*;

/// One read before, five writes, and four reads that check them.
const REQUESTS_PER_INSTRUMENT: usize = 10;

#[tokio::test(start_paused = true)]
async fn a_job_takes_most_of_the_wire_and_no_value_turns_stale() {
    for count in [3, 15] {
        let new = (1..=count).map(|id| Instrument::new(Model::Pressure, 7, "", id.into()).at(id));
        let bench = Bench::with(Loop::new(new.collect()), |_| {}).await;
        let Gateway { plant, hierarchy, commissioning, .. } = &bench.gateway;
        let is_read =
            |_: &Bench| plant.devices().iter().filter(|device| device.is_settled()).count() == usize::from(count);
        bench.within(600.0, is_read).await;
        sleep(seconds(60.0)).await;
        let rows: String = (1..=count).map(|id| format!("PT-{id},Line {id},{id},0-100 psi,2\n")).collect();
        let list =
            InstrumentList::read(format!("Tag,Service,Poll address,Range,Damping\n{rows}").as_bytes(), None, None);
        hierarchy.replace_list(&engineer(0), list.unwrap().entries).await.unwrap();

        bench.wire.reset_report();
        let started = now();
        let scope = Scope { source: Source::List, area: None, other_types: false };
        let id = commissioning.start(&engineer(0), scope, Choice::default()).await.unwrap().id;
        while commissioning.get(id).unwrap().state == JobState::Running {
            for device in plant.devices() {
                assert_ne!(device.variable(VariableName::Pv).unwrap().condition(), Condition::Stale);
            }
            sleep(seconds(0.1)).await;
        }
        assert_eq!(commissioning.get(id).unwrap().count(ItemState::Done), usize::from(count));
        let report = bench.wire.report();
        let share = (REQUESTS_PER_INSTRUMENT * usize::from(count)) as f64 / report.requests as f64;
        println!("{count} instruments: {:?}, {} requests", now() - started, report.requests);
        // Other clients get two turns in three.
        assert!(share > 0.75 && report.out_of_turn == 0, "{report:?}");
    }
}
