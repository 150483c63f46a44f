// A study at a glance, and the past runs.
import { card, h, headings, idKey, link, row, when } from "./nodes.js";
import { isSimulated, peopleOf } from "./view-form.js";
/** @import { Model, PastRun, State, Visit } from "./model" */

const FIRST_RUNS = 30;

/** @param {Model} model */
export function studyView(model) {
  const { study, draft, token } = model;
  // While another source is being chosen, the table would still be that of the one before.
  if (!study || !draft.design || study.simulated !== isSimulated(model)) return null;
  const { next, simulated } = study, people = new Map(peopleOf(model, simulated).map((each) => [idKey(each.subject), each]));
  /** @type {Map<string, Visit[]>} */
  const visits = new Map();
  for (const visit of study.schedule) visits.set(visit.subject, [...visits.get(visit.subject) ?? [], visit]);
  const chip = (/** @type {Visit} */ visit) => h("span", { class: `chip ${visit.state.replace(" ", "-")}${visit.subject === next?.subject && visit.visit === next.visit ? " now" : ""}` },
    `${visit.visit}: ${visit.state === "to do" ? visit.conditions.join(", ") : visit.state}`);
  const rows = [...visits].map(([subject, own]) => {
    const person = people.get(idKey(subject)), withdrawn = person?.consent === "withdrawn";
    const replaceable = withdrawn || own.some((visit) => !["done", "replaced"].includes(visit.state));
    const consent = person?.erased ? "erased" : simulated && withdrawn && !person.erasable ? "withdrawn in the real study" : person?.consent || "–";
    return row([
      link(subject, { do: "choose", subject }), h("span", { class: withdrawn && "bad" }, consent),
      h("span", { class: person?.screening === "failed" && "bad" }, person?.screening || "–"), [own.map(chip), own[0].group && ` group ${own[0].group}`], person?.n_excluded || "",
      [
        link("Record", { do: "openRecord", subject, simulated }), replaceable && link("Replace", { do: "openRegister", action: "replace", subject, simulated }),
        study.blind && !withdrawn && link("Unblind", { do: "openRegister", action: "unblind", subject, simulated }),
        person?.erasable && link("Erase", { do: "openRegister", action: "erase", subject, simulated }),
      ],
    ]);
  });
  const report = `/study?${new URLSearchParams({ design: draft.design, simulated: String(simulated), token })}`;
  return card("schedule",
    [`${study.simulated ? "Rehearsal of" : "Study"} ${study.name}`,
      study.blind ? link("Unblind everyone", { do: "openRegister", action: "unblind", subject: "", simulated }, { id: "unblind" }) : h("span", {},
        h("a", { id: "study-report", href: report, target: "_blank" }, "Report of the study"), " · ",
        h("a", { id: "study-paper", href: `${report}&paper=true`, target: "_blank" }, "Figures for a paper"))],
    h("p", { id: "next" }, !next ? "No visit is left to do." : `Next is participant ${next.subject}, visit ${next.visit}${next.state === "begun" ? ", from where it was left" : ""}: ${next.conditions.join(", then ")}. It takes about ${Math.ceil(next.minutes)} min.`),
    study.warnings.map((text) => h("pre", { class: "warning" }, text)),
    h("div", { class: "scroll" }, h("table", { id: "visits" }, headings(["Participant", "Consent", "Screening", "Visits", "Excluded runs", ""]), rows)));
}

/** @param {PastRun} run */
function cellsOf(run) {
  const state = run.excluded ? `excluded: ${run.excluded}` : run.ending.split(":")[0].replace("unknown", "unfinished");
  const protocol = run.protocol + (run.simulated ? " (simulated)" : "");
  return [when(run.started), run.subject, run.study ?? "", run.condition, protocol, run.protocol === "rest" ? "rest" : run.phase, state];
}

/** @param {Model} model @param {State} state */
export function runsView(model, { active }) {
  const { overview, draft, token } = model, practising = isSimulated(model);
  const words = draft.search.toLowerCase().split(/\s+/), every = overview?.runs ?? [];
  const found = every.filter((run) => words.every((word) => cellsOf(run).join(" ").toLowerCase().includes(word)));
  const rows = found.slice(0, draft.all_runs ? undefined : FIRST_RUNS).map((run) => row([...cellsOf(run), [
    !run.blind && h("a", { href: `/report?${new URLSearchParams({ run: run.run, token })}`, target: "_blank" }, "Report"),
    (run.simulated || !practising) && [
      link(run.excluded ? "Restore" : "Exclude", { do: "openExclusion", run: run.run, restore: Boolean(run.excluded), simulated: run.simulated }),
      run.study && !active && link("Repeat", { do: "openRegister", action: "repeat", run: run.run, simulated: run.simulated }),
    ],
  ]], { class: run.excluded && "muted" }));
  return card("past", ["Past runs", every.length > 0 && h("input", { id: "search", type: "search", placeholder: "Search", "aria-label": "Search the runs", bind: ["draft", "search"], value: draft.search })],
    !found.length && h("p", { id: "none", class: "muted" }, every.length ? "No run matches." : "None yet."),
    h("table", { id: "runs" }, found.length > 0 && headings(["Started", "Participant", "Study", "Condition", "Protocol", "Phase", "State", ""]), rows),
    rows.length < found.length && link(`Show all ${found.length}`, { do: "showAllRuns" }, { id: "all-runs" }));
}
