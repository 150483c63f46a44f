// All that the page knows: what the server last said, and what the operator has typed.
import type { Field, Overview, State } from "./types";
export type * from "./types";

export interface Draft {
  design: string; subject: string; protocol: string; model: string; text: string; undo: string; start_from: string; recheck: boolean;
  earlier: string[]; source: string; display: string; accept_flicker: boolean; practice: boolean;
  /** Each protocol's changed settings, by its name. */
  settings: Record<string, string>;
  note: string; reply: string; search: string; all_runs: boolean; resume_flicker: boolean;
  gain: string; span: string; bank: string;
}
export interface Choices {
  protocols: Array<{ name: string; summary: string; flickers: boolean }>;
  source: string; has_rig: boolean; designs: string[]; examples: string[];
}
export interface Visit { subject: string; visit: number; conditions: string[]; group: string | null; minutes: number; state: string }
export interface Study { name: string; schedule: Visit[]; next: Visit | null; flickers: boolean; blind: boolean; simulated: boolean; warnings: string[] }
export interface Verdict {
  title: string; text: string; good: boolean; figures: string[][]; rows: string[][];
  charts: Array<{ source: string; title: string; caption: string }>;
}
export interface Dialog {
  title: string; notes: string; fields: Field[]; values: Record<string, string>; error: string;
  /** Whether it changes the rehearsal or the real study, if it changes either. */
  simulated?: boolean;
  /** The first is the one that Enter presses. */
  buttons: Array<{ label: string; action: Action; id?: string }>;
}
export interface Model {
  token: string; state: State | null; choices: Choices | null; overview: Overview | null; study: Study | null;
  /** `of` names the visit and the verdict that it belongs to. */
  verdict: { of: string; value: Verdict } | null;
  /** The source that was last listed, if the server found its EEG to be simulated. */
  simulatedSource: string | null;
  draft: Draft; dialog: Dialog | null; sources: string[];
  /** Why the server does not answer, and the last error of an action and of reading the files. */
  lost: string; error: string; problem: string;
}
export type Action = { do: string } & Record<string, any>;
export type Child = VNode | string | number | false | null | undefined | Child[];
export interface VNode { tag: string; props: Record<string, any>; children: Array<VNode | string> }
