// What the register holds of the page's participant: notes, answers and closed visits.
import { card, h, headings, link, row, when } from "./nodes.js";
import { fileOf, idKey, isOwn, modeName, nameOf, rowOf, unfinishedOf } from "./owner.js";
/** @import { Model, PersonFile, State, StoredAnswer } from "./model" */

/** @param {StoredAnswer} answer */
export const answerText = ({ text }) => (text === null ? "stored" : text || "skipped");

/** @param {PersonFile} file @param {StoredAnswer} answer @param {Record<string, any>} [props] */
export const changeLink = ({ subject, simulated, design }, answer, props) => answer.item && link("Change", { do: "openAnswer", subject, simulated, design, answer }, props);

/** A note that has been begun names its own participant, whoever the page has turned to. @param {Model} model */
export function noteView(model) {
  const { draft } = model, owner = draft.note_for, subject = owner?.subject ?? nameOf(model), isOther = owner && !isOwn(model, owner);
  if (!owner && (!idKey(subject) || rowOf(model, subject)?.consent === "withdrawn")) return null;
  const label = owner && owner.simulated !== draft.simulated ? `Note on ${modeName(owner.simulated)} participant ${subject}` : `Note on participant ${subject}`;
  return h("form", { id: "note-form", class: "row", action: { do: "note" } },
    h("label", { id: "note-for", for: "note", class: isOther && "other" }, label),
    h("input", { id: "note", bind: ["draft", "note"], value: draft.note, maxlength: 2000, autocomplete: "off" }),
    h("button", { id: "add", disabled: !draft.note.trim() }, "Add note"));
}

/** @param {PersonFile} file */
function notesView({ subject, simulated, notes }) {
  const rows = notes.map((note) => row([h("time", {}, when(note.when)), note.text, link("Move", { do: "openMove", subject, simulated, note })], { key: note.id }));
  return notes.length > 0 && h("div", {}, h("h3", {}, "Notes"), h("div", { class: "scroll" }, h("table", { id: "notes" }, rows.reverse())));
}

/** @param {PersonFile} file */
function answersView(file) {
  const rows = file.answers.map((each) => row([each.number, each.condition || "–", each.item?.text ?? each.question, answerText(each), changeLink(file, each)]));
  return rows.length > 0 && h("div", {}, h("h3", {}, "Answers"), h("div", { class: "scroll" }, h("table", { id: "stored" }, headings(["Visit", "Condition", "Question", "Answer", ""]), rows)));
}

/** @param {Model} model @param {State} state */
export function personView(model, state) {
  const file = fileOf(model);
  const closed = state.active ? [] : unfinishedOf(model).filter((each) => each.closed);
  const notes = file && notesView(file), answers = file && !state.status.running && answersView(file);
  return (notes || answers || closed.length > 0) && card("person", `Notes and answers of participant ${nameOf(model)}`, notes, answers,
    closed.map((visit) => h("p", { class: "closed muted" }, `Their ${visit.title} was closed unfinished: ${visit.closed} `, link("Reopen", { do: "openClosing", visit, undone: true }))));
}
