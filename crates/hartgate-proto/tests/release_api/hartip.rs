use hartgate_proto::command::{Command, Identity, SubDeviceIndex};
use hartgate_proto::hartip::{
    DirectPdu, HEADER, Header, LONGEST, LONGEST_BODY, LogRange, Message, MessageError, MessageId, MessageType, PORT,
    ReadRelays, Relays, SessionInitiate, SessionLog, SessionRecord, Status, explain,
};
use hartgate_proto::{DeviceStatus, ExtendedStatus, FrameError, Layout, U24, UniqueAddress};
use serde::Serialize;
use serde_json::Value;
use std::error::Error;
use std::fmt::{Debug, Display};
use std::net::{Ipv4Addr, Ipv6Addr};

all_fields!(DirectPdu<u8> { status: DeviceStatus, extended_status: ExtendedStatus, commands: Vec<u8> });
const _: usize = HEADER;
all_fields!(Header { version: u8, kind: MessageType, id: MessageId, status: Status, sequence: u16 });
const _: fn(u8, MessageId, u16) -> Header = Header::request;
const _: fn(Header, Status) -> Header = Header::response;
const _: fn(Header, &[u8], &mut Vec<u8>) = Header::write;
const _: usize = LONGEST;
const _: usize = LONGEST_BODY;
all_fields!(LogRange { first: u8, count: u8 });
all_fields!(Message<'static> { header: Header, body: &'static [u8] });
fn message_decode<'a>(bytes: &'a [u8]) -> Result<Message<'a>, MessageError> {
    Message::decode(bytes)
}
fn message_read<'a>(input: &mut &'a [u8]) -> Result<Message<'a>, MessageError> {
    Message::read(input)
}
fn message_length(start: &[u8]) -> Option<usize> {
    Message::length(start)
}
fn message_encode<'a>(this: &Message<'a>) -> Vec<u8> {
    Message::encode(this)
}
const _: fn(usize) -> MessageError = MessageError::Length;
const _: fn(usize) -> MessageError = MessageError::Trailing;
const _: fn(u8) -> MessageError = MessageError::Type;
const _: fn(MessageId) -> MessageError = MessageError::Body;
const _: fn(FrameError) -> MessageError = MessageError::Frame;
variants!(MessageError: Cut, Length, Trailing, Type, Body, Frame);
const _: fn(u8) -> MessageId = MessageId;
const _: MessageId = MessageId::SESSION_INITIATE;
const _: MessageId = MessageId::SESSION_CLOSE;
const _: MessageId = MessageId::KEEP_ALIVE;
const _: MessageId = MessageId::TOKEN_PASSING;
const _: MessageId = MessageId::DIRECT;
const _: MessageId = MessageId::READ_AUDIT_LOG;
const _: fn(MessageId) -> &'static str = MessageId::name;
variants!(MessageType: Request, Response, Publish, Error, Nak);
const _: u16 = PORT;
const _: u16 = ReadRelays::DISTRIBUTOR;
const _: fn(&Identity) -> bool = ReadRelays::is_known_to;
all_fields!(Relays { address: UniqueAddress, relays: Vec<U24> });
all_fields!(SessionInitiate { master_type: u8, inactivity_ms: u32 });
all_fields!(SessionLog {
    range: LogRange, started: u64, security_changed: u64, server_status: u16, record_length: u16,
    records: Vec<SessionRecord>,
});
const _: usize = SessionLog::MOST_RECORDS;
all_fields!(SessionRecord {
    ipv4: Ipv4Addr,
    ipv6: Ipv6Addr,
    client_port: u16,
    server_port: u16,
    connected: u64,
    disconnected: u64,
    status: u16,
    first_change_counter: u16,
    last_change_counter: u16,
    published: u32,
    requests: u32,
    responses: u32,
});
const _: u16 = SessionRecord::LENGTH;
const _: u16 = SessionRecord::WRITES;
const _: u16 = SessionRecord::REFUSED;
const _: u16 = SessionRecord::ABORTED;
const _: u16 = SessionRecord::TIMED_OUT;
const _: u16 = SessionRecord::INSECURE;
const _: fn(u8) -> Status = Status;
const _: Status = Status::SUCCESS;
const _: Status = Status::INVALID_SELECTION;
const _: Status = Status::TOO_FEW_BYTES;
const _: Status = Status::SET_TO_NEAREST;
const _: Status = Status::NO_SECURITY;
const _: Status = Status::WRONG_VERSION;
const _: Status = Status::SESSIONS_IN_USE;
const _: Status = Status::ACCESS_RESTRICTED;
const _: Status = Status::INSECURE_SESSION_EXISTS;
const _: fn(Status) -> bool = Status::succeeded;
const _: fn(Status) -> &'static str = Status::meaning;
const _: fn(&[u8]) -> Result<Value, MessageError> = explain;
implements!([Clone + Debug + Eq + Layout + Send + Sync] for DirectPdu<u8>);
implements!([Copy + Debug + Eq + Send + Sync] for Header, Message<'static>);
implements!(
    [Clone + Debug + Layout + PartialEq + Send + Serialize + Sync] for
    LogRange, Relays, SessionInitiate, SessionLog, SessionRecord
);
implements!([Copy + Eq + Error + From<FrameError> + Send + Sync] for MessageError);
implements!([Copy + Debug + Eq + Send + Serialize + Sync] for MessageId, MessageType, Status);
commands! {
    ReadRelays = 128: SubDeviceIndex => Relays;
}
