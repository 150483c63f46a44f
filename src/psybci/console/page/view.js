// The whole page, as a function of the model. It touches no document, so it is tested without one.
import { button, card, h, link } from "./nodes.js";
import { sourceOf, visitOf } from "./owner.js";
import { dialogView } from "./view-dialog.js";
import { formView } from "./view-form.js";
import { noteView, personView } from "./view-person.js";
import { filesView, historyView, runsView, studyView } from "./view-study.js";
import { controlsView, logView, nextView, resultView, runView, signalView } from "./view-visit.js";
/** @import { Model, State } from "./model" */

/** @param {Model} model */
function headline(model) {
  const visit = visitOf(model);
  if (model.starting && !visit?.active) return `${model.draft.subject} · Starting`;
  if (!visit?.form) return "Ready";
  const { step, status, form } = visit;
  const over = { idle: "Ready", finished: "The visit is over", stopped: "The visit was stopped before its end", failed: "The visit failed" };
  const during = { working: status.stage, running: status.stage, paused: "Paused", no_signal: "Paused: no EEG", deciding: "Waiting for you", asking: "Questions", stopping: "Stopping" };
  return `${form.subject} · ${form.design || form.protocol} · ${{ ...over, ...during }[step]}`;
}

/** @param {Model} model */
function modesView({ draft, state, starting, lost }) {
  const mode = (/** @type {string} */ label, /** @type {string} */ id, /** @type {boolean} */ simulated) => button(label, { do: "setMode", simulated }, { id, "aria-pressed": String(draft.simulated === simulated), disabled: state?.active || starting || Boolean(lost) });
  return draft.simulated !== null && h("div", { id: "modes", role: "group", "aria-label": "Mode" }, mode("Real study", "mode-real", false), mode("Practice", "mode-practice", true));
}

function choiceView() {
  return card("choose-mode", "What are you about to do?",
    h("p", {}, button("Real study", { do: "setMode", simulated: false }, { id: "choose-real", class: "primary" }), "Record a participant with the amplifier, or look after the study's records and results."),
    h("p", {}, button("Practice", { do: "setMode", simulated: true }, { id: "choose-practice" }), "Try anything with a simulated participant. Nothing in the real study is changed."));
}

/** @param {Model} model */
function practiceView(model) {
  const source = model.state?.active ? model.state.form?.source : sourceOf(model);
  const eeg = /^\s*like:/i.test(source ?? "") ? "resampled from recordings" : "simulated";
  return h("p", { id: "simulated", hidden: !model.draft.simulated }, `Practice. The EEG is ${eeg}, and no real participant's visit, record or run is changed.`);
}

/** @param {Model} model @param {State} state */
function mainView(model, state) {
  const visit = model.starting && !state.active ? null : visitOf(model);
  return h("main", { inert: Boolean(model.lost) },
    formView(model, state),
    h("div", { id: "work" },
      h("div", { id: "bar" }, noteView(model), state.active && controlsView(state)),
      h("div", { id: "due" }, nextView(model, state)),
      // Each has a box that is always there, so that no card is rebuilt when another comes.
      h("div", { class: "stack" }, [
        visit && runView(visit), visit && resultView(model, visit), personView(model, state), !state.active && studyView(model), signalView(model, state),
        logView(model, state), runsView(model, state), filesView(model), historyView(model),
      ].map((each) => h("div", {}, each)))));
}

/** @param {Model} model */
export function view(model) {
  const { state, lost, draft } = model, minutes = Math.ceil((state?.status.left_s ?? 0) / 60), step = visitOf(model)?.step;
  const mistake = model.choices?.rig_mistake, error = model.error || (model.problem !== mistake && model.problem);
  return h("body", { class: [lost && "lost", draft.simulated && "practice"].filter(Boolean).join(" ") },
    h("div", { id: "top" },
      h("header", { class: Boolean(lost || (step === "failed" && !model.starting) || step === "no_signal") && "alarm" },
        h("h1", {}, "psybci console"), modesView(model),
        h("span", { id: "headline", role: "status" }, lost ? "No connection" : state ? headline(model) : "Connecting"),
        h("span", { id: "left" }, !lost && state?.active && minutes > 0 && `about ${minutes} min left`)),
      h("p", { id: "lost", role: "alert", hidden: !lost }, lost && `${lost} What you see here is out of date.`),
      practiceView(model),
      h("p", { id: "rig-mistake", role: "alert", hidden: !mistake || Boolean(lost) }, mistake, " ", link("Mend the rig file", { do: "openRig" }, { id: "mend-rig" })),
      h("p", { id: "error", role: "alert", hidden: !error || Boolean(lost) }, error)),
    state && (draft.simulated === null ? !lost && choiceView() : mainView(model, state)),
    model.dialog && !lost && dialogView(model.dialog));
}
