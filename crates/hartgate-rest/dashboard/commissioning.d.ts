// The parts of the REST API that import the instrument list, and commission from it.

interface RowMessage {
  sheet?: string | null;
  row: number | null;
  cause: string;
}

interface LeftOutRow extends RowMessage {
  text: string;
}

interface ListColumn {
  sheet: string | null;
  letter: string;
  heading: string;
  read_as: string | null;
  examples: string[];
}

interface ListUnit {
  written: string;
  choices: string[];
  rows: number;
}

interface ListEntry {
  tag: string;
  service: string | null;
  area: string | null;
  range: Span | null;
  damping: number | null;
  channel: string | null;
  poll_address: number | null;
  multiplexer_loop: string | null;
  serial_number: string | null;
}

interface NearMatch {
  tag: string;
  device_tag: string;
  device: string;
  point: string | null;
}

interface ListImport {
  sheets: { name: string; skipped: string | null }[];
  columns: ListColumn[];
  units: ListUnit[];
  left_out: LeftOutRow[];
  warnings: RowMessage[];
  errors: RowMessage[];
  near_matches: NearMatch[];
  replaces: number;
  items: ListEntry[];
}

interface ProposedChange {
  tag: string;
  device: string | null;
  place: string | null;
  matched_by: "serial_number" | "tag" | "place" | "similar_tag" | null;
  state: "ready" | "needs_choice" | "blocked" | "not_found" | "same";
  factory_tag: boolean;
  fields: RestoreReport["fields"];
  notes: string[];
  fingerprint: string | null;
}

interface CommissioningPreview {
  items: ProposedChange[];
  unassigned: { device: string; place: string }[];
}

interface JobSummary {
  id: number;
  snapshot: number | null;
  state: "running" | "interrupted" | "cancelled" | "finished";
  actor: string;
  started: string;
  total: number;
  remaining: number;
  done: number;
  failed: number;
  skipped: number;
}

interface JobItem {
  tag: string;
  device: string;
  state: string;
  factory_tag: boolean;
  reason: string | null;
  fields: RestoreReport["fields"];
}

interface CommissioningJob extends JobSummary {
  items: JobItem[];
}
