// The page's loop: it follows the server, takes the operator's input, and shows the view.
import { actions } from "./actions.js";
import { patch, shown } from "./dom.js";
import { draw } from "./drawing.js";
import { choose, followVisit, idKey, nameOf, visitOf } from "./owner.js";
import { Lost, call, read, token } from "./server.js";
import { faultyField } from "./view-dialog.js";
import { view } from "./view.js";
/** @import { Action, Model, State } from "./model" */

const POLL_MS = 330, SILENCE_MS = 8000;
const kept = JSON.parse(sessionStorage.getItem("typed") ?? "{}");
/** @type {Model} */
const model = {
  token, state: null, choices: null, overview: null, study: null, person: null, verdict: null, history: null, sources: [],
  starting: false, wantsNext: !kept.draft?.subject, lost: "", error: "", problem: "",
  dialog: kept.dialog ?? null,
  draft: {
    simulated: null, design: "", subject: "", protocol: "p300-rowcol", model: "", text: "", start_from: "", recheck: false, undo: "", earlier: [], sources: {}, display: "window",
    answers_by_hand: true, settings: {}, note: "", note_for: null, search: "", all_runs: false, shows_history: false, own_history: false, gain: "100", span: "5", bank: "-1",
    ...kept.draft, accept_flicker: false, resume_flicker: false, reply: "",
  },
};
/** The requests that have no answer yet, by what they ask. Asking again sends the same one. @type {Map<string, string>} */
const unanswered = new Map();
/** What each reading was last asked for. @type {Map<string, string>} */
const asked = new Map();
/** Why each reading failed, if it did. @type {Map<string, string>} */
const problems = new Map();
const tellProblems = () => { model.problem = [...problems.values()][0] ?? ""; };
let nAsked = 0, nTaken = 0, due = /** @type {Element | null} */ (null);

function render() {
  patch(document.body, view(model));
  const dialog = document.querySelector("dialog"), now = document.querySelector("#due > *");
  if (dialog && !dialog.open) dialog.showModal();
  // What is due takes the focus, unless the operator is typing.
  const typing = document.activeElement?.matches("input, textarea");
  if (now !== due && now instanceof HTMLElement && !dialog && !typing) (document.getElementById("reply") ?? now).focus();
  due = now;
  if (model.state) draw(model.state, model.draft);
  sessionStorage.setItem("typed", JSON.stringify({ draft: model.draft, dialog: model.dialog }));
}

/** Read one thing again if its query or `revision` has changed. The answer to an older query is dropped.
 * @param {string} path @param {Record<string, any>} query @param {unknown} revision @param {(value: any) => void} take */
async function reread(path, query, revision, take) {
  const key = JSON.stringify([query, revision]);
  if (asked.get(path) === key) return;
  asked.set(path, key);
  try {
    const value = await read(path, query);
    if (asked.get(path) !== key) return;
    if (problems.delete(path)) tellProblems();
    take(value);
  } catch (error) {
    if (asked.get(path) !== key) return;
    if (error instanceof Lost) asked.delete(path);
    else {
      problems.set(path, /** @type {Error} */ (error).message);
      tellProblems();
      take(null);
    }
  }
  render();
}

/** Read what the page's choices call for. Each part is read by itself, so that a fault in one hides no other. */
function refresh() {
  const { state, draft } = model, { simulated, design, subject } = draft;
  if (!state) return;
  // The folder is not read while a run is on, unless this page has nothing to show yet.
  const { revision } = state, isFree = (/** @type {string} */ path) => !state.status.running || !asked.has(path);
  if (isFree("choices")) reread("choices", {}, revision, takeChoices);
  if (simulated === null) return;
  if (isFree("overview")) reread("overview", { simulated }, revision, (overview) => { model.overview = overview; });
  if (design && isFree("study")) reread("study", { design, simulated }, revision, takeStudy);
  if (!design && asked.delete("study") && problems.delete("study")) tellProblems();
  if (idKey(subject)) reread("person", { subject, simulated, design }, [revision, state.n_answers], (person) => { model.person = person; });
  if (draft.shows_history && isFree("history")) reread("history", { simulated }, revision, (rows) => { model.history = rows && { simulated, rows }; });
  if (state.verdict) reread("verdict", {}, state.verdict, (verdict) => { model.verdict = verdict; });
}

/** @param {Model["choices"]} choices */
function takeChoices(choices) {
  // A new page opens with the lab's own design, unless someone has been chosen by now.
  if (!model.choices && !model.draft.subject && (kept.draft?.simulated ?? null) === null) model.draft.design = choices?.designs[0] ?? "";
  model.choices = choices;
  refresh();
}

/** @param {Model["study"]} study */
function takeStudy(study) {
  model.study = study;
  if (model.wantsNext && study?.next) choose(model, study.next.subject);
  refresh();
}

async function follow() {
  const number = ++nAsked;
  try {
    /** @type {State} */
    const state = await call("state", undefined, "", SILENCE_MS);
    if (number < nTaken) return;
    nTaken = number;
    const before = model.state;
    if (state.status.form?.key !== before?.status.form?.key) model.draft.reply = "";
    // What is known of unfinished visits is from before this one.
    if (model.overview && (state.visit !== before?.visit || state.active !== before.active)) model.overview.unfinished = [];
    // A new step is shown from its top.
    if (state.step !== before?.step) document.querySelector(".stack")?.scrollTo(0, 0);
    Object.assign(model, { state, lost: "" });
    if (state.active) followVisit(model);
    refresh();
  } catch (error) {
    model.lost = /** @type {Error} */ (error).message;
  }
  render();
}

/** @param {Action} action */
async function act(action) {
  /** @param {string} path @param {object} body */
  async function post(path, body) {
    const what = path + JSON.stringify(body), request = unanswered.get(what) ?? crypto.randomUUID();
    unanswered.set(what, request);
    render();
    const done = await call(path, body, request);
    unanswered.delete(what);
    // The page goes from what was asked straight to its effect.
    await follow();
    return done;
  }
  model.error = "";
  if (model.dialog) model.dialog.error = "";
  try {
    await actions[action.do](model, action, post);
  } catch (error) {
    (model.dialog ?? model).error = /** @type {Error} */ (error).message;
  }
  refresh();
  render();
  const input = model.dialog && document.getElementById(`key-${faultyField(model.dialog)?.name}`);
  input?.closest("details")?.setAttribute("open", "");
  input?.focus();
}

/** @param {Event} event */
const propsOf = (event) => shown.get(event.target ?? {})?.props ?? {};

/** Do what follows from a change to one of the draft's fields. @param {string} name */
function takeEdit(name) {
  const { draft } = model;
  if (name === "note" && !draft.note) draft.note_for = null;
  else if (name === "note") draft.note_for ??= { subject: nameOf(model), simulated: Boolean(draft.simulated), visit: visitOf(model)?.visit ?? "" };
  if (["subject", "design", "protocol"].includes(name)) choose(model, draft.subject);
  if (name === "design") model.wantsNext = true;
  refresh();
}

document.addEventListener("click", (event) => {
  if (!(event.target instanceof HTMLButtonElement)) return;
  // The second click of a double click would land on whatever the first brought up.
  if (event.detail > 1) event.preventDefault();
  else if (propsOf(event).action) act(propsOf(event).action);
});
document.addEventListener("keydown", (event) => {
  if (event.repeat && ["Enter", " "].includes(event.key) && event.target instanceof HTMLButtonElement) event.preventDefault();
});
document.addEventListener("submit", (event) => {
  event.preventDefault();
  act(propsOf(event).action);
});
document.addEventListener("cancel", () => act({ do: "close" }), true);
for (const type of ["input", "change"]) {
  document.addEventListener(type, (event) => {
    const input = /** @type {any} */ (event.target), path = propsOf(event).bind;
    if (!path) return;
    const holder = path.slice(0, -1).reduce((/** @type {any} */ part, /** @type {string} */ name) => part[name], model), name = path.at(-1);
    const ticked = path[0] === "dialog" ? String(input.checked) : input.checked, before = holder[name];
    holder[name] = input.type === "checkbox" ? ticked : input.multiple ? [...input.selectedOptions].map((each) => each.value) : input.value;
    if (holder === model.draft && before !== holder[name]) takeEdit(name);
    render();
  });
}
// A command at the terminal may have changed the register.
window.addEventListener("focus", () => { if (!model.state?.active) asked.clear(); });

(async function poll() {
  await follow();
  setTimeout(poll, POLL_MS);
})();
