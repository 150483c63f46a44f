// Made from console/schema.py by tools/console_types.py.
export interface Decision {
  id: string;
  text: string;
  answers: Array<string>;
}
export interface Field {
  name: string;
  kind: string;
  choices: Array<string>;
  required: boolean;
  value: any;
  low: number | null;
  high: number | null;
  unit: string;
  meaning: string;
  text: string;
  usual: string;
}
export interface Form {
  subject: string;
  protocol: string;
  design: string;
  model: string;
  earlier: Array<string>;
  undo: string;
  no_calibration: boolean;
  start_from: string;
  recheck: boolean;
  source: string;
  display: string;
  text: string;
  settings: string;
  accept_flicker: boolean;
  resume: boolean;
  practice: boolean;
  simulated: boolean;
}
export interface Item {
  key: string;
  id: string;
  text: string;
  kind: string;
  values: Array<number | string>;
  low: string;
  high: string;
}
export interface Message {
  time: string;
  kind: "said" | "note" | "warning" | "error";
  text: string;
}
export interface Overview {
  people: Array<PersonRow>;
  rehearsal_people: Array<PersonRow>;
  runs: Array<PastRun>;
  unfinished: Array<Unfinished>;
}
export interface PastRun {
  run: string;
  subject: string;
  started: string;
  protocol: string;
  family: string;
  phase: string;
  ending: string;
  simulated: boolean;
  model: string | null;
  trains: boolean;
  study: string | null;
  condition: string;
  blind: boolean;
  excluded: string;
}
export interface PersonRow {
  subject: string;
  record: string;
  consent: string;
  screening: string;
  notes: Array<string>;
  n_excluded: number;
  erased: boolean;
  erasable: boolean;
}
export interface State {
  step: "idle" | "refused" | "working" | "running" | "paused" | "no_signal" | "deciding" | "asking" | "stopping" | "finished" | "stopped" | "failed";
  visit: string;
  revision: string;
  active: boolean;
  failed: boolean;
  simulated: boolean;
  blind: boolean;
  form: Form | null;
  steps: Array<string>;
  status: Status;
  question: Decision | null;
  answers: Array<StoredAnswer>;
  n_verdicts: number;
  result: Record<string, any> | null;
  signal: Record<string, any> | null;
  log: Array<Message>;
}
export interface Status {
  stage: string;
  step: number;
  done: number;
  total: number;
  left_s: number;
  folder: string;
  running: boolean;
  pause: boolean;
  paused: boolean;
  stalled: boolean;
  source_down: string;
  page: number;
  frames: number;
  dropped: number;
  goal: string;
  typed: string;
  target: string;
  trials: number;
  scored: number;
  hits: number;
  timeouts: number;
  evidence: Array<[string, number]>;
  screen: Record<string, any> | null;
  form: Item | null;
}
export interface StoredAnswer {
  item: Item;
  shown: string;
}
export interface Unfinished {
  title: string;
  started: string;
  flickers: boolean;
  form: Form;
}
