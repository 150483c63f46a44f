// What each of the view's actions does. One that stores something is done only once the server says so.
import { choose, followVisit, sourceOf, studyOf } from "./owner.js";
import { call, read } from "./server.js";
import { NO_CALIBRATION } from "./view-form.js";
import { answersOf } from "./view-visit.js";
/** @import { Action, Dialog, Field, Model, StoredAnswer } from "./model" */
/** @typedef {(path: string, body: object) => Promise<any>} Post */

/** @param {string} name @param {string} meaning @param {Partial<Field>} [more] @returns {Field} */
const field = (name, meaning, more) => ({ name, meaning, kind: "text", choices: [], required: false, value: null, low: null, high: null, unit: "", text: "", usual: "", ...more });
const SKIP = "(skip)";
const REASON = field("reason", "The register keeps it, with the time.");

/** A dialog names the study that its first button changes.
 * @param {Model} model @param {string} title @param {string} notes @param {Field[]} fields @param {Dialog["buttons"]} buttons */
function open(model, title, notes, fields, ...buttons) {
  model.dialog = { title, notes, fields, buttons, simulated: buttons[0]?.action.simulated, error: "", values: Object.fromEntries(fields.map((each) => [each.name, each.text])) };
}

/** The fields that differ from their `text` or their `usual`, each as KEY=VALUE. @param {Model} model @param {"text" | "usual"} from */
function changes({ dialog }, from) {
  return (dialog?.fields ?? []).filter((each) => dialog?.values[each.name] !== each[from] && each.name !== "save_as").map((each) => {
    const text = dialog?.values[each.name] ?? "", quoted = each.kind === "text" && (from === "usual" || text);
    return `${each.name}=${quoted ? JSON.stringify(text) : text.replaceAll("\n", " ")}`;
  });
}

/** An error names the participant, as it may come late. @param {Model} model @param {Record<string, any>} form @param {Post} post */
async function startVisit(model, form, post) {
  if (model.starting) return;
  model.starting = true;
  try {
    await post("start", form);
    Object.assign(model.draft, { accept_flicker: false, resume_flicker: false, text: "" });
  } catch (error) {
    throw new Error(`The visit of participant ${form.subject} did not start. ${/** @type {Error} */ (error).message}`);
  } finally {
    model.starting = false;
  }
}

/** The field that changes an answer, with the stored one in it. @param {StoredAnswer} answer */
function answerField({ item, text }) {
  if (!item || item.kind === "text") return field("answer", text === null ? "" : "Empty it to skip the question.", { text: text ?? "", usual: text ?? "" });
  const options = [...(text === null ? [["", "Choose…"]] : []), ...answersOf(item), [SKIP, "Skip the question"]], stored = text === "" ? SKIP : text ?? "";
  return field("answer", "", { kind: "choice", text: stored, usual: stored, choices: options.map(([value]) => value), value: { labels: options.map(([, label]) => label) } });
}

/** @type {Record<string, (model: Model, action: Action, post: Post) => unknown>} */
export const actions = {
  choose: (model, { subject }) => choose(model, subject),
  close: (model) => { model.dialog = null; },
  showAllRuns: (model) => { model.draft.all_runs = true; },
  showHistory: (model, { on }) => { model.draft.shows_history = on; },
  setMode(model, { simulated }) {
    const { draft, state } = model, isFirst = draft.simulated === null;
    if (draft.simulated === simulated) return;
    if (draft.note_for) throw new Error(`Your note on participant ${draft.note_for.subject} is not stored yet. Add it or empty it first.`);
    choose(model, "");
    Object.assign(draft, { simulated, search: "" });
    model.wantsNext = true;
    // A page that was only closed comes back to the visit that it showed.
    if (isFirst && state?.form?.simulated === simulated) followVisit(model);
  },

  start(page, _, post) {
    const { draft } = page;
    if (!draft.subject.trim()) throw new Error("Give the participant's id first.");
    const { subject, simulated, design, display, accept_flicker, answers_by_hand, protocol, model, text, undo, earlier, start_from, recheck } = draft, none = model === NO_CALIBRATION;
    const settings = (draft.settings[protocol] ?? "").split("\n").filter((line) => line.trim());
    const single = { protocol, text, undo, earlier, start_from, recheck, model: none ? "" : model, no_calibration: none, settings };
    return startVisit(page, { subject, simulated, design, source: sourceOf(page), display, accept_flicker, answers_by_hand, ...(design ? {} : single) }, post);
  },
  resume: (model, { form }, post) => startVisit(model, form, post),
  command: (_, action, post) => post("command", action),
  preview: (model, _, post) => post("preview", { source: sourceOf(model) }),

  async note({ draft }, _, post) {
    const text = draft.note;
    await post("note", { ...draft.note_for, text });
    // What was typed while it was being stored begins the next note, on the same person.
    if (draft.note.startsWith(text)) draft.note = draft.note.slice(text.length);
    if (!draft.note) draft.note_for = null;
  },
  openMove(model, { subject, simulated, note }) {
    const to = field("to", "The id of the participant whom it is about.");
    open(model, `Move a note of participant ${subject}`, `“${note.text}”\nThe register keeps the move.`, [to], { label: "Move", action: { do: "store", path: "move", subject, simulated, note: note.id } });
  },
  openClosing(model, { visit, undone }) {
    const { subject, simulated, resumes } = visit.form, title = `${undone ? "Reopen" : "Close"} participant ${subject}'s ${visit.title}`;
    const notes = undone ? "It can then be resumed." : "It stays unfinished, and is no longer offered. Its runs so far still count, and their next visit is a new one.";
    open(model, title, notes, [REASON], { label: undone ? "Reopen the visit" : "Close the visit", action: { do: "store", path: "close", subject, simulated, visit: resumes, undone } });
  },

  openAnswer(model, { subject, simulated, design, answer }) {
    const { visit, step, question, number, condition, item, text } = answer, isHidden = text === null;
    const notes = [`Visit ${number}${condition && `, ${condition}`}: ${item.text}`, ...(isHidden ? ["The study is blind, so the stored answer is not shown."] : [])];
    open(model, `Change an answer of participant ${subject}`, notes.join("\n"), [answerField(answer)], { label: "Save", action: { do: "correct", subject, simulated, design, visit, step, question, isHidden } });
  },
  async correct(model, action, post) {
    const text = model.dialog?.values.answer ?? "", isChoice = model.dialog?.fields[0].kind === "choice";
    if (action.isHidden && !text.trim()) throw new Error("Give the new answer, or press Cancel to keep the stored one.");
    await post("correct", { ...action, text: isChoice && text === SKIP ? "" : text });
    model.dialog = null;
  },

  async openRecord(model, { subject, simulated }) {
    if (!subject.trim()) throw new Error("Give the participant's id first.");
    const reason = field("reason", "Why the record changes. It is needed to undo a withdrawal.");
    const fields = [...await call("participant", { subject, simulated, values: {} }), reason];
    open(model, `Participant ${subject}`, "Keep names and dates of birth elsewhere.", fields, { label: "Save", action: { do: "saveRecord", subject, simulated } });
  },
  async saveRecord(model, { subject, simulated }, post) {
    if (!model.dialog) return;
    const { fields, values } = model.dialog, changed = fields.filter((each) => each.name !== "reason" && values[each.name] !== each.text);
    await post("participant", { subject, simulated, reason: values.reason, values: Object.fromEntries(changed.map((each) => [each.name, values[each.name] || (each.kind === "whole" ? null : "")])) });
    model.dialog = null;
  },

  async openFiles(model, { run, subject, simulated }) {
    const names = await read("files", { run, simulated });
    open(model, `Files of a run of participant ${subject}`, run, []);
    if (model.dialog) model.dialog.files = names.map((/** @type {string} */ name) => ({ name, run, simulated, token: model.token }));
  },
  openExclusion(model, { run, subject, restore, simulated }) {
    const title = restore ? `Count this run of participant ${subject} again` : `Exclude this run of participant ${subject}`;
    open(model, title, `${run}. Nothing is deleted.`, [REASON], { label: "Save", action: { do: "store", path: "exclude", run, restore, simulated } });
  },
  openRegister(model, { action, simulated, subject = "", run = "" }) {
    const confirm = field("confirm", `Type ${subject || "all"}.`), { design } = model.draft;
    const place = studyOf(model)?.blind ? "Someone new takes over, with a new draw unless they never came." : "Someone new gets their group and orders.";
    /** @type {Record<string, [string, string, Field[]]>} */
    const forms = {
      replace: [`Replace participant ${subject}`, `${place} Their runs so far still count, unless they have withdrawn.`, [field("by", "The new participant's id."), REASON]],
      unblind: [subject ? `Unblind participant ${subject}` : "Unblind everyone", "This cannot be undone, and the study's report will say so.", [REASON, confirm]],
      erase: [`Erase participant ${subject}`, "All of their runs, models and answers are deleted for good.", [REASON, confirm]],
      repeat: [`Repeat this run of participant ${subject}`, `${run} is excluded, and the participant's next visit does it again.`, [REASON, field("whole_visit", "Exclude and repeat all of its visit.", { kind: "flag", text: "false", usual: "false" })]],
    };
    open(model, ...forms[action], { label: forms[action][0].split(" ")[0], action: { do: "store", path: "register", action, subject, run, design, simulated } });
  },
  async store(model, action, post) {
    await post(action.path, { ...action, ...model.dialog?.values });
    model.dialog = null;
  },

  async openSettings(model) {
    const { protocol, settings, text } = model.draft, fields = await call("settings", { protocol, text, settings: settings[protocol] ?? "" });
    const name = field("save_as", "A name. With one, the changes are also saved as a protocol of your own.");
    open(model, `Settings of ${protocol}`, "", [...fields, name], { label: "Save", action: { do: "saveSettings", protocol } });
  },
  async saveSettings(model, { protocol }, post) {
    const settings = changes(model, "usual").join("\n"), name = model.dialog?.values.save_as.trim();
    const done = await post(name ? "protocol" : "settings", { protocol, settings, name, source: sourceOf(model) });
    model.draft.settings[protocol] = name ? "" : settings;
    // The form showed the text to spell, which is now among the settings.
    model.draft.text = "";
    if (name) model.draft.protocol = done.protocol;
    model.dialog = null;
  },

  async openRig(model) {
    const { file, fields, mistake, text } = await call("rig"), find = { label: "Find equipment", action: { do: "find" }, id: "find" };
    if (mistake) {
      open(model, "Mend the rig file", `${mistake}\nThis is the whole of ${file}. It is checked when you save it.`, [field("file_text", "", { kind: "file", text, usual: text })], { label: "Save", action: { do: "mendRig" } });
      return;
    }
    const notes = `Switch the amplifier on, and start its LSL app if it has one. An empty field takes the usual value. Practice and the real study share the rig, which is saved in ${file}.`;
    open(model, "The rig", notes, fields, { label: "Save", action: { do: "saveRig" } }, find);
  },
  async saveRig(model, _, post) {
    const values = changes(model, "text");
    await post("rig", { values });
    if (values.some((each) => each.startsWith("source="))) model.draft.sources = {};
    model.dialog = null;
  },
  async mendRig(model, _, post) {
    await post("rig", { text: model.dialog?.values.file_text });
    model.dialog = null;
  },
  async find(model, _, post) {
    const { dialog } = model;
    if (!dialog) return;
    dialog.notes = "Looking for amplifiers and measuring the screen. This takes about 20 s…";
    /** @type {{ values: Record<string, any>, sources: Array<{ source: string, title: string }>, notes: string[] }} */
    const found = await post("find", { source: dialog.values.source });
    for (const [name, value] of Object.entries(found.values)) dialog.values[name] = [value].flat().join(", ");
    model.sources = found.sources.map((each) => each.source);
    dialog.notes = [...found.sources.map((each) => `Found ${each.source}: ${each.title}.`), ...found.notes, "Check the values, then save."].join("\n");
  },
};
