// The cards that follow a visit: what to do next, the run, its result, the signal and the messages.
import { button, card, h, row, select, when } from "./nodes.js";
import { fileOf, idKey, isOwn, isSimulator, sourceOf, studyOf, unfinishedOf, visitOf } from "./owner.js";
import { answerText, changeLink } from "./view-person.js";
/** @import { Child, ParticipantQuestion, Model, State, Status, Unfinished } from "./model" */

export const BANK = 16;

/** @param {string} id @param {string} key @param {string} title @param {Child[]} children */
const due = (id, key, title, ...children) => h("section", { id, key, class: "card asking", tabindex: -1, "aria-label": title }, h("h2", {}, title), children);

/** A question's answers, each with the words at its end of the scale. @param {ParticipantQuestion} item */
export function answersOf({ values, low, high }) {
  return values.map((value, n) => [String(value), [value, n === 0 ? low : n === values.length - 1 ? high : ""].filter((part) => part !== "").join(": ")]);
}

/** @param {State} state @param {string} condition */
const whose = ({ form }, condition) => `participant ${form?.subject}${condition && `, ${condition}`}`;

/** What the operator must do or know now. It stays in view. @param {Model} model @param {State} state */
export function nextView(model, state) {
  if (state.active) return duringView(model, state);
  const own = visitOf(model), next = studyOf(model)?.next;
  if (model.starting) return null;
  return [
    own?.step === "failed" && h("section", { id: "failed", key: own.visit, class: "card asking failed", tabindex: -1 },
      h("h2", {}, `The visit of ${whose(own, "")} failed`), h("p", { id: "failure", class: "bad" }, own.failure)),
    own?.step === "finished" && next && idKey(next.subject) !== idKey(model.draft.subject) && due("over", own.visit, `The visit of ${whose(own, "")} is over`,
      h("p", {}, "The page stays theirs, for your notes, until you go on."), button(`Go on to participant ${next.subject}`, { do: "choose", subject: next.subject }, { id: "go-next", class: "primary" })),
    unfinishedOf(model).filter((each) => !each.closed).map((each) => unfinishedView(model, each)),
  ];
}

/** @param {Model} model @param {Unfinished} visit */
function unfinishedView(model, visit) {
  const { draft } = model, source = visit.form.source || sourceOf(model);
  const form = { ...visit.form, source, display: visit.form.display || draft.display, accept_flicker: draft.resume_flicker, answers_by_hand: draft.answers_by_hand };
  return h("section", { key: form.resumes, class: "card asking unfinished", tabindex: -1 },
    h("h2", {}, `Participant ${form.subject} has an unfinished ${visit.title}`),
    h("p", {}, `It began at ${when(visit.started)}, and goes on with the source ${source}.`),
    visit.flickers && !isSimulator(source) && h("label", { class: "tick" }, h("input", { type: "checkbox", name: "resume_flicker", bind: ["draft", "resume_flicker"], checked: draft.resume_flicker }), "The participant has been screened for photosensitivity, and agrees to flicker."),
    h("div", { class: "row" }, button("Resume", { do: "resume", form }, { class: "resume primary" }), button("Close it unfinished", { do: "openClosing", visit, undone: false }, { class: "close" })));
}

/** @param {Model} model @param {State} state */
function duringView(model, state) {
  const { question, status, step, visit } = state, item = status.form, { draft, verdict } = model;
  if (step === "deciding" && question) {
    const answers = question.answers.map((text, n) => button(text, { do: "command", kind: "answer", visit, question: question.id, text }, { class: !n && "primary" }));
    // A blind visit has no verdict to show, and a question about a fault has none either.
    const grade = verdict?.id === state.verdict && verdict.text === question.text ? verdict.grade : question.answers[0] === "go on" ? "untested" : "weak";
    return due("question", question.id, `Your decision on ${whose(state, status.condition)}`, h("p", { id: "verdict", class: `graded ${grade}` }, question.text), h("div", { id: "answers", class: "row" }, answers));
  }
  if (step === "asking" && item) {
    const reply = { id: "reply", bind: ["draft", "reply"], value: draft.reply, "aria-labelledby": "item-text" };
    const send = { do: "command", kind: "reply", visit, question: item.key }, file = fileOf(model), last = file?.answers.at(-1);
    return due("item", item.key, `A question to ${whose(state, status.condition)}`, h("p", { id: "item-text" }, item.text),
      h("p", { class: "muted" }, "They can answer on their keyboard, or you can enter it for them."),
      h("form", { class: "row", action: { ...send, text: draft.reply } },
        item.kind === "text" ? h("input", { ...reply, maxlength: 500, autocomplete: "off" }) : select(reply, [["", "Choose…"], ...answersOf(item)]),
        h("button", { class: "primary", disabled: !draft.reply.trim() }, "Enter"), button("Skip", { ...send, text: "" }, { id: "skip" })),
      file && last && h("p", { id: "previous", class: "muted" }, `Last stored, in visit ${last.number}${last.condition && `, ${last.condition}`}: ${last.item?.text ?? last.question} `, h("b", {}, answerText(last)), " ", changeLink(file, last, { id: "back" })));
  }
  if (step !== "no_signal") return null;
  const then = status.pause ? "The run stays paused when it is back." : "The visit goes on when it is back.";
  return due("waiting", "", "No EEG is coming", h("p", {}, status.source_down || "Check the amplifier, its cable and its program.", ` ${then}`));
}

/** They stay in view too. @param {State} state */
export function controlsView({ status, step, visit }) {
  const { running } = status, command = { do: "command", visit };
  return h("div", { id: "controls", class: "row" },
    button(running && status.pause ? "Go on" : "Pause", { ...command, kind: "pause", on: !status.pause }, { id: "pause", disabled: !running }),
    button("Next page", { ...command, kind: "next", page: status.page }, { id: "page", disabled: !running }),
    button("Stop", { ...command, kind: "stop" }, { id: "stop", class: "danger", disabled: step === "stopping" }));
}

/** @param {Status} status */
function evidenceView({ evidence }) {
  const values = evidence.map(([, value]) => value), low = Math.min(0, ...values), top = Math.max(low < 0 ? 0 : 1, ...values);
  // A control signal has a sign, and its bar shows its size.
  const size = (/** @type {number} */ value) => (evidence.length > 3 ? (value - low) / (top - low || 1) : Math.abs(value) / Math.max(1, top, -low));
  return evidence.map(([name, value]) => h("div", {}, h("span", {}, name), h("progress", { value: size(value) }), h("span", {}, value.toFixed(2))));
}

/** @param {State} state */
export function runView(state) {
  if (!state.steps.length) return null;
  const { status, active } = state, running = active && status.running;
  const reached = state.step === "finished" ? Infinity : status.step;
  const tally = [`Trials done: ${status.trials}`, status.scored > 0 && `${status.hits} of ${status.scored} right`, status.timeouts > 0 && `${status.timeouts} timed out`, running && status.target && `target: ${status.target}`];
  return card("run", [`Visit of ${whose(state, "")}`, h("span", { id: "frames", class: "muted" }, status.frames > 0 && `${status.dropped} of ${status.frames} frames dropped`)],
    h("ol", { id: "steps" }, state.steps.map((title, n) => h("li", { class: `chip ${n < reached ? "done" : n > reached ? "" : active ? "now" : "begun"}` }, n < reached && "✓ ", title))),
    running && h("div", { class: "halves" },
      h("div", {},
        h("progress", { id: "progress", value: status.done / (status.total || 1) }),
        state.blind ? h("p", { class: "muted" }, "The study is blind, so the participant's screen and scores are not shown.") : h("p", { id: "tally" }, tally.filter(Boolean).join(" · ")),
        h("div", { id: "goal", class: "line muted" }, status.goal), h("div", { id: "typed", class: "line" }, status.typed),
        h("div", { id: "evidence", "aria-label": "Evidence" }, evidenceView(status))),
      !state.blind && h("figure", {}, h("canvas", { id: "screen" }), h("figcaption", {}, "The participant's screen, without its flashes"))));
}

/** @param {Model} model @param {State} state */
export function resultView({ verdict: result }, state) {
  if (!result || result.id !== state.verdict || state.status.running) return null;
  return card("result", `${result.title} of ${whose(state, result.condition)}`,
    state.question?.text !== result.text && h("p", { id: "result-text", class: `graded ${result.grade}` }, result.text),
    h("div", { id: "figures" }, result.figures.map(([value, name]) => h("div", {}, h("b", {}, value), name))),
    result.charts.map((chart) => h("figure", {}, h("img", { src: chart.source, alt: chart.title }), h("figcaption", {}, `${chart.title}. ${chart.caption}`))),
    h("details", {}, h("summary", {}, "Details"), h("table", {}, result.rows.map((cells) => row(cells)))));
}

/** @param {Model} model @param {State} state */
export function signalView({ draft, lost }, { signal: sent, active, status }) {
  // The traces of the other mode's source must not pass for this one's.
  const other = draft.simulated ? "a person's EEG, which practice does not take" : "simulated EEG, which the real study does not take";
  const signal = sent?.traces && sent.simulated !== draft.simulated ? { message: `The source that was last checked gives ${other}.` } : sent;
  const live = signal?.traces && !signal.stale && !lost, n = signal?.traces?.length ?? 0;
  const absent = lost ? "The signal is not known." : signal?.traces ? "No samples are coming."
    : signal?.message ?? (active && !status.running ? "The traces come back with the next run or question." : "Traces show during a live visit, or after Check signal.");
  const scale = (/** @type {"gain" | "span" | "bank"} */ id, /** @type {Array<string | string[]>} */ options) => select({ id, bind: ["draft", id], value: draft[id] }, options);
  const banks = Array.from({ length: n > BANK ? Math.ceil(n / BANK) : 0 }, (_, b) => [`${b}`, `${BANK * b + 1}-${Math.min(BANK * (b + 1), n)}`]);
  return card("quality", ["Signal", h("span", { id: "rate", class: "muted" }, live && `${signal.real_hz.toFixed(1)} Hz · ${(100 * signal.loss).toFixed(1)}% lost · traces are 1-30 Hz`, live && n < signal.channels.length && ` · the first ${n} channels`)],
    h("p", { id: "faults", class: signal?.stale || (live && signal.faults.length) ? "bad" : "muted" }, live ? signal.faults.join(" ") || "Every channel is good." : absent),
    n > 0 && h("div", { id: "signal", class: !live && "stale" },
      h("div", {},
        h("div", { class: "row scales" },
          h("label", {}, "Row height ", scale("gain", ["25", "50", "100", "200", "500", "1000"]), " µV"),
          h("label", {}, "Time ", scale("span", ["2", "5", "10"]), " s"), h("label", {}, "Channels ", scale("bank", [["-1", "all"], ...banks]))),
        h("canvas", { id: "traces" }),
        Boolean(signal?.impedance_note) && h("p", { id: "impedances", class: "muted" }, signal?.impedance_note)),
      h("div", {}, h("canvas", { id: "scalp" }), h("canvas", { id: "spectrum" }))));
}

/** Those of this mode, without the ones of other people's visits. @param {Model} model @param {State} state */
export function logView(model, state) {
  const lines = state.log.filter(({ simulated, subject }) => simulated === null || (subject ? isOwn(model, { subject, simulated }) : simulated === model.draft.simulated));
  return lines.length > 0 && card("messages", "Messages",
    h("div", { id: "log", tabindex: lines.length > 5 ? 0 : false }, lines.map((line) => h("pre", { class: line.kind }, h("time", {}, line.time.slice(11, 19)), " ", line.text)).reverse()));
}
