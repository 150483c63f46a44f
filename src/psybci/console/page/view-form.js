// The form with all that is chosen before a visit.
import { button, h, link, select, when } from "./nodes.js";
import { idKey, isSimulator, modeName, nameOf, overviewOf, rowOf, sourceOf, studyOf } from "./owner.js";
/** @import { Child, Draft, Model, PastRun, State } from "./model" */

export const NO_CALIBRATION = "(none)";
const DISPLAYS = [["window", "Window, locked to the refresh"], ["paced", "Window, paced by the clock"], ["none", "None"]];

/** @param {Model} model @param {State} state */
export function formView(model, state) {
  const { choices } = model, overview = overviewOf(model), study = studyOf(model);
  const running = state.active && state.form, locked = state.active || model.starting, source = running ? running.source : sourceOf(model);
  // During a visit, every tab shows that visit's choices.
  const draft = running ? { ...model.draft, ...running, model: running.no_calibration ? NO_CALIBRATION : running.model, settings: { [running.protocol]: running.settings.join("\n") } } : model.draft;
  const bound = (/** @type {keyof Draft} */ name) => ({ name, bind: ["draft", name], [typeof draft[name] === "boolean" ? "checked" : "value"]: draft[name] });
  const typed = (/** @type {keyof Draft} */ name, more = {}) => h("input", { ...bound(name), autocomplete: "off", ...more });
  const field = (/** @type {Child[]} */ ...parts) => h("label", {}, parts);
  const tick = (/** @type {keyof Draft} */ name, /** @type {string} */ text) => h("label", { class: "tick" }, h("input", { type: "checkbox", ...bound(name) }), text);
  const list = (/** @type {string} */ id, /** @type {string[]} */ values) => h("datalist", { id }, values.map((value) => h("option", { value })));

  const protocol = choices?.protocols.find((each) => each.name === draft.protocol), { simulated } = draft;
  const person = rowOf(model, draft.subject);
  const own = overview?.runs.filter((run) => idKey(run.subject) === idKey(draft.subject) && !run.excluded) ?? [];
  const named = (/** @type {PastRun} */ run, value = run.model ?? "") => [value, `${run.protocol}, ${when(run.started)}, ${run.phase}`];
  const models = own.filter((run) => run.model), flickers = draft.design ? study?.flickers : !protocol || protocol.flickers;
  return h("form", { id: "form", class: "card", action: { do: "start" }, novalidate: true },
    h("h2", {}, "Visit", link("Set up the rig", { do: "openRig" }, { id: "open-rig", disabled: locked })),
    !simulated && choices && !choices.has_rig && h("p", { id: "no-rig", class: "muted" }, "No rig is set up yet."),
    h("fieldset", { id: "fields", disabled: locked },
      field("Study", select(bound("design"), [["", "None: one protocol"], ...choices?.designs ?? [], ...(choices?.examples ?? []).map((name) => [name, `Example: ${name}`])])),
      field("Participant", typed("subject", { list: "subjects" }))),
    // A participant may withdraw during a visit.
    h("p", { class: "muted" },
      h("span", { id: "record", class: (person?.consent === "withdrawn" || person?.screening === "failed") && "bad" }, person?.record ? `${person.record}. ` : idKey(draft.subject) && "Their record is empty. "),
      link(simulated ? "Edit the practice record" : "Edit the record", { do: "openRecord", subject: nameOf(model), simulated }, { id: "open-record" })),
    h("fieldset", { disabled: locked },
      field("Source", h("input", { name: "source", bind: ["draft", "sources", modeName(simulated)], value: source, list: "sources", autocomplete: "off" })),
      field("Display", select(bound("display"), DISPLAYS)),
      !draft.design && h("div", { id: "single" },
        field("Protocol", typed("protocol", { list: "protocols" })),
        h("p", { id: "summary", class: "muted" }, protocol?.summary || "A protocol's file"),
        field("Model", select(bound("model"), [["", "Calibrate first"], [NO_CALIBRATION, "No calibration"], ...models.map((run) => named(run))])),
        field("Text to spell", typed("text", { placeholder: "the protocol's" })),
        h("div", { class: "spread" }, h("label", { for: "settings" }, "Changed settings"), link("Choose", { do: "openSettings" }, { id: "open-settings" })),
        h("textarea", { id: "settings", name: "settings", rows: 2, placeholder: "none", bind: ["draft", "settings", draft.protocol], value: draft.settings[draft.protocol] ?? "" }),
        h("details", {}, h("summary", {}, "More"),
          field("Start from", typed("start_from", { list: "starts", placeholder: "a lab model's file, or an earlier model" })),
          h("datalist", { id: "starts" }, ...models.map((run) => h("option", { value: named(run)[0] }, named(run)[1]))),
          tick("recheck", "Only check that model and top it up, in about a minute"),
          field("Also train on", select({ ...bound("earlier"), multiple: true, size: 3 }, own.filter((run) => run.trains).map((run) => named(run, run.run)))),
          field("Undo errors with", select(bound("undo"), [["", "Nothing"], ...models.filter((run) => run.family === "erp").map((run) => named(run))])))),
      simulated && draft.design && tick("answers_by_hand", "I answer the questionnaires. Otherwise they get random answers."),
      h("div", { class: "buttons" },
        !isSimulator(source) && flickers && tick("accept_flicker", "Flicker can provoke seizures. The participant has been screened for photosensitivity, and agrees."),
        h("div", { class: "row" }, h("button", { id: "start", class: "primary" }, "Start"), button("Check signal", { do: "preview" }, { id: "preview" })))),
    list("subjects", [...new Set([...study?.schedule ?? [], ...overview?.people ?? []].map((each) => each.subject))]),
    list("protocols", choices?.protocols.map((each) => each.name) ?? []),
    list("sources", simulated ? ["sim", "sim:strong", "sim:weak", "brainflow:synthetic"] : [...model.sources, "lsl", "brainflow:cyton"]));
}
