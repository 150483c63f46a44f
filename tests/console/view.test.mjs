// The page's view, without a browser. test_page.py passes the server's own empty state in.
import assert from "node:assert/strict";
import test from "node:test";
import { view } from "../../src/psybci/console/page/view.js";

const EMPTY = JSON.parse(process.env.STATE);
const draft = { simulated: false, note_for: null, sources: {}, design: "", subject: "01", protocol: "p300-rowcol", model: "", text: "", undo: "", earlier: [], display: "window", settings: {}, note: "", reply: "", search: "" };
const visit = { visit: "v", active: true, steps: ["Calibration", "Online"], form: { subject: "01", simulated: false, source: "lsl", protocol: "p300-rowcol", design: "", settings: [] } };
const page = (state = {}, status = {}, more = {}) => view({ token: "t", sources: [], draft, state: { ...EMPTY, ...state, status: { ...EMPTY.status, ...status } }, ...more });
const all = (node) => (typeof node === "string" ? [] : [node, ...node.children.flatMap(all)]);
const find = (node, id) => all(node).find((each) => each.props.id === id);
const run = (subject, more) => ({ run: `r${subject}`, subject, started: "2026-02-02T10:02", protocol: "p300-rowcol", phase: "online", ending: "finished", condition: "", excluded: "", stand_in: "", ...more });
const overview = (more) => ({ simulated: false, people: [], runs: [], unfinished: [], files: [], ...more });
const text = (node) => (typeof node === "string" ? node : node.children.map(text).join(""));

test("a pause that the operator made is still theirs to end when the stream is lost", () => {
  const shown = page({ ...visit, step: "no_signal" }, { running: true, pause: true, paused: true, stalled: true });
  assert.equal(text(find(shown, "pause")), "Go on");
  assert.equal(find(shown, "pause").props.action.on, false);
  assert.match(text(find(shown, "due")), /stays paused/);
  assert.equal(find(page({ ...visit, step: "no_signal" }, { running: true, paused: true, stalled: true }), "pause").props.action.on, true);
});

test("every answer names its question, and is in the part that stays in view", () => {
  const decision = find(page({ ...visit, step: "deciding", question: { id: "q7", text: "Go on?", answers: ["go on", "stop"] } }), "due");
  const item = find(page({ ...visit, step: "asking" }, { form: { key: "k3", text: "Tired?", kind: "scale", values: [0, 1], low: "no", high: "yes" } }), "due");
  const asked = (node) => all(node).flatMap((each) => each.props.action?.question ?? []);
  assert.deepEqual([asked(decision), asked(item)], [["q7", "q7"], ["k3", "k3"]]);
  assert.match(text(item), /0: no/);
});

test("a stopped visit is not shown as finished", () => {
  const shown = page({ ...visit, active: false, step: "stopped" }, { step: 1 });
  assert.match(text(find(shown, "headline")), /stopped/);
  assert.deepEqual(find(shown, "steps").children.map((each) => each.props.class), ["chip done", "chip begun"]);
});

test("a lost connection or a silent stream calls no channel good", () => {
  const signal = { traces: [[0]], channels: [{}], faults: [], simulated: false, real_hz: 250, loss: 0 };
  assert.match(text(page({ signal })), /Every channel is good/);
  assert.doesNotMatch(text(page({ signal: { ...signal, stale: true } })), /good/);
  assert.match(text(find(page({ signal: { ...signal, simulated: true } }), "faults")), /gives simulated EEG/);
  const lost = page({ signal }, {}, { lost: "Gone." });
  assert.doesNotMatch(text(lost), /good/);
  assert.ok(all(lost).find((each) => each.tag === "main").props.inert);
});

test("the signal tells when impedances were measured, if they were", () => {
  const signal = { traces: [[0]], channels: [{}], faults: [], simulated: false, real_hz: 250, loss: 0 };
  assert.equal(find(page({ signal: { ...signal, impedance_note: "" } }), "impedances"), undefined);
  assert.match(text(find(page({ signal: { ...signal, impedance_note: "As of 10:00." } }), "impedances")), /10:00/);
});

const verdict = { id: "v1", title: "Calibration", condition: "rows", text: "The model is weak.", grade: "weak", figures: [], rows: [], charts: [] };

test("a verdict names its person and condition, has its grade's colour, and goes with its visit", () => {
  const over = { ...visit, active: false, step: "stopped", verdict: "v1" }, shown = page(over, {}, { verdict });
  assert.match(text(find(shown, "result")), /^Calibration of participant 01, rows/);
  assert.equal(find(shown, "result-text").props.class, "graded weak");
  assert.equal(find(page({ ...over, verdict: "v2" }, {}, { verdict }), "result"), undefined);
  for (const other of [{ subject: "02" }, { simulated: true }, { design: "other.toml" }]) {
    assert.equal(find(page(over, {}, { verdict, draft: { ...draft, ...other } }), "result"), undefined);
  }
});

test("a blind verdict's colour follows its first answer", () => {
  const colour = (...answers) => find(page({ ...visit, step: "deciding", question: { id: "q", text: "?", answers } }), "verdict").props.class;
  assert.deepEqual([colour("go on", "collect more"), colour("collect more", "go on")], ["graded untested", "graded weak"]);
});

test("one person's failure and another's Resume are never shown together", () => {
  const failed = { ...visit, active: false, step: "failed", failure: "No window.", form: { ...visit.form, subject: "05" } };
  const unfinished = [{ title: "visit with p", started: "2026-01-01T10:00", closed: "", form: { subject: "02", simulated: false, source: "lsl" } }];
  const due = (subject) => text(find(page(failed, {}, { overview: overview({ unfinished }), draft: { ...draft, subject } }), "due"));
  assert.ok(due("5").includes("No window.") && !due("5").includes("Resume"));
  assert.ok(due("2").includes("Resume") && !due("2").includes("No window."));
  assert.equal(due("03"), "");
});

test("a visit that is starting is not said to have failed", () => {
  const shown = page({ ...visit, active: false, step: "failed", failure: "No window." }, {}, { starting: true });
  assert.equal(text(find(shown, "headline")), "01 · Starting");
  assert.doesNotMatch(text(shown), /did not start|failed|No window/);
});

test("the oldest of many runs can be searched for, and a blind one has no report", () => {
  const runs = Array.from({ length: 500 }, (_, n) => run(`p${n}x`, { blind: true }));
  assert.match(text(find(page({}, {}, { overview: overview({ runs }) }), "past")), /Show all 500/);
  const found = text(find(page({}, {}, { overview: overview({ runs }), draft: { ...draft, search: "P499X online" } }), "runs"));
  assert.ok(found.includes("p499x") && !found.includes("p1x") && !found.includes("Report") && !found.includes("Files"));
});

test("an id finds only that person's runs, and a date finds its day", () => {
  const runs = [run("01"), run("02"), run("12"), run("p3"), run("13", { started: "2026-03-01T09:00" })];
  const found = (search) => find(page({}, {}, { overview: overview({ runs }), draft: { ...draft, search } }), "runs").children.flatMap((row) => row.props?.key ?? []);
  assert.deepEqual(["02", "2", "P3", "20", "2026-03"].map(found), [["r02"], ["r02"], ["rp3"], [], ["r13"]]);
});

test("nothing of practice is shown in the real study", () => {
  const more = { overview: overview({ simulated: true, runs: [run("01")] }), person: { subject: "01", simulated: true, design: "", notes: [{ text: "Tried.", when: "" }], answers: [] } };
  const log = [{ time: "", kind: "said", text: "Practised.", simulated: true, subject: "" }];
  assert.doesNotMatch(text(page({ log }, {}, more)), /Report|Tried|Practised/);
  assert.match(text(page({ log }, {}, { ...more, draft: { ...draft, simulated: true } })), /Tried.*Practised.*Report/);
});

test("the mode is the operator's choice, whatever the source", () => {
  const banner = (more) => find(page({}, {}, { draft: { ...draft, ...more } }), "simulated");
  assert.ok(banner({ sources: { real: "sim" } }).props.hidden);
  assert.ok(!banner({ simulated: true, sources: { practice: "lsl" } }).props.hidden);
  assert.match(text(banner({ simulated: true, sources: { practice: "like:pilot" } })), /resampled/);
  assert.equal(find(page({}, {}, { draft: { ...draft, simulated: null } }), "start"), undefined);
});

test("someone who has been replaced is not offered for that again, and anyone withdrawn can be erased", () => {
  const people = ["01", "02", "guest"].map((subject) => ({ subject, consent: "withdrawn", erasable: true }));
  const schedule = ["01", "02"].map((subject) => ({ subject, visit: 1, state: "withdrawn" }));
  const study = { design: "d", simulated: false, has_begun: true, schedule, replaced: ["01"], warnings: [] };
  const offered = (design, action) => all(page({}, {}, { study, overview: overview({ people }), draft: { ...draft, design } })).flatMap(({ props }) => (props.action?.action === action ? props.action.subject : []));
  assert.deepEqual(offered("d", "replace"), ["02"]);
  assert.deepEqual(offered("", "erase"), ["01", "02", "guest"]);
});

test("a visit with no calibration shows that choice while it runs", () => {
  const shown = page({ ...visit, step: "running", form: { ...visit.form, model: "", no_calibration: true } });
  assert.match(JSON.stringify(shown), /"name":"model","bind":\["draft","model"\],"value":"\(none\)"/);
});

test("each protocol has its own changed settings", () => {
  const own = { ...draft, settings: { "p300-rowcol": "flash_s=0.2" } };
  assert.equal(find(page({}, {}, { draft: own }), "settings").props.value, "flash_s=0.2");
  assert.equal(find(page({}, {}, { draft: { ...own, protocol: "graz2000" } }), "settings").props.value, "");
});
