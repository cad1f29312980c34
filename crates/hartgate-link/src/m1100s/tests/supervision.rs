//! What the gateway notices and reports: sources without a value, changed sources, and a module outside its network.

use hartgate_assets::wireless::{Joining, Network, Progress};
use hartgate_proto::{Frame, MasterRole, UniqueAddress, command::*};
use tokio::{io::AsyncWriteExt, sync::mpsc::Receiver};

use super::*;

fn mirroring(sources: &[&str]) -> impl FnOnce(&mut M1100sSettings) {
    |settings| settings.board.variables = sources.iter().map(|source| source.parse().unwrap()).collect()
}

async fn joined() -> Rig {
    Rig::on(Arc::default(), Module::commissioned(), |settings| settings.request_gap = seconds(0.005)).await
}

fn join(rig: &Rig, join_key: Option<JoinKey>, joining: Joining) -> Receiver<Progress> {
    let network = Network { join_key, network_id: None, network_tag: None, joining, wait: seconds(900.0) };
    let caller = Caller::anonymous(Origin::Rest, Role::Engineer, None);
    rig.gateway.wireless.commission(&caller, &rig.device(), network.plan(&rig.device()).unwrap()).unwrap()
}

/// The join states that were reported, and the last words.
async fn outcome(mut progress: Receiver<Progress>) -> (Vec<&'static str>, String) {
    let mut states = Vec::new();
    loop {
        match progress.recv().await.unwrap() {
            Progress::JoinState(state) => states.push(state),
            Progress::Ended(ended) => {
                return (states, ended.map_or_else(|error| error.to_string(), |()| "done".into()));
            }
            _ => {}
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_mistyped_source_raises_an_alarm_that_names_it() {
    let rig = Rig::with(mirroring(&["LT-101/pv", "LT-1O1/pv"])).await;
    assert_eq!(rig.device().health, Health::MaintenanceRequired);
    let [alarm] = &rig.active_alarms()[..] else { panic!("{:?}", rig.active_alarms()) };
    assert!(
        alarm.starts_with("maintenance_required: RADIO-1 needs maintenance: its variable 1 (LT-1O1/pv)"),
        "{alarm}"
    );
    assert!(alarm.contains("no instrument is called \"LT-1O1\""), "{alarm}");
}

#[tokio::test(start_paused = true)]
async fn a_board_may_have_the_tag_of_its_source() {
    let rig = Rig::with(|settings| settings.board.tag = "LT-101".into()).await;
    assert_eq!(rig.radio(1, "").await.data, input::hex("2d 40800000").unwrap());
    assert_eq!(rig.device().health, Health::Normal);
}

#[tokio::test(start_paused = true)]
async fn a_board_with_the_tag_of_its_source_passes_on_no_replacement_that_is_not_accepted() {
    let engineer = Caller::gateway();
    let rig = Rig::with(|settings| settings.board.tag = "LT-101".into()).await;
    let Gateway { plant, points, inventory, alarms, .. } = &rig.gateway;
    let source = |online| plant.devices_on("loop1").into_iter().find(|device| device.online == online).unwrap();
    let slot = async || ReadVariablesWithStatus::reply(&rig.radio(9, "00").await).unwrap().slots[0];
    let is_bad = async || slot().await.value.is_nan() && slot().await.status.0 == 0x00;
    assert_eq!(points.find("LT-101").unwrap().device(), Some(&source(true).id));
    assert!(alarms.open().iter().all(|alarm| alarm.key.kind != hartgate_assets::alarms::AlarmKind::DuplicateTag));
    let mut spare = Instrument::new(Model::Pressure, 7, "LT-101", 102);
    spare.hold(2.0);
    rig.wire.with_instruments(|all| all[0] = spare);
    sleep(seconds(60.0)).await;
    assert!(is_bad().await);
    inventory.retire(&engineer, &source(false)).await.unwrap();
    assert!(is_bad().await, "its predecessor is retired");
    points.remove_device(&engineer, &points.find("LT-101").unwrap()).await.unwrap();
    assert!(is_bad().await, "it was declined");
    points.install(&engineer, "LT-101", &source(true)).await.unwrap();
    assert_eq!((slot().await.value, slot().await.status.0), (2.0, 0xC0));
}

#[tokio::test(start_paused = true)]
async fn a_new_range_or_source_counts_as_a_change_of_the_board_and_a_restart_does_not() {
    let rig = Rig::new().await;
    let source = rig.gateway.plant.find("LT-101").unwrap();
    let engineer = Caller::anonymous(Origin::Rest, Role::Engineer, None);
    assert_eq!(rig.gateway.commands.send(&engineer, &source, request(44, "2c")).await.unwrap().code.0, 0);
    sleep(seconds(30.0)).await;
    assert_eq!((rig.counter().await, rig.radio(1, "").await.status.bits() & 0x40), (1, 0x40));
    assert!(rig.module_requests(64520).last().unwrap().ends_with("000102"), "the module is told");
    assert_eq!(rig.device().outside_changes, 0, "{}", rig.device().changed_outside);

    let rig = Rig::new().await.restart().await;
    assert_eq!(rig.counter().await, 0);
    rig.stop.cancel();
    sleep(seconds(2.0)).await;
    let rig = Rig::on(rig.store, rig.module, mirroring(&["LT-101/qv", "LT-101/pv"])).await;
    assert_eq!(rig.counter().await, 1);
}

#[tokio::test(start_paused = true)]
async fn a_module_that_asks_for_an_earlier_address_is_reported_once() {
    let (rig, mut far_end) = Rig::without_module(Arc::default(), Module::default(), |_| {}).await;
    let stale = Frame::request(MasterRole::Primary, UniqueAddress::new(0x3D02, 7), &Request::bare(1));
    for _ in 0..2 {
        sleep(seconds(0.3)).await;
        far_end.write_all(&stale.encode(5)).await.unwrap();
    }
    sleep(seconds(2.0)).await;
    let faults = rig.store.events_of(EventKind::EquipmentFault);
    assert!(faults.len() == 1 && faults[0].message.contains("asks for the board at 3d02000007"), "{faults:?}");
}

#[tokio::test(start_paused = true)]
async fn command_48_with_the_present_status_clears_more_status_for_that_master() {
    let rig = Rig::with(mirroring(&["LT-101/pv", "LT-1O1/pv"])).await;
    let status = rig.radio(48, "").await;
    assert_eq!(status.status.bits() & 0x10, 0x10);
    let wrong = rig.radio(48, &"00".repeat(14)).await;
    assert_eq!((wrong.code.0, wrong.status.bits() & 0x10), (14, 0x10));
    assert_eq!(rig.radio(48, &hex::encode(status.data)).await.code.0, 0);
    assert_eq!(rig.radio(1, "").await.status.bits() & 0x10, 0);
    assert_eq!(rig.send(Origin::HartIp, 1, "").await.unwrap().status.bits() & 0x10, 0x10);
    rig.wire.with_instruments(|all| all[0].set_silent(true));
    sleep(seconds(10.0)).await;
    assert_eq!(rig.radio(1, "").await.status.bits() & 0x10, 0x10, "the status has changed again");
}

#[tokio::test(start_paused = true)]
async fn leaving_the_network_raises_an_alarm_and_a_row_until_it_has_joined_again() {
    let rig = joined().await;
    assert_eq!(rig.active_alarms(), [] as [String; 0]);
    rig.module.with_memory(|memory| {
        memory.network_id = 1;
        memory.join_state = JoinState::SEARCHING;
    });
    sleep(seconds(5.0)).await;
    assert_eq!(rig.active_alarms(), ["not_joined: RADIO-1 has left its wireless network"]);
    rig.module.with_memory(|memory| memory.network_id = Module::NETWORK_ID);
    sleep(seconds(20.0)).await;
    assert_eq!(rig.active_alarms(), [] as [String; 0]);
    let rows: Vec<_> = rig.store.events_of(EventKind::JoinChanged).into_iter().map(|row| row.message).collect();
    assert!(rows.ends_with(
        &["RADIO-1 has left its wireless network", "RADIO-1 has joined its wireless network"].map(String::from)
    ));
}

#[tokio::test(start_paused = true)]
async fn a_search_without_end_raises_an_alarm_and_switching_it_off_clears_that() {
    let module = Module::commissioned();
    module.with_memory(|memory| memory.network_id = 1);
    let rig = Rig::on(Arc::default(), module, |settings| settings.join_timeout = seconds(70.0)).await;
    assert_eq!(rig.active_alarms(), [] as [String; 0]);
    sleep(seconds(20.0)).await;
    assert!(rig.active_alarms()[0].starts_with("not_joined: RADIO-1 cannot join"));
    assert_eq!(outcome(join(&rig, None, Joining::Off)).await.1, "done");
    sleep(seconds(80.0)).await;
    assert_eq!(rig.active_alarms(), [] as [String; 0]);
}

#[tokio::test(start_paused = true)]
async fn a_wrong_key_is_reported_soon_and_in_few_lines() {
    let rig = joined().await;
    let started = now();
    let (states, last) = outcome(join(&rig, Some(JoinKey([9; 16])), Joining::Now)).await;
    assert!(last.ends_with("check the join key") && now() < started + seconds(60.0), "{last}");
    assert!(states.len() <= 3 && !states.contains(&"operational"), "{states:?}");
    assert!(rig.active_alarms()[0].ends_with("(check the join key)"));
}

#[tokio::test(start_paused = true)]
async fn the_state_in_the_old_network_is_not_taken_for_a_join() {
    let rig = joined().await;
    // The module takes its time to leave: its state is put back whenever command 771 has changed it.
    let module = rig.module.clone();
    let staying = tokio::spawn(async move {
        loop {
            module.with_memory(|memory| memory.join_state = JoinState::OPERATIONAL);
            sleep(Duration::from_millis(1)).await;
        }
    });
    let (states, last) = outcome(join(&rig, Some(JoinKey([9; 16])), Joining::Now)).await;
    staying.abort();
    assert!(states.is_empty() && last.contains("has not left its present network"), "{states:?} {last}");
}

#[tokio::test(start_paused = true)]
async fn a_module_that_falls_silent_ends_the_wait_with_the_channels_reason() {
    let rig = joined().await;
    let progress = join(&rig, Some(JoinKey([9; 16])), Joining::Now);
    sleep(seconds(1.0)).await;
    rig.module.set_silent(true);
    assert!(outcome(progress).await.1.contains("is not known: the module does not answer"));
}

#[tokio::test(start_paused = true)]
async fn a_write_that_waits_for_its_turn_when_the_channel_stops_was_not_sent() {
    let rig = Rig::new().await;
    rig.send(Origin::Rest, 774, "").await.unwrap();
    let stop = async {
        sleep(seconds(1.0)).await;
        rig.stop.cancel();
    };
    let (answer, ()) = tokio::join!(rig.send(Origin::Rest, 773, "0001"), stop);
    assert_eq!(answer, Err(CommandError::NotSent("the channel has stopped".into())));
}
