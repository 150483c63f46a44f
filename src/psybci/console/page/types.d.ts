// Made from the server's classes by tools/console_types.py.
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
  accept_flicker: boolean;
  display: string;
  earlier: Array<string>;
  model: string;
  no_calibration: boolean;
  recheck: boolean;
  settings: Array<string>;
  source: string;
  start_from: string;
  subject: string;
  text: string;
  undo: string;
  simulated: boolean;
  protocol: string;
  design: string;
  resumes: string;
  answers_by_hand: boolean;
}
export interface Message {
  time: string;
  kind: "said" | "warning" | "error";
  text: string;
  simulated: boolean | null;
  subject: string;
}
export interface OperatorQuestion {
  id: string;
  text: string;
  answers: Array<string>;
}
export interface Overview {
  simulated: boolean;
  people: Array<PersonRow>;
  runs: Array<PastRun>;
  unfinished: Array<Unfinished>;
  files: Array<string>;
}
export interface ParticipantQuestion {
  key: string;
  id: string;
  text: string;
  kind: string;
  values: Array<number | string>;
  low: string;
  high: string;
}
export interface PastRun {
  run: string;
  subject: string;
  started: string;
  protocol: string;
  family: string;
  phase: string;
  ending: string;
  stand_in: string;
  model: string | null;
  trains: boolean;
  study: string | null;
  condition: string;
  blind: boolean;
  excluded: string;
}
export interface PersonFile {
  subject: string;
  simulated: boolean;
  design: string;
  notes: Array<StoredNote>;
  answers: Array<StoredAnswer>;
}
export interface PersonRow {
  subject: string;
  record: string;
  consent: string;
  screening: string;
  n_excluded: number;
  erased: boolean;
  erasable: boolean;
}
export interface RigForm {
  file: string;
  fields: Array<Field>;
  mistake: string;
  text: string;
}
export interface State {
  step: "idle" | "working" | "running" | "paused" | "no_signal" | "deciding" | "asking" | "stopping" | "finished" | "stopped" | "failed";
  visit: string;
  active: boolean;
  failure: string;
  blind: boolean;
  form: Form | null;
  steps: Array<string>;
  status: Status;
  question: OperatorQuestion | null;
  n_answers: number;
  verdict: string;
  signal: Record<string, any> | null;
  revision: string;
  log: Array<Message>;
}
export interface Status {
  stage: string;
  step: number;
  condition: string;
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
  form: ParticipantQuestion | null;
}
export interface StoredAnswer {
  visit: string;
  number: number;
  step: number;
  question: string;
  condition: string;
  item: ParticipantQuestion | null;
  text: string | null;
}
export interface StoredNote {
  id: string;
  when: string;
  text: string;
  run: string;
}
export interface Unfinished {
  title: string;
  started: string;
  flickers: boolean;
  closed: string;
  form: Form;
}
export interface Verdict {
  id: string;
  condition: string;
  title: string;
  text: string;
  grade: "works" | "untested" | "weak" | "failed";
  figures: Array<[string, string]>;
  rows: Array<[string, string]>;
  charts: Array<Record<string, any>>;
}
