// What each of the view's actions does. One that stores something is done only once the server says so.
import { call } from "./server.js";
import { NO_CALIBRATION, isSimulated, peopleOf } from "./view-form.js";
import { answersOf } from "./view-visit.js";
/** @import { Action, Dialog, Field, Model } from "./model" */
/** @typedef {(path: string, body: object) => Promise<any>} Post */

/** @param {string} name @param {string} meaning @param {Partial<Field>} [more] @returns {Field} */
const field = (name, meaning, more) => ({ name, meaning, kind: "text", choices: [], required: false, value: null, low: null, high: null, unit: "", text: "", usual: "", ...more });
const REASON = field("reason", "The register keeps it, with the time.");

/** @param {Model} model @param {string} title @param {string} notes @param {Field[]} fields @param {Dialog["buttons"]} buttons */
function open(model, title, notes, fields, ...buttons) {
  model.dialog = { title, notes, fields, buttons, error: "", values: Object.fromEntries(fields.map((each) => [each.name, each.text])) };
}

/** Have the open dialog say which of the two it changes. @param {Model} model @param {boolean} simulated */
function nameStudy({ dialog }, simulated) {
  if (dialog) dialog.simulated = simulated;
}

/** The fields that differ from their `text` or their `usual`, as --set takes them. @param {Model} model @param {"text" | "usual"} from */
function changes({ dialog }, from) {
  return (dialog?.fields ?? []).filter((each) => dialog?.values[each.name] !== each[from] && each.name !== "save_as").map((each) => {
    const text = dialog?.values[each.name] ?? "", quoted = each.kind === "text" && (from === "usual" || text);
    return `${each.name}=${quoted ? JSON.stringify(text) : text.replaceAll("\n", " ")}`;
  });
}

/** A tick and a model are for one participant. @param {Model} model @param {string} subject */
export function choose(model, subject) {
  Object.assign(model.draft, { subject, accept_flicker: false, resume_flicker: false, model: "", start_from: "", recheck: false, undo: "", earlier: [] });
}

/** @type {Record<string, (model: Model, action: Action, post: Post) => unknown>} */
export const actions = {
  choose: (model, { subject }) => choose(model, subject),
  close: (model) => { model.dialog = null; },
  showAllRuns: (model) => { model.draft.all_runs = true; },

  async start(page, _, post) {
    const { draft } = page, simulated = isSimulated(page);
    if (!draft.subject.trim()) throw new Error("Give the participant's id first.");
    const { subject, design, source, display, accept_flicker, practice, protocol, model, text, undo, earlier, start_from, recheck } = draft, none = model === NO_CALIBRATION;
    const single = { protocol, text, undo, earlier, start_from, recheck, model: none ? "" : model, no_calibration: none, settings: draft.settings[protocol] ?? "" };
    await post("start", { subject, design, source, display, accept_flicker, practice, simulated, ...(design ? {} : single) });
    draft.accept_flicker = false;
  },
  async resume(model, { form }, post) {
    await post("start", form);
    choose(model, form.subject);
    Object.assign(model.draft, { design: form.design, source: form.source, display: form.display }, form.protocol && { protocol: form.protocol });
  },
  command: (model, action, post) => post("command", { ...action, visit: model.state?.visit }),
  async note({ draft }, { subject, simulated }, post) {
    const text = draft.note;
    await post("command", { kind: "note", text, subject, simulated });
    if (draft.note === text) draft.note = "";
  },

  openAnswer(model, { key }) {
    const item = model.state?.answers.find((each) => each.item.key === key)?.item;
    if (!item) return;
    const options = [["", "Skip the question"], ...answersOf(item)];
    const choice = { kind: "choice", choices: options.map(([value]) => value), value: { labels: options.map(([, label]) => label) } };
    open(model, "Change an answer", item.text, [field("answer", "", item.kind === "text" ? {} : choice)], { label: "Save", action: { do: "correct", question: key } });
    nameStudy(model, Boolean(model.state?.simulated));
  },
  async correct(model, { question }, post) {
    await post("command", { kind: "correct", question, text: model.dialog?.values.answer, visit: model.state?.visit });
    model.dialog = null;
  },

  async openRecord(model, { subject, simulated }) {
    if (!subject.trim()) throw new Error("Give the participant's id first.");
    const notes = peopleOf(model, simulated).find((each) => each.subject === subject)?.notes.map((text) => `Note: ${text}`) ?? [];
    const reason = field("reason", "Why the record changes. It is needed to undo a withdrawal.");
    const fields = [...await call("participant", { subject, simulated, values: {} }), reason];
    open(model, `Participant ${subject}`, ["Keep names and dates of birth elsewhere.", ...notes].join("\n"), fields, { label: "Save", action: { do: "saveRecord", subject, simulated } });
    nameStudy(model, simulated);
  },
  async saveRecord(model, { subject, simulated }, post) {
    if (!model.dialog) return;
    const { fields, values } = model.dialog, changed = fields.filter((each) => each.name !== "reason" && values[each.name] !== each.text);
    await post("participant", { subject, simulated, reason: values.reason, values: Object.fromEntries(changed.map((each) => [each.name, values[each.name] || (each.kind === "whole" ? null : "")])) });
    model.dialog = null;
  },

  openExclusion(model, { run, restore, simulated }) {
    const title = restore ? "Count this run again" : "Exclude this run";
    open(model, title, `${run}. Nothing is deleted.`, [REASON], { label: "Save", action: { do: "store", path: "exclude", run, restore, simulated } });
    nameStudy(model, simulated);
  },
  openRegister(model, { action, simulated, subject = "", run = "" }) {
    const confirm = field("confirm", `Type ${subject || "all"}.`), { design } = model.draft;
    const place = model.study?.blind ? "Someone new takes over, with a new draw unless they never came." : "Someone new gets their group and orders.";
    /** @type {Record<string, [string, string, Field[]]>} */
    const forms = {
      replace: [`Replace participant ${subject}`, `${place} Their runs so far still count, unless they have withdrawn.`, [field("by", "The new participant's id."), REASON]],
      unblind: [subject ? `Unblind participant ${subject}` : "Unblind everyone", "This cannot be undone, and the study's report will say so.", [REASON, confirm]],
      erase: [`Erase participant ${subject}`, "All of their runs, models and answers are deleted for good.", [REASON, confirm]],
      repeat: ["Repeat this run", `${run} is excluded, and the participant's next visit does it again.`, [REASON, field("whole_visit", "Exclude and repeat all of its visit.", { kind: "flag", text: "false", usual: "false" })]],
    };
    open(model, ...forms[action], { label: forms[action][0].split(" ")[0], action: { do: "store", path: "register", action, subject, run, design, simulated } });
    nameStudy(model, simulated);
  },
  async store(model, action, post) {
    await post(action.path, { ...action, ...model.dialog?.values });
    model.dialog = null;
  },

  async openSettings(model) {
    const { protocol, settings } = model.draft, fields = await call("settings", { protocol, settings: settings[protocol] ?? "" });
    const name = field("save_as", "A name. With one, the changes are also saved as a protocol of your own.");
    open(model, `Settings of ${protocol}`, "", [...fields, name], { label: "Save", action: { do: "saveSettings", protocol } });
  },
  async saveSettings(model, { protocol }, post) {
    const settings = changes(model, "usual").join("\n"), name = model.dialog?.values.save_as.trim();
    const done = await post(name ? "protocol" : "settings", { protocol, settings, name });
    model.draft.settings[protocol] = name ? "" : settings;
    if (name) model.draft.protocol = done.protocol;
    model.dialog = null;
  },

  async openRig(model) {
    const find = { label: "Find equipment", action: { do: "find" }, id: "find" };
    open(model, "The rig", "Switch the amplifier on, and start its LSL app if it has one. An empty field takes the usual value.", await call("rig"), { label: "Save", action: { do: "saveRig" } }, find);
  },
  async saveRig(model, _, post) {
    await post("rig", { values: changes(model, "text") });
    model.dialog = null;
  },
  async find(model, _, post) {
    const { dialog } = model;
    if (!dialog) return;
    dialog.notes = "Looking for amplifiers and measuring the screen. This takes about 20 s…";
    /** @type {{ values: Record<string, any>, sources: Array<{ source: string, title: string }>, notes: string[] }} */
    const found = await post("find", { kind: "preview", text: dialog.values.source });
    for (const [name, value] of Object.entries(found.values)) dialog.values[name] = [value].flat().join(", ");
    model.sources = found.sources.map((each) => each.source);
    dialog.notes = [...found.sources.map((each) => `Found ${each.source}: ${each.title}.`), ...found.notes, "Check the values, then save."].join("\n");
  },
};
