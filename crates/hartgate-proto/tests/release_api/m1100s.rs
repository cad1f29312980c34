use hartgate_proto::command::{
    BurstConfiguration, EventSummary, HalfStatus, Indication, JoinKey, JoinMode, JoinState, PowerSettings,
};
use hartgate_proto::m1100s::{
    BAUD, DEADLINE, Module, ModuleAction, ModuleMemory, PAYLOAD, RTS_LEAD, Route, StatusStore, Timing, Uart,
    UartAction, room, route,
};
use hartgate_proto::master::Outcome;
use hartgate_proto::{Address, Character, DamagedFrame, DeviceStatus, Frame, LongTag, Reply, Request, Seat, TooLong};
use std::fmt::Debug;
use std::time::{Duration, Instant};

const _: u32 = BAUD;
const _: Duration = DEADLINE;
public_fields!(Module<u8> { uart: Uart, memory: ModuleMemory, status: StatusStore<u8> });
fn module_new<M: Ord>(memory: ModuleMemory, status: StatusStore<M>, timing: Timing, now: Instant) -> Module<M> {
    Module::new(memory, status, timing, now)
}
fn module_poll<M: Ord>(this: &mut Module<M>, now: Instant) -> ModuleAction {
    Module::poll(this, now)
}
fn module_send<M: Ord>(this: &mut Module<M>, request: &Request, now: Instant) -> Result<(), TooLong> {
    Module::send(this, request, now)
}
const _: fn(Vec<u8>) -> ModuleAction = ModuleAction::Transmit;
const _: fn(Reply) -> ModuleAction = ModuleAction::Connected;
const _: fn(Request) -> ModuleAction = ModuleAction::Asked;
const _: fn(Outcome) -> ModuleAction = ModuleAction::Done;
const _: fn(Instant) -> ModuleAction = ModuleAction::Wait;
variants!(ModuleAction: Transmit, Connected, Absent, Asked, Damaged, Done, Turn, Wait);
all_fields!(ModuleMemory {
    join_key: JoinKey, network_id: u16, network_tag: LongTag, join_mode: JoinMode, join_state: JoinState,
    signal_dbm: Option<i16>, bursts: [BurstConfiguration; 3], events: EventSummary,
    power: Option<PowerSettings>, write_protected: bool,
});
const _: usize = PAYLOAD;
const _: Duration = RTS_LEAD;
variants!(Route: Module, Board, Restricted);
fn status_store_new<M: Ord>(
    masters: impl IntoIterator<Item = M>,
    local_counter: u16,
    remote_counter: u16,
) -> StatusStore<M> {
    StatusStore::new(masters, local_counter, remote_counter)
}
fn status_store_local<M: Ord>(this: &StatusStore<M>) -> HalfStatus {
    StatusStore::local(this)
}
fn status_store_remote<M: Ord>(this: &StatusStore<M>) -> HalfStatus {
    StatusStore::remote(this)
}
fn status_store_merged<M: Ord>(this: &StatusStore<M>) -> HalfStatus {
    StatusStore::merged(this)
}
fn status_store_set_local<M: Ord>(this: &mut StatusStore<M>, bits: HalfStatus) {
    StatusStore::set_local(this, bits)
}
fn status_store_cold_start<M: Ord>(this: &mut StatusStore<M>) {
    StatusStore::cold_start(this)
}
fn status_store_configuration_changed<M: Ord>(this: &mut StatusStore<M>) {
    StatusStore::configuration_changed(this)
}
fn status_store_raise<M: Ord>(this: &mut StatusStore<M>, flags: DeviceStatus) {
    StatusStore::raise(this, flags)
}
fn status_store_report<M: Ord>(this: &mut StatusStore<M>, master: &M) -> DeviceStatus {
    StatusStore::report(this, master)
}
fn status_store_reset_configuration_changed<M: Ord>(this: &mut StatusStore<M>, master: &M) {
    StatusStore::reset_configuration_changed(this, master)
}
fn status_store_receive<M: Ord>(this: &mut StatusStore<M>, indication: Indication) -> Indication {
    StatusStore::receive(this, indication)
}
fn status_store_indication<M: Ord>(this: &mut StatusStore<M>) -> Option<Indication> {
    StatusStore::indication(this)
}
fn status_store_undelivered<M: Ord>(this: &mut StatusStore<M>, indication: Indication) {
    StatusStore::undelivered(this, indication)
}
fn status_store_other_half_restarted<M: Ord>(this: &mut StatusStore<M>) {
    StatusStore::other_half_restarted(this)
}
all_fields!(Timing { request_gap: Duration, frame_gap: Duration });
const _: fn(Seat, Timing, Instant) -> Uart = Uart::new;
const _: fn(&mut Uart, u8) = Uart::set_preambles;
const _: fn(&Uart) -> Duration = Uart::reply_delay;
fn uart_receive(this: &mut Uart, characters: impl IntoIterator<Item = Character>, now: Instant) {
    Uart::receive(this, characters, now)
}
const _: fn(&mut Uart, Instant) -> UartAction = Uart::poll;
const _: fn(&mut Uart, bool, Instant) -> bool = Uart::defers;
const _: fn(&mut Uart, Address, &Request, Instant) -> Result<(), TooLong> = Uart::send;
const _: fn(&mut Uart, &Frame, Reply, Instant) = Uart::answer;
const _: fn(&mut Uart, Instant) = Uart::transmitted;
const _: fn(Vec<u8>) -> UartAction = UartAction::Transmit;
const _: fn(Frame) -> UartAction = UartAction::Request;
const _: fn(Option<DamagedFrame>) -> UartAction = UartAction::Damaged;
const _: fn(Outcome) -> UartAction = UartAction::Done;
const _: fn(Instant) -> UartAction = UartAction::Wait;
variants!(UartAction: Transmit, Request, Damaged, Done, Turn, Wait);
const _: fn(u16) -> usize = room;
const _: fn(u16) -> Route = route;
implements!([Debug + Send + Sync] for Module<u8>, Uart);
implements!([Clone + Debug + Eq + Send + Sync] for ModuleAction, UartAction);
implements!([Clone + Debug + Default + Send + Sync] for ModuleMemory);
implements!([Copy + Debug + Eq + Send + Sync] for Route);
implements!([Clone + Debug + Send + Sync] for StatusStore<u8>);
implements!([Copy + Debug + Send + Sync] for Timing);
