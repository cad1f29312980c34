// The REST API's calibrations, loop checks and handover report. /openapi.json describes them in full.

type DueState = "failed" | "overdue" | "never_calibrated" | "due_soon" | "valid";
type CheckState = "not_checked" | "passed" | "failed" | "outdated" | "no_signal";

interface CalibrationRun {
  points: { applied: number; expected: number; reading: number; error: number; passed: boolean }[];
  max_error: number;
  passed: boolean;
}

interface Decision {
  actor: string;
  time: string;
  comment: string | null;
}

interface Calibration {
  id: number;
  device: string;
  tag: string | null;
  point: string | null;
  time: string;
  date: string;
  actor: string;
  lower: number;
  upper: number;
  unit: string | null;
  unit_code: number;
  reading_unit: string | null;
  transfer_function: number | null;
  tolerance: number;
  as_found: CalibrationRun;
  as_left: CalibrationRun | null;
  passed: boolean;
  interval_days: number | null;
  due: string | null;
  overdue: boolean;
  reference: string | null;
  notes: string | null;
  approved: Decision | null;
  voided: Decision | null;
}

interface CalibrationCertificate extends Calibration {
  manufacturer: string | null;
  device_id: number | null;
  sensor_serial_number: number | null;
  descriptor: string | null;
  time_zone: string;
}

interface CalibrationDue {
  point: string | null;
  tag: string;
  device: string | null;
  area: string | null;
  criticality: string | null;
  state: DueState;
  due: string | null;
  overdue: boolean;
  interval_days: number | null;
  id: number | null;
  date: string | null;
  actor: string | null;
  approved_by: string | null;
}

interface LoopCheck {
  id: number | null;
  point: string;
  device: string;
  time: string;
  actor: string;
  technician: string | null;
  witness: string | null;
  unit: string | null;
  tolerance: number;
  steps: { current: number; expected: number; shown: number | null; error: number | null; passed: boolean | null }[];
  max_error: number;
  passed: boolean | null;
  current: number | null;
  until: string | null;
  released?: boolean;
}

interface LoopCheckPoint {
  tag: string;
  device: string | null;
  online: boolean;
  range: (Span & { transfer_function: number }) | null;
  state: CheckState;
  latest: LoopCheck | null;
  running: LoopCheck | null;
}

interface HandoverPoint {
  tag: string;
  plant_unit: string | null;
  device: string | null;
  manufacturer: string | null;
  configuration: { field: string; listed: string | null; actual: string | null; differs: boolean }[];
  loop_check_state: CheckState;
  loop_check:
    | (Pick<LoopCheck, "time" | "actor" | "technician" | "witness" | "unit" | "max_error" | "tolerance"> & {
        shown: number[];
      })
    | null;
  calibration_state: DueState;
  calibration:
    | (Pick<Calibration, "id" | "time" | "actor" | "tolerance" | "due"> & {
        approved_by: string | null;
        max_error: number;
      })
    | null;
  open_items: string[];
}

interface HandoverSignature {
  number: number;
  actor: string;
  name: string;
  capacity: string | null;
  comment: string | null;
  time: string;
  digest: string;
  points: number;
  open_points: number;
  changed: boolean;
  changes: { tag: string; message: string }[];
}

interface HandoverReport {
  area: string | null;
  time: string;
  time_zone: string;
  digest: string;
  items: HandoverPoint[];
  signatures: HandoverSignature[];
  areas: string[];
}
