use chrono::NaiveDate;
use hartgate_proto::{
    Address, AddressError, Character, DamagedFrame, Date, Deframer, Descriptor, DeviceStatus, ExtendedStatus, Frame,
    FrameError, FrameKind, Layout, LongTag, MOST_PREAMBLES, Message, Octets, Pace, Packed, PollAddress, PollAddresses,
    ProcessStatus, Reply, Request, ResponseCode, Seat, Tag, TextError, Ticks, TooLong, U24, UniqueAddress, UnitCode,
    VariableStatus, character_time, printable, serde_as_text, widen,
};
use serde::Serialize;
use std::error::Error;
use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::str::FromStr;
use std::time::Duration;

const _: fn(PollAddress) -> Address = Address::Short;
const _: fn(UniqueAddress) -> Address = Address::Long;
variants!(Address: Short, Long);
const _: fn(String) -> AddressError = AddressError::Poll;
const _: fn(String) -> AddressError = AddressError::Backwards;
const _: fn(String) -> AddressError = AddressError::Unique;
variants!(AddressError: Poll, Backwards, Unique);
all_fields!(Character { byte: u8, intact: bool });
all_fields!(DamagedFrame { frame: Frame, error: ResponseCode });
const _: fn(NaiveDate) -> Option<Date> = Date::new;
const _: fn(Date) -> Option<NaiveDate> = Date::get;
const _: fn(&mut Deframer, Character) -> Option<Result<Frame, DamagedFrame>> = Deframer::push;
const _: fn(&Deframer) -> bool = Deframer::in_frame;
const _: fn(&mut Deframer) -> bool = Deframer::abandon;
const _: fn(Descriptor) -> Packed<12> = |value| value;
const _: DeviceStatus = DeviceStatus::PER_MASTER;
const _: DeviceStatus = DeviceStatus::MALFUNCTION;
const _: DeviceStatus = DeviceStatus::CONFIGURATION_CHANGED;
const _: DeviceStatus = DeviceStatus::COLD_START;
const _: DeviceStatus = DeviceStatus::MORE_STATUS_AVAILABLE;
const _: DeviceStatus = DeviceStatus::LOOP_CURRENT_FIXED;
const _: DeviceStatus = DeviceStatus::LOOP_CURRENT_SATURATED;
const _: DeviceStatus = DeviceStatus::NON_PRIMARY_OUT_OF_LIMITS;
const _: DeviceStatus = DeviceStatus::PRIMARY_OUT_OF_LIMITS;
const _: fn(&DeviceStatus) -> u8 = DeviceStatus::bits;
const _: fn(DeviceStatus) -> Vec<String> = DeviceStatus::names;
const _: ExtendedStatus = ExtendedStatus::MAINTENANCE_REQUIRED;
const _: ExtendedStatus = ExtendedStatus::DEVICE_VARIABLE_ALERT;
const _: ExtendedStatus = ExtendedStatus::CRITICAL_POWER_FAILURE;
const _: ExtendedStatus = ExtendedStatus::FAILURE;
const _: ExtendedStatus = ExtendedStatus::OUT_OF_SPECIFICATION;
const _: ExtendedStatus = ExtendedStatus::FUNCTION_CHECK;
const _: fn(&ExtendedStatus) -> u8 = ExtendedStatus::bits;
const _: fn(ExtendedStatus) -> Vec<String> = ExtendedStatus::names;
public_fields!(Frame { kind: FrameKind, seat: Seat, bursting: bool, address: Address });
fn frame_request(seat: Seat, address: impl Into<Address>, request: &Request) -> Frame {
    Frame::request(seat, address, request)
}
const _: fn(Seat, UniqueAddress, u16, &Reply) -> Frame = Frame::burst;
const _: fn(&Frame, &Reply) -> Frame = Frame::answer;
const _: fn(&Frame) -> u16 = Frame::command;
const _: fn(&Frame) -> &[u8] = Frame::payload;
const _: fn(&Frame) -> Option<Request> = Frame::to_request;
const _: fn(&Frame) -> Option<Reply> = Frame::to_reply;
const _: fn(&Frame, &Frame) -> bool = Frame::answers;
const _: fn(&Frame, u8) -> Vec<u8> = Frame::encode;
const _: fn(&Frame, &mut Vec<u8>) = Frame::write_unchecked;
const _: fn(&[u8]) -> Result<Frame, FrameError> = Frame::decode;
const _: fn(&mut &[u8]) -> Result<Frame, FrameError> = Frame::read_unchecked;
const _: fn(u8) -> FrameError = FrameError::Delimiter;
const _: fn(usize) -> FrameError = FrameError::Trailing;
const _: fn(u8, u8) -> FrameError = |found, expected| FrameError::Checksum { found, expected };
variants!(FrameError: Delimiter, Cut, Trailing, Checksum);
variants!(FrameKind: Burst, Request, Reply);
const _: fn(&LongTag) -> Option<String> = LongTag::text;
const _: u8 = MOST_PREAMBLES;
const _: fn(Message) -> Packed<24> = |value| value;
const _: fn(Vec<u8>) -> Octets = Octets;
const _: fn(&Pace, &Frame) -> Duration = Pace::first;
const _: fn(Duration) -> Duration = Pace::again;
const _: fn(&mut Pace, &Frame, Option<Duration>) = Pace::learn;
fn packed_text<const N: usize>(this: &Packed<N>) -> Option<String> {
    Packed::text(this)
}
const _: PollAddress = PollAddress::ZERO;
const _: fn(PollAddress) -> u8 = PollAddress::get;
const _: PollAddresses = PollAddresses::ALL;
const _: fn(PollAddresses, PollAddress) -> bool = PollAddresses::contains;
fn poll_addresses_iter(this: PollAddresses) -> impl Iterator<Item = PollAddress> {
    PollAddresses::iter(this)
}
variants!(ProcessStatus: Bad, PoorAccuracy, Fixed, Good);
all_fields!(Reply { code: ResponseCode, status: DeviceStatus, data: Vec<u8> });
const _: fn(Vec<u8>) -> Reply = Reply::success;
const _: fn(ResponseCode) -> Reply = Reply::error;
const _: fn(Reply, DeviceStatus) -> Reply = Reply::with_status;
const _: fn(u16, &[u8]) -> Result<Request, TooLong> = Request::new;
const _: fn(u16) -> Request = Request::bare;
const _: fn(&Request) -> u16 = Request::command;
const _: fn(&Request) -> &[u8] = Request::data;
const _: fn(u8) -> ResponseCode = ResponseCode;
const _: ResponseCode = ResponseCode::SUCCESS;
const _: ResponseCode = ResponseCode::INVALID_SELECTION;
const _: ResponseCode = ResponseCode::TOO_LARGE;
const _: ResponseCode = ResponseCode::TOO_SMALL;
const _: ResponseCode = ResponseCode::TOO_FEW_BYTES;
const _: ResponseCode = ResponseCode::DEVICE_ERROR;
const _: ResponseCode = ResponseCode::WRITE_PROTECTED;
const _: ResponseCode = ResponseCode::SET_TO_NEAREST;
const _: ResponseCode = ResponseCode::ACCESS_RESTRICTED;
const _: ResponseCode = ResponseCode::TRUNCATED;
const _: ResponseCode = ResponseCode::BUSY;
const _: ResponseCode = ResponseCode::DELAY_INITIATED;
const _: ResponseCode = ResponseCode::DELAY_RUNNING;
const _: ResponseCode = ResponseCode::DELAY_DEAD;
const _: ResponseCode = ResponseCode::DELAY_CONFLICT;
const _: ResponseCode = ResponseCode::NOT_IMPLEMENTED;
const _: ResponseCode = ResponseCode::CHECKSUM_ERROR;
const _: ResponseCode = ResponseCode::PARITY_ERROR;
const _: fn(ResponseCode) -> bool = ResponseCode::is_communication_error;
const _: fn(ResponseCode) -> bool = ResponseCode::is_warning;
const _: fn(ResponseCode) -> bool = ResponseCode::succeeded;
const _: fn(ResponseCode) -> bool = ResponseCode::is_passing;
const _: fn(ResponseCode) -> bool = ResponseCode::is_busy;
const _: fn(ResponseCode) -> bool = ResponseCode::is_delayed;
const _: fn(ResponseCode, u16) -> &'static str = ResponseCode::meaning;
variants!(Seat: Primary, Secondary);
const _: fn(Seat) -> Seat = Seat::other;
const _: fn(Tag) -> Packed<6> = |value| value;
const _: fn(usize, usize) -> TextError = |found, most| TextError::TooLong { found, most };
const _: fn(char) -> TextError = TextError::NotPacked;
const _: fn(char) -> TextError = TextError::NotLatin1;
variants!(TextError: TooLong, NotPacked, NotLatin1);
const _: fn(u32) -> Ticks = Ticks;
const _: fn(Duration) -> Option<Ticks> = Ticks::new;
const _: fn(Ticks) -> Duration = Ticks::get;
all_fields!(TooLong { found: usize, most: usize });
const _: fn(u32) -> Option<U24> = U24::new;
const _: fn(u32) -> U24 = U24::truncate;
const _: fn(U24) -> u32 = U24::get;
const _: UniqueAddress = UniqueAddress::BROADCAST;
const _: fn([u8; 5]) -> UniqueAddress = UniqueAddress::from_wire;
const _: fn(u16, u32) -> UniqueAddress = UniqueAddress::new;
const _: fn(UniqueAddress) -> [u8; 5] = UniqueAddress::bytes;
const _: fn(u8) -> UnitCode = UnitCode;
const _: UnitCode = UnitCode::MILLIAMPERE;
const _: UnitCode = UnitCode::PERCENT;
const _: UnitCode = UnitCode::NOT_USED;
const _: UnitCode = UnitCode::NONE;
const _: UnitCode = UnitCode::UNKNOWN;
const _: fn(UnitCode, Option<u8>) -> Option<&'static str> = UnitCode::symbol;
const _: fn(u8) -> VariableStatus = VariableStatus;
const _: VariableStatus = VariableStatus::GOOD;
const _: VariableStatus = VariableStatus::POOR;
const _: VariableStatus = VariableStatus::FIXED;
const _: VariableStatus = VariableStatus::BAD;
const _: VariableStatus = VariableStatus::NOT_USED;
const _: fn(VariableStatus) -> ProcessStatus = VariableStatus::process;
const _: fn(u32) -> Duration = character_time;
const _: fn(&str) -> String = printable;
const _: fn(f32) -> f64 = widen;
implements!(
    [Copy + Debug + Display + Eq + From<PollAddress> + From<UniqueAddress> + Hash + Send + Serialize + Sync] for
    Address
);
implements!([Clone + Eq + Error + Send + Sync] for AddressError, TextError);
implements!([Copy + Debug + Eq + From<u8> + Send + Sync] for Character);
implements!([Clone + Debug + Eq + Send + Sync] for DamagedFrame, Frame);
implements!([Copy + Debug + Default + Eq + Layout + Send + Serialize + Sync] for Date, U24);
implements!([Debug + Default + Send + Sync] for Deframer, Pace);
implements!(
    [Copy + Debug + Default + Eq + Hash + Layout + Send + Serialize + Sync] for
    DeviceStatus, ExtendedStatus
);
implements!([Copy + Eq + Error + Send + Sync] for FrameError, TooLong);
implements!([Copy + Debug + Eq + Send + Serialize + Sync] for FrameKind);
implements!(
    [Copy + Debug + Default + Eq + FromStr + Hash + Layout + Send + Serialize + Sync] for
    LongTag, Packed<6>
);
implements!([Clone + Debug + Default + Eq + Layout + Send + Serialize + Sync] for Octets);
implements!(
    [Copy + Debug + Default + Display + FromStr + Hash + Ord + Send + Serialize + Sync + TryFrom<u8> + serde::de::DeserializeOwned] for
    PollAddress
);
implements!(
    [Copy + Debug + Display + Eq + From<PollAddress> + FromStr + Send + Serialize + Sync + serde::de::DeserializeOwned] for
    PollAddresses
);
implements!([Copy + Debug + Eq + Send + Sync] for ProcessStatus);
implements!([Clone + Debug + Default + Eq + Send + Sync] for Reply);
implements!([Clone + Debug + Eq + Hash + Layout + Send + Sync] for Request);
implements!([Copy + Debug + Default + Display + Eq + Hash + Layout + Send + Serialize + Sync] for ResponseCode);
implements!([Copy + Debug + Display + Eq + Hash + Send + Serialize + Sync] for Seat);
implements!([Copy + Debug + Default + Layout + Ord + Send + Serialize + Sync] for Ticks);
implements!(
    [Copy + Debug + Display + FromStr + Hash + Layout + Ord + Send + Serialize + Sync + serde::de::DeserializeOwned] for
    UniqueAddress
);
implements!([Copy + Debug + Eq + Hash + Layout + Send + Serialize + Sync] for UnitCode, VariableStatus);
