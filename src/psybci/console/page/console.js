// The page's loop: it follows the server, takes the operator's input, and shows the view.
import { actions, choose } from "./actions.js";
import { patch, shown } from "./dom.js";
import { draw } from "./drawing.js";
import { Lost, call, token } from "./server.js";
import { faultyField } from "./view-dialog.js";
import { verdictName } from "./view-visit.js";
import { view } from "./view.js";
/** @import { Action, Model, State } from "./model" */

const POLL_MS = 330, SILENCE_MS = 8000;
const kept = JSON.parse(sessionStorage.getItem("typed") ?? "{}");
/** @type {Model} */
const model = {
  token, state: null, choices: null, overview: null, study: null, simulatedSource: null, verdict: null, sources: [], lost: "", error: "", problem: "",
  dialog: kept.dialog ?? null,
  draft: {
    design: "", subject: "", protocol: "p300-rowcol", model: "", text: "", start_from: "", recheck: false, undo: "", earlier: [], source: "", display: "window", practice: true,
    settings: {}, note: "", search: "", all_runs: false, gain: "100", span: "5", bank: "-1",
    ...kept.draft, accept_flicker: false, resume_flicker: false, reply: "",
  },
};
/** The requests that have no answer yet, by what they ask. Asking again sends the same one. @type {Map<string, string>} */
const unanswered = new Map();
let isFirst = !kept.draft, wantsNext = isFirst, listed = "", nListings = 0, nAsked = 0, nTaken = 0, nVerdict = "", due = /** @type {Element | null} */ (null);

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

/** Read the study's files. The answer to an older choice is dropped. */
async function list() {
  const number = ++nListings, { draft } = model;
  try {
    const [choices, overview] = await Promise.all([call("choices"), call("overview")]);
    if (number !== nListings) return;
    // A source that was typed stays.
    if (model.choices ? draft.source === model.choices.source : !draft.source) draft.source = choices.source;
    if (isFirst) draft.design = choices.designs[0] ?? "";
    isFirst = false;
    Object.assign(model, { choices, overview });
    const { source } = draft, simulated = await call(`simulated?${new URLSearchParams({ source })}`);
    if (number !== nListings) return;
    model.simulatedSource = simulated ? source : null;
    const study = draft.design ? await call(`study?${new URLSearchParams({ design: draft.design, simulated })}`) : null;
    if (number !== nListings) return;
    Object.assign(model, { study, problem: "" });
    if (wantsNext && study?.next) choose(model, study.next.subject);
    wantsNext = false;
  } catch (error) {
    if (error instanceof Lost) listed = "";
    else if (number === nListings) Object.assign(model, { study: null, problem: /** @type {Error} */ (error).message });
  }
  render();
}

async function follow() {
  const number = ++nAsked;
  try {
    /** @type {State} */
    const state = await call("state", undefined, "", SILENCE_MS);
    if (number < nTaken) return;
    nTaken = number;
    if (state.status.form?.key !== model.state?.status.form?.key) model.draft.reply = "";
    if (model.state?.active && !state.active) {
      // What is known of unfinished visits is from before this one.
      if (model.overview) model.overview.unfinished = [];
      wantsNext = state.step === "finished";
    }
    // A new step is shown from its top, unless a note is being written.
    if (state.step !== model.state?.step && !model.draft.note) document.querySelector(".stack")?.scrollTo(0, 0);
    Object.assign(model, { state, lost: "" });
    // The folder is not read while a run is on, unless this page has nothing to show yet.
    if (listed !== state.revision && (!state.status.running || !listed)) {
      listed = state.revision;
      list();
    }
    const of = verdictName(state);
    if (state.n_verdicts && nVerdict !== of) {
      model.verdict = { of, value: await call("verdict") };
      if (!model.verdict.value) model.verdict = null;
      nVerdict = of;
    }
  } catch (error) {
    model.lost = /** @type {Error} */ (error).message;
  }
  render();
}

/** @param {Action} action */
async function act(action) {
  /** @param {string} path @param {object} body */
  async function post(path, body) {
    const asked = path + JSON.stringify(body), request = unanswered.get(asked) ?? crypto.randomUUID();
    unanswered.set(asked, request);
    const done = await call(path, body, request);
    unanswered.delete(asked);
    return done;
  }
  model.error = "";
  if (model.dialog) model.dialog.error = "";
  try {
    await actions[action.do](model, action, post);
  } catch (error) {
    (model.dialog ?? model).error = /** @type {Error} */ (error).message;
  }
  render();
  const input = model.dialog && document.getElementById(`key-${faultyField(model.dialog)?.name}`);
  input?.closest("details")?.setAttribute("open", "");
  input?.focus();
  await follow();
}

/** @param {Event} event */
const propsOf = (event) => shown.get(event.target ?? {})?.props ?? {};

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
    if (holder === model.draft && before !== holder[name] && ["subject", "design", "protocol", "source"].includes(name)) {
      Object.assign(model, { error: "" }, name === "design" && { study: null, problem: "" });
      if (name !== "source") choose(model, model.draft.subject);
      wantsNext = name === "design";
    }
    if (holder === model.draft && type === "change" && ["design", "source"].includes(name)) list();
    render();
  });
}
// A command at the terminal may have changed the register.
window.addEventListener("focus", () => { if (!model.state?.active) listed = ""; });

(async function poll() {
  await follow();
  setTimeout(poll, POLL_MS);
})();
