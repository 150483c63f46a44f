// The cards that follow a visit: what to do next, the run, its result, the signal and the messages.
import { button, card, h, idKey, link, row, select, when } from "./nodes.js";
import { isSimulated } from "./view-form.js";
/** @import { Child, Item, Model, State, Status } from "./model" */

export const BANK = 16;

/** @param {string} id @param {string} key @param {string} title @param {Child[]} children */
const due = (id, key, title, ...children) => h("section", { id, key, class: "card asking", tabindex: -1, "aria-label": title }, h("h2", {}, title), children);

/** A question's answers, each with the words at its end of the scale. @param {Item} item */
export function answersOf({ values, low, high }) {
  return values.map((value, n) => [String(value), [value, n === 0 ? low : n === values.length - 1 ? high : ""].filter((part) => part !== "").join(": ")]);
}

/** What the operator must do or know now. It stays in view. @param {Model} model @param {State} state */
export function nextView({ draft, overview }, state) {
  const { question, status, step } = state, item = status.form, last = state.answers.at(-1);
  const back = last && h("p", { id: "previous", class: "muted" }, `Last stored: ${last.item.text} `, h("b", {}, last.shown), " ", link("Change", { do: "openAnswer", key: last.item.key }, { id: "back" }));
  if (step === "deciding" && question) {
    const answers = question.answers.map((text, n) => button(text, { do: "command", kind: "answer", question: question.id, text }, { class: !n && "primary" }));
    return due("question", question.id, "Your decision", h("p", { id: "verdict" }, question.text), h("div", { id: "answers", class: "row" }, answers));
  }
  if (step === "asking" && item) {
    const reply = { id: "reply", bind: ["draft", "reply"], value: draft.reply, "aria-labelledby": "item-text" };
    const send = { do: "command", kind: "reply", question: item.key };
    return due("item", item.key, "The participant is being asked", h("p", { id: "item-text" }, item.text),
      h("p", { class: "muted" }, "They can answer on their keyboard, or you can enter it for them."),
      h("form", { class: "row", action: { ...send, text: draft.reply } },
        item.kind === "text" ? h("input", { ...reply, maxlength: 500, autocomplete: "off" }) : select(reply, [["", "Choose…"], ...answersOf(item)]),
        h("button", { class: "primary", disabled: !draft.reply.trim() }, "Enter"), button("Skip", { ...send, text: "" }, { id: "skip" })),
      back);
  }
  if (step === "no_signal") {
    const then = status.pause ? "The run stays paused when it is back." : "The visit goes on when it is back.";
    return due("waiting", "", "No EEG is coming", h("p", {}, status.source_down || "Check the amplifier, its cable and its program.", ` ${then}`));
  }
  if (state.active) return null;
  const failure = step === "failed" && h("p", { id: "failure", class: "bad" }, state.log.filter((line) => line.kind === "error").at(-1)?.text);
  const unfinished = overview?.unfinished ?? [];
  const visit = unfinished.find((each) => idKey(each.form.subject) === idKey(draft.subject)) ?? unfinished[0];
  if (!visit) return failure && due("failed", state.visit, "The visit failed", failure);
  const others = unfinished.filter((each) => each !== visit).map((each) => each.form.subject);
  return due("unfinished", visit.title, "A visit is unfinished", failure,
    h("p", {}, `The ${visit.form.simulated ? "rehearsal" : "real visit"} of ${visit.title} began at ${when(visit.started)}, with the source ${visit.form.source}.`,
      others.length > 0 && ` To resume another, choose its participant: ${[...new Set(others)].join(", ")}.`),
    visit.flickers && h("label", { class: "tick" }, h("input", { type: "checkbox", bind: ["draft", "resume_flicker"], checked: draft.resume_flicker }), "The participant has been screened for photosensitivity, and agrees to flicker."),
    button("Resume", { do: "resume", form: { ...visit.form, accept_flicker: draft.resume_flicker } }, { id: "resume", class: "primary" }));
}

/** They stay in view too. @param {State} state */
export function controlsView({ status, step }) {
  const { running } = status;
  return h("div", { id: "controls", class: "row" },
    button(running && status.pause ? "Go on" : "Pause", { do: "command", kind: "pause", on: !status.pause }, { id: "pause", disabled: !running }),
    button("Next page", { do: "command", kind: "next", page: status.page }, { id: "page", disabled: !running }),
    button("Stop", { do: "command", kind: "stop" }, { id: "stop", class: "danger", disabled: step === "stopping" }));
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
  return card("run", [`Participant ${state.form?.subject}`, h("span", { id: "frames", class: "muted" }, status.frames > 0 && `${status.dropped} of ${status.frames} frames dropped`)],
    h("ol", { id: "steps" }, state.steps.map((title, n) => h("li", { class: `chip ${n < reached ? "done" : n > reached ? "" : active ? "now" : "begun"}` }, n < reached && "✓ ", title))),
    running && h("div", { class: "halves" },
      h("div", {},
        h("progress", { id: "progress", value: status.done / (status.total || 1) }),
        state.blind ? h("p", { class: "muted" }, "The study is blind, so the participant's screen and scores are not shown.") : h("p", { id: "tally" }, tally.filter(Boolean).join(" · ")),
        h("div", { id: "goal", class: "line muted" }, status.goal), h("div", { id: "typed", class: "line" }, status.typed),
        h("div", { id: "evidence", "aria-label": "Evidence" }, evidenceView(status))),
      !state.blind && h("figure", {}, h("canvas", { id: "screen" }), h("figcaption", {}, "The participant's screen, without its flashes"))),
    state.answers.length > 0 && h("details", { id: "stored" }, h("summary", {}, `Answers stored: ${state.answers.length}`),
      h("table", {}, state.answers.map(({ item, shown }) => row([item.text, shown, link("Change", { do: "openAnswer", key: item.key })])))));
}

/** @param {State} state */
export const verdictName = (state) => `${state.visit} ${state.n_verdicts}`;

/** @param {Model} model @param {State} state */
export function resultView({ verdict }, state) {
  if (verdict?.of !== verdictName(state) || state.status.running) return null;
  const result = verdict.value;
  return card("result", `${result.title} of participant ${state.form?.subject}`,
    state.question?.text !== result.text && h("p", { id: "result-text", class: result.good && "good" }, result.text),
    h("div", { id: "figures" }, result.figures.map(([value, name]) => h("div", {}, h("b", {}, value), name))),
    result.charts.map((chart) => h("figure", {}, h("img", { src: chart.source, alt: chart.title }), h("figcaption", {}, `${chart.title}. ${chart.caption}`))),
    h("details", {}, h("summary", {}, "Details"), h("table", {}, result.rows.map((cells) => row(cells)))));
}

/** @param {Model} model @param {State} state */
export function signalView({ draft, lost }, { signal, active, status }) {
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
        h("canvas", { id: "traces" })),
      h("div", {}, h("canvas", { id: "scalp" }), h("canvas", { id: "spectrum" }))));
}

/** @param {Model} model @param {State} state */
export function logView(model, state) {
  const { draft } = model, simulated = isSimulated(model);
  const subject = state.active ? state.form?.subject : draft.subject;
  return card("messages", "Messages and notes",
    h("form", { class: "row", action: { do: "note", subject, simulated } },
      h("input", { id: "note", bind: ["draft", "note"], value: draft.note, maxlength: 2000, autocomplete: "off", "aria-label": "Note", placeholder: `A ${simulated ? "practice " : ""}note${subject ? ` on participant ${subject}` : ""}` }),
      h("button", { id: "add", disabled: !draft.note.trim() }, "Add note")),
    h("div", { id: "log", tabindex: state.log.length > 5 ? 0 : false }, state.log.map((line) => h("pre", { class: line.kind }, h("time", {}, line.time.slice(11, 19)), " ", line.text)).reverse()));
}
