// The page's view, without a browser. test_page.py passes the server's own empty state in.
import assert from "node:assert/strict";
import test from "node:test";
import { view } from "../../src/psybci/console/page/view.js";

const EMPTY = JSON.parse(process.env.STATE);
const draft = { design: "", subject: "01", protocol: "p300-rowcol", model: "", text: "", undo: "", earlier: [], source: "sim", display: "window", settings: {}, note: "", reply: "", search: "" };
const visit = { visit: "v", active: true, steps: ["Calibration", "Online"], form: { subject: "01", protocol: "p300-rowcol", design: "", settings: "" } };
const page = (state = {}, status = {}, more = {}) => view({ token: "t", sources: [], draft, state: { ...EMPTY, ...state, status: { ...EMPTY.status, ...status } }, ...more });
const all = (node) => (typeof node === "string" ? [] : [node, ...node.children.flatMap(all)]);
const find = (node, id) => all(node).find((each) => each.props.id === id);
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
  const signal = { traces: [[0]], channels: [{}], faults: [], real_hz: 250, loss: 0 };
  assert.match(text(page({ signal })), /Every channel is good/);
  assert.doesNotMatch(text(page({ signal: { ...signal, stale: true } })), /good/);
  const lost = page({ signal }, {}, { lost: "Gone." });
  assert.doesNotMatch(text(lost), /good/);
  assert.ok(all(lost).find((each) => each.tag === "main").props.inert);
});

test("another visit's verdict is not shown", () => {
  const verdict = { of: "earlier 1", value: { title: "Calibration", text: "", figures: [], rows: [], charts: [] } };
  assert.equal(find(page({ ...visit, step: "working", n_verdicts: 1 }, {}, { verdict }), "result"), undefined);
  assert.ok(find(page({ ...visit, step: "working", n_verdicts: 1 }, {}, { verdict: { ...verdict, of: "v 1" } }), "result"));
});

test("the oldest of many runs can be searched for, and a blind one has no report", () => {
  const run = (n) => ({ run: `r${n}`, subject: `p${n}x`, started: "2026-01-01T10:00", protocol: "hidden", phase: "online", ending: "finished", condition: "", excluded: "", blind: true });
  const overview = { people: [], unfinished: [], runs: Array.from({ length: 500 }, (_, n) => run(n)) };
  assert.match(text(find(page({}, {}, { overview }), "past")), /Show all 500/);
  const found = text(find(page({}, {}, { overview, draft: { ...draft, search: "P499X online" } }), "runs"));
  assert.ok(found.includes("p499x") && !found.includes("p1x") && !found.includes("Report"));
});

test("a rehearsal offers no change to a real run, also when its EEG comes over LSL", () => {
  const run = (simulated) => ({ run: `r${simulated}`, subject: "01", started: "2026-01-01T10:00", protocol: "p", phase: "online", ending: "finished", condition: "", excluded: "", study: "s", simulated });
  const overview = { people: [], rehearsal_people: [], unfinished: [], runs: [run(true), run(false)] };
  const offered = (more) => all(find(page({}, {}, { overview, ...more }), "runs")).flatMap((each) => each.props.action?.run ?? []);
  const lsl = { ...draft, source: "lsl" };
  assert.deepEqual(offered({}), ["rtrue", "rtrue"]);
  assert.deepEqual(offered({ draft: lsl, simulatedSource: "lsl" }), ["rtrue", "rtrue"]);
  assert.deepEqual(offered({ draft: lsl }), ["rtrue", "rtrue", "rfalse", "rfalse"]);
});

test("each protocol has its own changed settings", () => {
  const own = { ...draft, settings: { "p300-rowcol": "flash_s=0.2" } };
  assert.equal(find(page({}, {}, { draft: own }), "settings").props.value, "flash_s=0.2");
  assert.equal(find(page({}, {}, { draft: { ...own, protocol: "graz2000" } }), "settings").props.value, "");
});
