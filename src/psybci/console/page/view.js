// The whole page, as a function of the model. It touches no document, so it is tested without one.
import { dialogView } from "./view-dialog.js";
import { formView, isSimulated } from "./view-form.js";
import { runsView, studyView } from "./view-study.js";
import { controlsView, logView, nextView, resultView, runView, signalView } from "./view-visit.js";
import { h } from "./nodes.js";
/** @import { Model, State } from "./model" */

/** @param {State} state */
function headline({ step, status, form }) {
  const over = { idle: "Ready", refused: "The visit did not start", finished: "The visit is over", stopped: "The visit was stopped before its end", failed: "The visit failed" };
  const during = { working: status.stage, running: status.stage, paused: "Paused", no_signal: "Paused: no EEG", deciding: "Waiting for you", asking: "Questions", stopping: "Stopping" };
  const words = { ...over, ...during }[step];
  return step in over || !form ? words : `${form.subject} · ${form.design || form.protocol} · ${words}`;
}

/** @param {Model} model */
export function view(model) {
  const { state, lost } = model, minutes = Math.ceil((state?.status.left_s ?? 0) / 60);
  const alarm = lost || state?.step === "failed" || state?.step === "no_signal";
  return h("body", { class: lost && "lost" },
    h("div", { id: "top" },
      h("header", { class: alarm && "alarm" },
        h("h1", {}, "psybci console"),
        h("span", { id: "headline", role: "status" }, lost ? "No connection" : state ? headline(state) : "Connecting"),
        h("span", { id: "left" }, !lost && state?.active && minutes > 0 && `about ${minutes} min left`)),
      h("p", { id: "lost", role: "alert", hidden: !lost }, lost && `${lost} What you see here is out of date.`),
      h("p", { id: "simulated", hidden: !isSimulated(model) }, "The EEG is simulated, so this is a rehearsal. No real participant's visit, record or run is changed."),
      h("p", { id: "error", role: "alert", hidden: !(model.error || model.problem) || Boolean(lost) }, model.error || model.problem)),
    state && h("main", { inert: Boolean(lost) },
      formView(model, state),
      h("div", { id: "work" },
        state.active && controlsView(state),
        h("div", { id: "due" }, nextView(model, state)),
        h("div", { class: "stack" },
          h("div", {}, runView(state)), h("div", {}, resultView(model, state)), h("div", {}, !state.active && studyView(model)),
          signalView(model, state), logView(model, state), runsView(model, state)))),
    model.dialog && !lost && dialogView(model.dialog));
}
