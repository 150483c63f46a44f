// All that the page knows: what the server last said, and what the operator has typed.
import type { Field, Overview, PersonFile, State, Verdict } from "./types";
export type * from "./types";

/** A participant, in practice or in the real study. */
export interface Owner { subject: string; simulated: boolean }
export interface Draft {
  /** Whether the operator has chosen practice. It is null until they choose. */
  simulated: boolean | null;
  design: string; subject: string; protocol: string; model: string; text: string; undo: string; start_from: string; recheck: boolean;
  earlier: string[]; display: string; accept_flicker: boolean; answers_by_hand: boolean;
  /** The source that was typed in each mode, and each protocol's changed settings. */
  sources: Record<string, string>; settings: Record<string, string>;
  /** `note_for` is fixed by a note's first letter. */
  note: string; note_for: (Owner & { visit: string }) | null;
  reply: string; search: string; all_runs: boolean; resume_flicker: boolean; shows_history: boolean; own_history: boolean;
  gain: string; span: string; bank: string;
}
export interface Choices {
  protocols: Array<{ name: string; summary: string; flickers: boolean }>;
  source: string; has_rig: boolean; rig_mistake: string; designs: string[]; examples: string[];
}
export interface Visit { subject: string; visit: number; conditions: string[]; group: string | null; minutes: number; state: string }
export interface Study {
  design: string; name: string; schedule: Visit[]; next: Visit | null; replaced: string[];
  has_begun: boolean; flickers: boolean; blind: boolean; simulated: boolean; warnings: string[];
}
export interface History { simulated: boolean; rows: Array<{ when: string; subject: string; run: string; what: string; reason: string }> }
export interface Dialog {
  title: string; notes: string; fields: Field[]; values: Record<string, string>; error: string;
  /** Whether it changes practice or the real study, if it changes either. */
  simulated?: boolean;
  /** Files to link to, each with the query that fetches it. */
  files?: Array<Record<string, any>>;
  /** The first is the one that Enter presses. */
  buttons: Array<{ label: string; action: Action; id?: string }>;
}
export interface Model {
  token: string; state: State | null; choices: Choices | null; overview: Overview | null; study: Study | null;
  person: PersonFile | null; verdict: Verdict | null; history: History | null;
  draft: Draft; dialog: Dialog | null; sources: string[];
  /** Whether a start has not been answered yet, and whether the study's next participant is to be chosen. */
  starting: boolean; wantsNext: boolean;
  /** Why the server does not answer, and the last error of an action and of reading the files. */
  lost: string; error: string; problem: string;
}
export type Action = { do: string } & Record<string, any>;
export type Child = VNode | string | number | false | null | undefined | Child[];
export interface VNode { tag: string; props: Record<string, any>; children: Array<VNode | string> }
