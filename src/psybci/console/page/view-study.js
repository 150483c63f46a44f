// The real study or its practice at a glance: its people, past runs, files and history.
import { card, h, headings, link, linkTo, row, when } from "./nodes.js";
import { idKey, nameOf, overviewOf, rowOf, studyOf } from "./owner.js";
/** @import { Model, PastRun, State, Visit } from "./model" */

const FIRST_RUNS = 30;

/** One person's visits of the design, or without one the visits that they have left unfinished. @param {Model} model @param {string} subject @param {Visit[]} visits */
function chipsOf(model, subject, visits) {
  const next = studyOf(model)?.next, left = overviewOf(model)?.unfinished ?? [];
  if (!visits.length) return left.filter((each) => idKey(each.form.subject) === idKey(subject) && !each.closed).map((each) => h("span", { class: "chip begun" }, `unfinished ${each.title}`));
  const chips = visits.map((visit) => h("span", { class: `chip ${visit.state.replace(" ", "-")}${visit.subject === next?.subject && visit.visit === next.visit ? " now" : ""}` },
    `${visit.visit}: ${visit.state === "to do" ? visit.conditions.join(", ") : visit.state}`));
  return [chips, visits[0].group && ` group ${visits[0].group}`];
}

/** @param {Model} model @param {string} subject @param {Visit[]} visits */
function personRow(model, subject, visits) {
  const { simulated } = model.draft, study = studyOf(model), person = rowOf(model, subject), withdrawn = person?.consent === "withdrawn";
  const isEnrolled = visits.length > 0 && study?.has_begun, hasPlace = isEnrolled && !study.replaced.includes(subject);
  const change = { do: "openRegister", subject, simulated };
  const consent = person?.erased ? "erased" : simulated && withdrawn && !person.erasable ? "withdrawn in the real study" : person?.consent || "–";
  return row([
    link(subject, { do: "choose", subject }), h("span", { class: withdrawn && "bad" }, consent),
    h("span", { class: person?.screening === "failed" && "bad" }, person?.screening || "–"), chipsOf(model, subject, visits), person?.n_excluded || "",
    [
      !person?.erased && link("Record", { do: "openRecord", subject, simulated }),
      hasPlace && (withdrawn || visits.some((visit) => visit.state !== "done")) && link("Replace", { ...change, action: "replace" }),
      isEnrolled && study.blind && !withdrawn && link("Unblind", { ...change, action: "unblind" }),
      person?.erasable && link("Erase", { ...change, action: "erase" }),
    ],
  ], { key: subject, class: idKey(subject) === idKey(model.draft.subject) && "chosen" });
}

/** @param {Model} model */
function reportLinks(model) {
  const { token, draft: { design, simulated } } = model, query = { design, simulated, token };
  const study = studyOf(model);
  if (study?.blind) return study.has_begun && link("Unblind everyone", { do: "openRegister", action: "unblind", subject: "", simulated }, { id: "unblind" });
  return Boolean(overviewOf(model)?.runs.length) && h("span", {},
    linkTo("Report of the study", "/study", query, { id: "study-report" }), " · ", linkTo("Figures for a paper", "/study", { ...query, paper: true }, { id: "study-paper" }));
}

/** The design's participants, and then everyone else whom the folder has. @param {Model} model */
export function studyView(model) {
  const study = studyOf(model), overview = overviewOf(model), next = study?.next;
  /** @type {Map<string, [string, Visit[]]>} */
  const people = new Map();
  for (const visit of study?.schedule ?? []) people.set(idKey(visit.subject), [visit.subject, [...people.get(idKey(visit.subject))?.[1] ?? [], visit]]);
  for (const { subject } of overview?.people ?? []) if (!people.has(idKey(subject))) people.set(idKey(subject), [subject, []]);
  if (!people.size) return null;
  const title = study ? `${study.simulated ? "Practice of" : "Study"} ${study.name}` : "Participants";
  return card("schedule", [title, reportLinks(model)],
    study && h("p", { id: "next" }, !next ? "No visit is left to do." : `Next is participant ${next.subject}, visit ${next.visit}${next.state === "begun" ? ", from where it was left" : ""}: ${next.conditions.join(", then ")}. It takes about ${Math.ceil(next.minutes)} min.`),
    study?.warnings.map((text) => h("pre", { class: "warning" }, text)),
    h("div", { class: "scroll" }, h("table", { id: "visits" }, headings(["Participant", "Consent", "Screening", "Visits", "Excluded runs", ""]), [...people.values()].map((each) => personRow(model, ...each)))));
}

/** @param {PastRun} run */
function cellsOf(run) {
  const state = run.excluded ? `excluded: ${run.excluded}` : run.ending.split(":")[0].replace("unknown", "unfinished");
  const protocol = run.protocol + (run.stand_in && ` (${run.stand_in})`);
  return [when(run.started), run.subject, run.study ?? "", run.condition, protocol, run.protocol === "rest" ? "rest" : run.phase, state];
}

/** A word that is an id, or a short number, finds only that person's runs. @param {PastRun[]} runs @param {string} search */
function findRuns(runs, search) {
  const ids = new Set(runs.map((run) => idKey(run.subject)));
  /** @param {PastRun} run @param {string} word */
  const has = (run, word) => (ids.has(idKey(word)) || /^\d{1,3}$/.test(word) ? idKey(run.subject) === idKey(word) : cellsOf(run).join(" ").toLowerCase().includes(word));
  const words = search.toLowerCase().split(/\s+/).filter(Boolean);
  return runs.filter((run) => words.every((word) => has(run, word)));
}

/** @param {Model} model @param {State} state */
export function runsView(model, { active }) {
  const { draft, token } = model, { simulated } = draft, overview = overviewOf(model), every = overview?.runs ?? [], found = findRuns(every, draft.search);
  const rows = found.slice(0, draft.all_runs ? undefined : FIRST_RUNS).map((each) => {
    const about = { run: each.run, subject: each.subject, simulated };
    return row([...cellsOf(each), [
      !each.blind && [linkTo("Report", "/report", { run: each.run, token }), link("Files", { do: "openFiles", ...about })],
      link(each.excluded ? "Restore" : "Exclude", { do: "openExclusion", restore: Boolean(each.excluded), ...about }),
      each.study && !active && link("Repeat", { do: "openRegister", action: "repeat", ...about }),
    ]], { key: each.run, class: each.excluded && "muted" });
  });
  const search = h("input", { id: "search", type: "search", placeholder: "Id, protocol or date", "aria-label": "Search the runs", bind: ["draft", "search"], value: draft.search });
  return card("past", [simulated ? "Past runs of practice" : "Past runs", every.length > 0 && search],
    !found.length && h("p", { id: "none", class: "muted" }, !overview ? "They have not been read." : every.length ? "No run matches." : "None yet."),
    h("table", { id: "runs" }, found.length > 0 && headings(["Started", "Participant", "Study", "Condition", "Protocol", "Phase", "State", ""]), rows),
    rows.length < found.length && link(`Show all ${found.length}`, { do: "showAllRuns" }, { id: "all-runs" }));
}

/** @param {Model} model */
export function filesView(model) {
  const { token, draft: { simulated } } = model;
  /** @type {Map<string, string[]>} */
  const folders = new Map();
  for (const name of overviewOf(model)?.files ?? []) {
    const folder = name.split("/").slice(0, -1).join("/") || "The study's folder";
    folders.set(folder, [...folders.get(folder) ?? [], name]);
  }
  return folders.size > 0 && card("files", "Files", [...folders].map(([folder, names]) => h("details", { key: folder }, h("summary", {}, `${folder} (${names.length})`),
    h("ul", { class: "files" }, names.map((name) => h("li", {}, linkTo(name.split("/").at(-1) ?? name, "/file", { name, simulated, token })))))));
}

/** @param {Model} model */
export function historyView(model) {
  const { draft, history } = model;
  const on = draft.shows_history, every = on && history?.simulated === draft.simulated ? history.rows : null, key = idKey(draft.subject);
  const rows = every?.filter((each) => !(draft.own_history && key) || idKey(each.subject) === key);
  return card("register", [draft.simulated ? "History of practice" : "History", link(on ? "Hide" : "Show", { do: "showHistory", on: !on }, { id: "show-history" })],
    !on && h("p", { class: "muted" }, "What was done in the register, when and why."),
    rows && key && h("label", { class: "tick" }, h("input", { type: "checkbox", name: "own_history", bind: ["draft", "own_history"], checked: draft.own_history }), `Only participant ${nameOf(model)}`),
    rows && h("div", { class: "scroll" }, !rows.length ? h("p", { class: "muted" }, "Nothing yet.") : h("table", { id: "history" }, headings(["When", "Participant", "What", "Reason or note"]),
      rows.map((each) => row([when(each.when), each.subject, each.what + (each.run && `: ${each.run}`), each.reason])))));
}
