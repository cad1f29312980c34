use hartgate_proto::command::{
    AcknowledgeEvent, AdditionalStatus, AggregatedReplies, AggregatedReply, AggregatedRequests, AssemblyNumber,
    BatteryLife, BoardStatusChanged, BurstCommand, BurstConfiguration, BurstControl, BurstMessage, BurstPeriod,
    BurstSlots, BurstTrigger, BurstVariables, ChangeCounter, ChannelStatistics, Classifications, ClientStatistics,
    Clock, Command, ControlBurst, ControlEvents, CurrentAndPercent, Damping, DeviceStatistics, DiagnosticId,
    DynamicVariables, Effect, Embedded, EventControl, EventMask, EventNumber, EventRecord, EventSummary, EventTiming,
    FindByLongTag, FindByTag, FindDevice, FixLoopCurrent, FlushDelayedResponses, ForceJoin, HalfStatus, Identity,
    IdentityFields, Indication, IoCapabilities, IoChannel, JoinKey, JoinKeyOnly, JoinMode, JoinState, JoinStateChanged,
    JoinStateOnly, JoinStatus, LockState, LongTagOnly, LoopConfiguration, LoopCurrent, Measurement, MessageOnly,
    ModuleStatusChanged, NetworkId, NetworkTag, Output, PollSubDevice, PowerSettings, Preambles, Protection, Range,
    ReadAdditionalStatus, ReadAggregated, ReadAnalogChannel, ReadAnalogChannelEndpoints, ReadAnalogChannelInformation,
    ReadAnalogChannels, ReadAssemblyNumber, ReadAssignments, ReadBatteryLife, ReadBurstConfiguration, ReadBurstMap,
    ReadChannelStatistics, ReadClassifications, ReadClientStatistics, ReadClock, ReadCommandAction,
    ReadDeviceStatistics, ReadDynamicVariables, ReadEventSummary, ReadIdentity, ReadIoCapabilities, ReadJoinMode,
    ReadJoinStatus, ReadLockState, ReadLongTag, ReadLoopConfiguration, ReadLoopCurrent, ReadMessage,
    ReadModuleDiagnostics, ReadModuleProtection, ReadNetworkId, ReadNetworkTag, ReadNickname, ReadOutput,
    ReadPrimaryVariable, ReadSubDevice, ReadSubDeviceStatistics, ReadSubscription, ReadSynchronousAction, ReadTag,
    ReadTransducer, ReadTrend, ReadTrendConfiguration, ReadTrimGuidelines, ReadTrimPoints, ReadUnitTag,
    ReadVariableInformation, ReadVariables, ReadVariablesAndAnalog, ReadVariablesWithStatus, ReadWirelessCapabilities,
    ReportDeviceHealth, ReportNeighbours, ReportSignalLevels, ResetConfigurationChanged, ResetDevice, ResetTrim,
    SelfTest, SendToSubDevice, SerialNumber, SetLowerRange, SetUpperRange, SetVariableZero, SetZero, SignalLevel,
    SubDevice, SubDeviceIndex, SubDevicePlace, SubDeviceReply, SubDeviceRequest, SubDeviceStatistics, Subscription,
    SubscriptionTarget, TagDescriptorDate, TagOnly, Transducer, TransferFunction, Trigger, TrimCurrentGain,
    TrimCurrentZero, TrimGuidelines, TrimPoint, TrimPoints, UnitOnly, Variable, VariableCode, VariableCodes,
    VariableDamping, VariableInformation, VariableOverride, VariableSlot, VariableUnit, Variables, VariablesWithStatus,
    WriteAssemblyNumber, WriteAssignments, WriteBurstCommand, WriteBurstPeriod, WriteBurstTrigger, WriteBurstVariables,
    WriteDamping, WriteEventMask, WriteEventTiming, WriteJoinKey, WriteLongTag, WriteMessage, WriteModuleProtection,
    WriteNetworkId, WriteNetworkTag, WritePollAddress, WritePowerSettings, WriteRange, WriteReplyPreambles,
    WriteSubscription, WriteTag, WriteTransducerSerial, WriteTransferFunction, WriteTrimPoint, WriteUnit,
    WriteVariable, WriteVariableDamping, WriteVariableUnit, carried, effect, explain_reply, explain_request, is_secret,
    name,
};
use hartgate_proto::{
    Date, Descriptor, DeviceStatus, ExtendedStatus, Frame, Layout, LongTag, Message, Octets, Reply, Request,
    ResponseCode, Tag, Ticks, U24, UniqueAddress, UnitCode, VariableStatus,
};
use serde::Serialize;
use serde_json::Value;
use std::fmt::Debug;
use std::hash::Hash;

const _: fn(Vec<u8>) -> AdditionalStatus = AdditionalStatus;
const _: u8 = AdditionalStatus::LIST_CHANGED;
const _: fn(&AdditionalStatus) -> bool = AdditionalStatus::list_changed;
const _: usize = AdditionalStatus::EXTENDED;
const _: [usize; 4] = AdditionalStatus::STANDARDIZED;
const _: fn(&AdditionalStatus) -> Option<ExtendedStatus> = AdditionalStatus::extended_status;
const _: fn(&AdditionalStatus) -> bool = AdditionalStatus::simulation_active;
all_fields!(AggregatedReplies { extended_status: ExtendedStatus, replies: Vec<AggregatedReply> });
all_fields!(AggregatedReply { command: u16, response_code: ResponseCode, data: Octets });
all_fields!(AggregatedRequests { requests: Vec<Request> });
all_fields!(AssemblyNumber { final_assembly_number: U24 });
all_fields!(BatteryLife { days: u16 });
all_fields!(BurstCommand { command: u16, message: Option<u8> });
all_fields!(BurstConfiguration {
    control: u8, short_command: u8, variables: BurstSlots, message: Option<u8>, messages: Option<u8>,
    command: Option<u16>, period: Option<Ticks>, maximum_period: Option<Ticks>, trigger: Option<Trigger>,
});
all_fields!(BurstControl { control: u8, message: Option<u8> });
all_fields!(BurstMessage { message: Option<u8> });
all_fields!(BurstPeriod { message: u8, period: Ticks, maximum_period: Ticks });
const _: fn(Vec<u8>) -> BurstSlots = BurstSlots;
all_fields!(BurstTrigger { message: u8, trigger: Trigger });
all_fields!(BurstVariables { variables: BurstSlots, message: Option<u8> });
all_fields!(ChangeCounter { config_change_counter: Option<u16> });
all_fields!(ChannelStatistics {
    channel: IoChannel,
    requests: u16,
    replies: u16,
    other_requests: u16,
    other_replies: u16,
    bursts: u16,
});
all_fields!(Classifications { classifications: [u8; 4] });
all_fields!(ClientStatistics { received: u32, returned: u32, forwarded: u32, answered: u32 });
all_fields!(Clock { date: Date, time: Ticks, set_date: Date, set_time: Ticks, flags: u8 });
all_fields!(CurrentAndPercent { loop_current: f32, percent_of_range: f32 });
all_fields!(Damping { damping: f32 });
all_fields!(DeviceStatistics { requests: u16, replies: u16, bursts: u16 });
all_fields!(DiagnosticId { id: u8 });
all_fields!(DynamicVariables { loop_current: f32, variables: Vec<Measurement> });
variants!(Effect: Read, Set, Act);
const _: fn(Frame) -> Embedded = Embedded;
all_fields!(EventControl { event: u8, control: u8 });
all_fields!(EventMask { event: u8, mask: Octets });
all_fields!(EventNumber { event: u8 });
all_fields!(EventRecord { event: u8, time: Option<Ticks>, config_change_counter: Option<u16>, status: Octets });
all_fields!(EventSummary {
    event: u8,
    events: u8,
    status_and_control: u8,
    first_unacknowledged: Ticks,
    retry: Ticks,
    maximum_period: Ticks,
    debounce: Ticks,
    mask: Octets,
});
all_fields!(EventTiming { event: u8, retry: Ticks, maximum_period: Ticks, debounce: Ticks });
all_fields!(HalfStatus {
    device_status: DeviceStatus,
    extended_status: ExtendedStatus,
    standardized_status_3: u8,
    config_change_counter: u16,
});
const _: fn(IdentityFields) -> Identity = Identity;
const _: u8 = Identity::BRIDGE_FLAG;
const _: fn(u8, u16, u16, U24) -> Identity = Identity::new;
const _: fn(&Identity) -> UniqueAddress = Identity::address;
const _: fn(&Identity) -> u8 = Identity::revision;
const _: fn(&Identity) -> Option<u16> = Identity::manufacturer_id;
const _: fn(&Identity) -> Option<&'static str> = Identity::manufacturer;
const _: fn(&Identity) -> u16 = Identity::device_type;
const _: fn(&Identity) -> u8 = Identity::hardware_revision;
const _: fn(&Identity) -> u8 = Identity::preambles;
const _: fn(&Identity) -> bool = Identity::is_bridge;
all_fields!(IdentityFields {
    expansion: u8, expanded_device_type: u16, request_preambles: u8, hart_revision: u8, device_revision: u8,
    software_revision: u8, hardware: u8, flags: u8, device_id: U24, reply_preambles: Option<u8>,
    last_device_variable: Option<u8>, config_change_counter: Option<u16>,
    extended_status: Option<ExtendedStatus>, manufacturer_id: Option<u16>, distributor_id: Option<u16>,
    profile: Option<u8>,
});
all_fields!(Indication { half: HalfStatus, triggers: u8 });
all_fields!(IoCapabilities {
    cards: u8,
    channels_per_card: u8,
    devices_per_channel: u8,
    devices: u16,
    delayed_responses: u8,
    master_mode: u8,
    retries: u8,
});
all_fields!(IoChannel { card: u8, channel: u8 });
const _: fn([u8; 16]) -> JoinKey = JoinKey;
all_fields!(JoinKeyOnly { join_key: JoinKey });
all_fields!(JoinMode { mode: u8, search_time: Ticks, retries: Option<u8> });
const _: fn(u8) -> JoinState = JoinState;
const _: JoinState = JoinState::IDLE;
const _: JoinState = JoinState::SEARCHING;
const _: JoinState = JoinState::NEGOTIATING;
const _: JoinState = JoinState::QUARANTINED;
const _: JoinState = JoinState::OPERATIONAL;
const _: fn(JoinState) -> &'static str = JoinState::name;
all_fields!(JoinStateOnly { join_state: JoinState });
all_fields!(JoinStatus {
    join_state: JoinState, steps: Option<u16>, neighbours: Option<u8>, advertisements: Option<u8>,
    attempts: Option<u8>,
});
all_fields!(LockState { lock_status: u8 });
all_fields!(LongTagOnly { long_tag: LongTag });
all_fields!(LoopConfiguration { poll_address: u8, loop_current_mode: Option<u8> });
all_fields!(LoopCurrent { loop_current: f32 });
all_fields!(Measurement { unit: UnitCode, value: f32 });
all_fields!(MessageOnly { message: Message });
all_fields!(NetworkId { network_id: u16, present_network_id: Option<u16> });
all_fields!(NetworkTag { network_tag: LongTag });
all_fields!(Output {
    alarm_selection: u8, transfer_function: u8, range: Range, damping: Option<f32>,
    write_protect: Option<u8>, distributor: Option<u8>, analog_channel_flags: Option<u8>,
});
all_fields!(PowerSettings { source: u8, peak_duration: Ticks, recovery_time: Ticks, battery_days: u16 });
all_fields!(Preambles { preambles: u8 });
all_fields!(Protection { write_protect: u8 });
all_fields!(Range { unit: UnitCode, upper: f32, lower: f32 });
all_fields!(SerialNumber { serial_number: U24 });
all_fields!(SignalLevel { id: u8, signal_dbm: i16 });
const _: u8 = SignalLevel::ID;
all_fields!(SubDevice {
    index: u16, channel: IoChannel, manufacturer_id: u16, expanded_device_type: u16, device_id: U24,
    hart_revision: u8, long_tag: LongTag, device_revision: Option<u8>, profile: Option<u8>,
    distributor_id: Option<u16>,
});
const _: fn(u16, IoChannel, &Identity, LongTag) -> SubDevice = SubDevice::new;
const _: fn(&SubDevice) -> UniqueAddress = SubDevice::address;
all_fields!(SubDeviceIndex { index: u16 });
all_fields!(SubDevicePlace { channel: IoChannel, poll_address: u8 });
all_fields!(SubDeviceReply { channel: IoChannel, frame: Embedded });
all_fields!(SubDeviceRequest { channel: IoChannel, preambles: u8, frame: Embedded });
all_fields!(SubDeviceStatistics { index: u16, requests: u16, replies: u16, bursts: u16 });
all_fields!(Subscription { target: UniqueAddress, flags: u16 });
const _: u16 = Subscription::PROCESS_DATA;
const _: u16 = Subscription::STATUS;
const _: u16 = Subscription::CONFIGURATION;
all_fields!(SubscriptionTarget { target: UniqueAddress });
all_fields!(TagDescriptorDate { tag: Tag, descriptor: Descriptor, date: Date });
all_fields!(TagOnly { tag: Tag });
all_fields!(Transducer { serial_number: U24, unit: UnitCode, upper_limit: f32, lower_limit: f32, minimum_span: f32 });
all_fields!(TransferFunction { transfer_function: u8 });
all_fields!(Trigger { mode: u8, classification: u8, unit: UnitCode, level: f32 });
all_fields!(TrimGuidelines {
    code: u8,
    points: u8,
    unit: UnitCode,
    minimum_lower: f32,
    maximum_lower: f32,
    minimum_upper: f32,
    maximum_upper: f32,
    minimum_difference: f32,
});
all_fields!(TrimPoint { code: u8, point: u8, unit: UnitCode, value: f32 });
all_fields!(TrimPoints { code: u8, unit: UnitCode, lower: f32, upper: f32 });
all_fields!(UnitOnly { unit: UnitCode });
all_fields!(Variable { code: u8, measurement: Measurement });
all_fields!(VariableCode { code: u8 });
all_fields!(VariableCodes { codes: Vec<u8> });
all_fields!(VariableDamping { code: u8, damping: f32 });
all_fields!(VariableInformation {
    code: u8, serial_number: U24, unit: UnitCode, upper_limit: f32, lower_limit: f32, damping: f32,
    minimum_span: Option<f32>, classification: Option<u8>, family: Option<u8>,
    acquisition_period: Option<Ticks>, properties: Option<u8>,
});
all_fields!(VariableOverride { code: u8, mode: u8, unit: UnitCode, value: f32, status: VariableStatus });
all_fields!(VariableSlot { code: u8, classification: u8, unit: UnitCode, value: f32, status: VariableStatus });
all_fields!(VariableUnit { code: u8, unit: UnitCode });
all_fields!(Variables { slots: Vec<Variable> });
all_fields!(VariablesWithStatus {
    extended_status: ExtendedStatus, slots: Vec<VariableSlot>, time: Option<Ticks>,
});
const _: fn(&Request) -> Option<Vec<Request>> = carried;
const _: fn(&Request) -> Effect = effect;
const _: fn(u16, &Reply) -> Option<Value> = explain_reply;
const _: fn(&Request) -> Option<Value> = explain_request;
const _: fn(&Request) -> bool = is_secret;
const _: fn(u16) -> Option<&'static str> = name;
implements!([Clone + Debug + Default + Eq + Layout + Send + Serialize + Sync] for AdditionalStatus);
implements!(
    [Clone + Debug + Eq + Layout + Send + Serialize + Sync] for
    AggregatedReplies, AggregatedReply, AggregatedRequests, BurstCommand, BurstSlots, Embedded
);
implements!(
    [Clone + Debug + Layout + PartialEq + Send + Serialize + Sync] for
    AssemblyNumber, BatteryLife, BurstConfiguration, BurstControl, BurstMessage, BurstPeriod, BurstTrigger,
    BurstVariables, ChangeCounter, ChannelStatistics, Classifications, ClientStatistics, Clock, CurrentAndPercent,
    Damping, DeviceStatistics, DiagnosticId, DynamicVariables, EventControl, EventMask, EventNumber, EventRecord,
    EventSummary, EventTiming, Identity, IdentityFields, IoCapabilities, JoinKeyOnly, JoinMode, JoinStateOnly,
    JoinStatus, LockState, LongTagOnly, LoopConfiguration, LoopCurrent, MessageOnly, NetworkId, NetworkTag,
    Output, Preambles, Protection, SerialNumber, SignalLevel, SubDevice, SubDeviceIndex, SubDevicePlace,
    SubDeviceReply, SubDeviceRequest, SubDeviceStatistics, Subscription, SubscriptionTarget, TagOnly, Transducer,
    TransferFunction, TrimGuidelines, TrimPoint, TrimPoints, UnitOnly, Variable, VariableCode, VariableCodes,
    VariableDamping, VariableInformation, VariableOverride, VariableUnit, Variables, VariablesWithStatus
);
implements!([Copy + Debug + Ord + Send + Sync] for Effect);
implements!(
    [Copy + Debug + Default + Eq + Layout + Send + Serialize + Sync] for
    HalfStatus, Indication, JoinKey, JoinState
);
implements!([Copy + Debug + Eq + Hash + Layout + Send + Serialize + Sync] for IoChannel);
implements!(
    [Copy + Debug + Layout + PartialEq + Send + Serialize + Sync] for
    Measurement, PowerSettings, Range, Trigger, VariableSlot
);
implements!([Clone + Debug + Default + Layout + PartialEq + Send + Serialize + Sync] for TagDescriptorDate);
commands! {
    ReadIdentity = 0: () => Identity;
    ReadPrimaryVariable = 1: () => Measurement;
    ReadLoopCurrent = 2: () => CurrentAndPercent;
    ReadDynamicVariables = 3: () => DynamicVariables;
    WritePollAddress = 6: LoopConfiguration => LoopConfiguration;
    ReadLoopConfiguration = 7: () => LoopConfiguration;
    ReadClassifications = 8: () => Classifications;
    ReadVariablesWithStatus = 9: VariableCodes => VariablesWithStatus;
    FindByTag = 11: TagOnly => Identity;
    ReadMessage = 12: () => MessageOnly;
    ReadTag = 13: () => TagDescriptorDate;
    ReadTransducer = 14: () => Transducer;
    ReadOutput = 15: () => Output;
    ReadAssemblyNumber = 16: () => AssemblyNumber;
    WriteMessage = 17: MessageOnly => MessageOnly;
    WriteTag = 18: TagDescriptorDate => TagDescriptorDate;
    WriteAssemblyNumber = 19: AssemblyNumber => AssemblyNumber;
    ReadLongTag = 20: () => LongTagOnly;
    FindByLongTag = 21: LongTagOnly => Identity;
    WriteLongTag = 22: LongTagOnly => LongTagOnly;
    ReadVariables = 33: VariableCodes => Variables;
    WriteDamping = 34: Damping => Damping;
    WriteRange = 35: Range => Range;
    SetUpperRange = 36: () => ();
    SetLowerRange = 37: () => ();
    ResetConfigurationChanged = 38: ChangeCounter => ChangeCounter;
    FixLoopCurrent = 40: LoopCurrent => LoopCurrent;
    SelfTest = 41: () => ();
    ResetDevice = 42: () => ();
    SetZero = 43: () => ();
    WriteUnit = 44: UnitOnly => UnitOnly;
    TrimCurrentZero = 45: LoopCurrent => LoopCurrent;
    TrimCurrentGain = 46: LoopCurrent => LoopCurrent;
    WriteTransferFunction = 47: TransferFunction => TransferFunction;
    ReadAdditionalStatus = 48: () => AdditionalStatus;
    WriteTransducerSerial = 49: SerialNumber => SerialNumber;
    ReadAssignments = 50: () => VariableCodes;
    WriteAssignments = 51: VariableCodes => VariableCodes;
    SetVariableZero = 52: VariableCode => VariableCode;
    WriteVariableUnit = 53: VariableUnit => VariableUnit;
    ReadVariableInformation = 54: VariableCode => VariableInformation;
    WriteVariableDamping = 55: VariableDamping => VariableDamping;
    ReadUnitTag = 57: () => TagDescriptorDate;
    WriteReplyPreambles = 59: Preambles => Preambles;
    ReadAnalogChannel = 60: Octets => Octets;
    ReadVariablesAndAnalog = 61: () => Octets;
    ReadAnalogChannels = 62: Octets => Octets;
    ReadAnalogChannelInformation = 63: Octets => Octets;
    ReadAnalogChannelEndpoints = 70: Octets => Octets;
    FindDevice = 73: () => Identity;
    ReadIoCapabilities = 74: () => IoCapabilities;
    PollSubDevice = 75: SubDevicePlace => Identity;
    ReadLockState = 76: () => LockState;
    SendToSubDevice = 77: SubDeviceRequest => SubDeviceReply;
    ReadAggregated = 78: AggregatedRequests => AggregatedReplies;
    WriteVariable = 79: VariableOverride => VariableOverride;
    ReadTrimPoints = 80: VariableCode => TrimPoints;
    ReadTrimGuidelines = 81: VariableCode => TrimGuidelines;
    WriteTrimPoint = 82: TrimPoint => TrimPoint;
    ResetTrim = 83: VariableCode => VariableCode;
    ReadSubDevice = 84: SubDeviceIndex => SubDevice;
    ReadChannelStatistics = 85: IoChannel => ChannelStatistics;
    ReadSubDeviceStatistics = 86: SubDeviceIndex => SubDeviceStatistics;
    ReadClock = 90: () => Clock;
    ReadTrendConfiguration = 91: Octets => Octets;
    ReadTrend = 93: Octets => Octets;
    ReadClientStatistics = 94: () => ClientStatistics;
    ReadDeviceStatistics = 95: () => DeviceStatistics;
    ReadSynchronousAction = 96: Octets => Octets;
    ReadCommandAction = 98: Octets => Octets;
    ReadBurstMap = 101: Octets => Octets;
    WriteBurstPeriod = 103: BurstPeriod => BurstPeriod;
    WriteBurstTrigger = 104: BurstTrigger => BurstTrigger;
    ReadBurstConfiguration = 105: BurstMessage => BurstConfiguration;
    FlushDelayedResponses = 106: () => ();
    WriteBurstVariables = 107: BurstVariables => BurstVariables;
    WriteBurstCommand = 108: BurstCommand => BurstCommand;
    ControlBurst = 109: BurstControl => BurstControl;
    ReadEventSummary = 115: EventNumber => EventSummary;
    WriteEventMask = 116: EventMask => EventMask;
    WriteEventTiming = 117: EventTiming => EventTiming;
    ControlEvents = 118: EventControl => EventControl;
    AcknowledgeEvent = 119: EventRecord => EventRecord;
    ReadSubscription = 532: SubscriptionTarget => Subscription;
    WriteSubscription = 533: Subscription => Subscription;
    WriteJoinKey = 768: JoinKeyOnly => JoinKeyOnly;
    ReadJoinStatus = 769: () => JoinStatus;
    ForceJoin = 771: JoinMode => JoinMode;
    ReadJoinMode = 772: () => JoinMode;
    WriteNetworkId = 773: NetworkId => NetworkId;
    ReadNetworkId = 774: () => NetworkId;
    WriteNetworkTag = 775: NetworkTag => NetworkTag;
    ReadNetworkTag = 776: () => NetworkTag;
    ReadWirelessCapabilities = 777: () => Octets;
    ReadBatteryLife = 778: () => BatteryLife;
    ReportDeviceHealth = 779: () => Octets;
    ReportNeighbours = 780: Octets => Octets;
    ReadNickname = 781: () => Octets;
    ReportSignalLevels = 787: Octets => Octets;
    ModuleStatusChanged = 64518: Indication => Indication;
    JoinStateChanged = 64519: JoinStateOnly => JoinStateOnly;
    BoardStatusChanged = 64520: Indication => Indication;
    WritePowerSettings = 64525: PowerSettings => PowerSettings;
    WriteModuleProtection = 64530: Protection => Protection;
    ReadModuleProtection = 64531: () => Protection;
    ReadModuleDiagnostics = 64600: DiagnosticId => SignalLevel;
}
