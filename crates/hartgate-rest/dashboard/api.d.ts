// The parts of the REST API's replies that the dashboard reads. /openapi.json describes them in full.

type Role = "none" | "viewer" | "operator" | "engineer" | "admin";
type Quality = "good" | "uncertain" | "bad";
type Health = "normal" | "maintenance_required" | "out_of_specification" | "function_check" | "failure" | "unknown";

interface Page<T> {
  items: T[];
  next?: string | null;
}

interface Reading {
  value: number | null;
  unit: string | null;
  quality: Quality | null;
  condition: string | null;
}

interface Sample extends Reading {
  time: string;
}

interface DeviceVariable extends Sample {
  code: number;
  name: string;
  serves_as: string | null;
}

interface DeviceSummary extends Reading {
  id: string;
  tag: string;
  short_tag: string | null;
  carrier: string | null;
  awaited: boolean;
  descriptor: string | null;
  channel: string;
  area: string | null;
  health: Health;
  diagnostic: string | null;
  span: number | null;
}

interface OverviewUpdate {
  time: string;
  devices: DeviceSummary[];
  values: [string, number | null][];
  removed: string[];
  channels: Channel[];
  removed_channels: string[];
  alarms: Alarm[];
  closed: number[];
  shelves: Alarm[];
  shelves_ended: number[];
}

interface Span {
  lower: number | null;
  upper: number | null;
  unit: string | null;
}

interface Device {
  id: string;
  channel: string;
  poll_address: number | null;
  path: { carrier: string; place: string } | null;
  area: string | null;
  plant_unit: string | null;
  notes: string | null;
  online: boolean;
  settled: boolean;
  last_heard: string;
  error_rates: Record<"last_hour" | "last_day", { requests: number; errors: number; percent: number | null }>;
  replaced_by: string | null;
  point: string | null;
  retired: string | null;
  description: string | null;
  health: Health;
  diagnostics: { name: string; meaning: string; advice: string }[];
  tag: string | null;
  long_tag: string | null;
  descriptor: string | null;
  message: string | null;
  date: string | null;
  hart_revision: number;
  manufacturer_id: number | null;
  manufacturer: string | null;
  device_type: number;
  device_id: number;
  device_revision: number;
  software_revision: number;
  hardware_revision: number;
  final_assembly_number: number | null;
  config_change_counter: number | null;
  loop_current: number | null;
  loop_current_quality: Quality | null;
  loop_current_condition: string | null;
  percent_of_range: number | null;
  percent_of_range_quality: Quality | null;
  percent_of_range_condition: string | null;
  range: Span | null;
  sensor_limits: Span | null;
  damping: number | null;
  transfer_function: number | null;
  write_protected: boolean | null;
  variables: Record<string, Sample | undefined>;
  device_variables: DeviceVariable[];
  scan: { values_command: number | null; notes: string[] };
  wireless: Wireless | null;
}

interface Wireless {
  join_state: string | null;
  join_problem: string | null;
  signal_dbm: number | null;
  network_tag: string | null;
  battery_days: number | null;
  battery_low: boolean;
  neighbours: { nickname: number; signal_dbm: number }[] | null;
  health_time: string | null;
}

interface Installation {
  device: string;
  tag: string | null;
  from: string;
  to: string | null;
  accepted: string | null;
  accepted_by: string | null;
}

interface MeasuringPoint {
  tag: string;
  former_tags: string[];
  device: string | null;
  state: "in_service" | "awaiting_acceptance" | "vacant";
  health: Health;
  tag_differs: boolean;
  area: string | null;
  plant_unit: string | null;
  notes: string | null;
  criticality: string | null;
  calibration_interval_days: number | null;
  listed_range: Span | null;
  listed_damping: number | null;
  service: string | null;
  other_columns: Record<string, string>;
  installations: Installation[];
  variables: Record<string, Sample | undefined>;
}

interface Replacement {
  device: string | null;
  predecessor: string | null;
  same_instrument: boolean;
  differences: Change[];
  range_unlike_listed: Span | null;
  rivals: string[];
}

interface Warning {
  kind: string;
  message: string;
}

interface ChannelSettings {
  name: string;
  kind: string | null;
  port: string;
  baud: number | null;
  poll_addresses: string | null;
  master: string | null;
  read_only: boolean;
  other_keys: string;
}

interface ChannelEntry {
  settings: ChannelSettings;
  revision: string;
  problem: string | null;
}

interface MachinePort {
  port: string;
  channel: string | null;
}

interface ScanProgress {
  searching: number | null;
  instruments: { id: string; tag: string | null; poll_address: number | null; manufacturer: string | null }[];
  done: boolean;
  problem: string | null;
}

interface Channel {
  name: string;
  kind: string;
  port: string;
  state: "up" | "down";
  since: string;
  reason: string | null;
  troubles: Record<string, string>;
  read_only: boolean;
  master: string | null;
  other_masters: string[];
  bursting: boolean;
  searching: number | null;
  queue: number;
  traffic: Record<string, number>;
}

interface AlarmAction {
  kind: "acknowledged" | "commented" | "shelved" | "unshelved";
  occurrence: number;
  actor: string;
  time: string;
  comment: string | null;
}

/** What an alarm and one of its occurrences have in common. */
interface AlarmFacts {
  occurrence: number;
  kind: string;
  device: string | null;
  channel: string | null;
  equipment: string | null;
  message: string;
  advice: string;
  active: boolean;
  raised: string;
  cleared: string | null;
}

interface AlarmOccurrence extends AlarmFacts {
  alarm: number;
  actions: AlarmAction[];
}

interface Alarm extends AlarmFacts {
  id: number;
  chattering: boolean;
  recurred_on_shelf: boolean;
  shelved_one_shot: boolean;
  comments: AlarmAction[];
  acknowledged: boolean;
  shelved: boolean;
  count: number;
  acknowledged_by: string | null;
  comment: string | null;
  shelved_by: string | null;
  shelved_until: string | null;
  shelved_comment: string | null;
}

interface Change {
  field: string;
  old: unknown;
  new: unknown;
  label?: string;
  old_label?: string;
  new_label?: string;
}

interface AuditEvent {
  id: number;
  time: string;
  kind: string;
  device: string | null;
  channel: string | null;
  actor: string;
  source: string;
  message: string;
  outcome: string | null;
  summary: string;
  details: { tag?: string; changes?: Change[]; request?: object | null; until?: string | null; outcome_row?: number };
}

interface Snapshot {
  id: number;
  time: string;
  outside: boolean;
  fields: Record<string, unknown>;
}

interface RestoreReport {
  succeeded: boolean;
  warnings: string[];
  fields: {
    field: string;
    before: unknown;
    wanted: unknown;
    read_back: unknown;
    outcome: string;
    reason: string | null;
  }[];
}

interface LoopTest {
  device: string;
  label: string;
  releasing: boolean;
  current: number;
  actor: string;
  started: string;
  until: string;
}

interface CommandReply {
  response_code: number;
  meaning: string;
  device_status: number;
  data: string;
  decoded: object | null;
}

interface Frame {
  time: string;
  kind: string;
  other_master: string | null;
  address: string | null;
  poll_address: number | null;
  tag: string | null;
  command: number | null;
  name: string | null;
  response_code: number | null;
  meaning: string | null;
  device_status: number | null;
  data: string | null;
  decoded: object | null;
  withheld: boolean;
}

interface Account {
  name: string;
  role: Role;
  created: string;
  expires?: string | null;
}

interface InstrumentRef {
  tag: string | null;
  device: string | null;
}

interface ListReport {
  listed: number;
  damped_differently: (InstrumentRef & { listed: number; actual: number })[];
  near_matches: NearMatch[];
  missing: InstrumentRef[];
  unlisted: InstrumentRef[];
  ranged_differently: (InstrumentRef & { listed: Span; actual: Span })[];
}

interface Step {
  message: string;
  join_state?: string;
  done?: boolean;
}

interface Parameter {
  name: string;
  label: string;
  help: string | null;
  group: string | null;
  type: string;
  value: string | number | boolean | null;
  labels: string[];
  unit: string | null;
  minimum: number | null;
  maximum: number | null;
  max_length: number | null;
  choices: { value: number; label: string }[];
  writable: boolean;
  valid: boolean;
  quality: Quality;
  condition: string;
}

interface RoundFinding {
  topic: string;
  name: string;
  detail: string;
  count: number | null;
  time: string | null;
  point: string | null;
  area: string | null;
  criticality: string | null;
  device: string | null;
  channel: string | null;
}

interface Round {
  items: RoundFinding[];
  since: string;
  areas: string[];
}

interface Destination {
  name: string;
  format: "email" | "teams" | "json";
  server: string;
  recipients: string[];
  kinds: string[];
  areas: string[];
  min_criticality: string | null;
  waiting: number;
  last_sent: string | null;
  error: string | null;
}

interface Descriptions {
  items: {
    file: string;
    manufacturer: string | null;
    manufacturer_id: number;
    device_type: number;
    device_revision: number;
    parameters: number;
    instruments: number;
  }[];
  errors: { file: string; line: number | null; column: number | null; cause: string }[];
}
