"use strict";
// Everything that a user typed reaches the page through textContent, and so stays text.
const token = new URLSearchParams(location.search).get("token");
const $ = (id) => document.getElementById(id);
const fields = $("form").elements;
const STATE_COLORS = { good: "#2b8a5a", mains: "#b7791f", noisy: "#b7791f" };
const drawn = {};
let protocols = [];

function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

async function call(path, body) {
  const response = await fetch(`/api/${path}`, {
    method: body ? "POST" : "GET",
    headers: { "X-Token": token, "Content-Type": "application/json" },
    body: body && JSON.stringify(body),
  });
  const value = await response.json();
  if (!response.ok) throw new Error(value.error || "The console did not understand that.");
  return value;
}

async function act(path, body) {
  $("error").hidden = true;
  try {
    await call(path, body);
    return true;
  } catch (error) {
    Object.assign($("error"), { textContent: error.message, hidden: false });
    return false;
  }
}

const command = (kind, text = "") => act("command", { kind, text });

// Rebuilding only what has changed keeps buttons clickable and text selectable.
function ifChanged(name, value, draw) {
  const text = JSON.stringify(value);
  if (drawn[name] !== text) draw(value);
  drawn[name] = text;
}

function showProtocol() {
  const protocol = protocols.find((p) => p.name === fields.protocol.value);
  $("summary").textContent = protocol ? protocol.summary : "A protocol file's path";
  $("flicker").hidden = Boolean(protocol) && !protocol.flickers;
}

function showRuns(runs) {
  $("none").hidden = runs.length > 0;
  $("subjects").replaceChildren(...[...new Set(runs.map((r) => r.subject))].map((value) => element("option", { value })));
  $("runs").replaceChildren(...runs.map((run) => {
    const href = `/report?${new URLSearchParams({ run: run.run, token })}`;
    const cells = [
      run.started.slice(0, 16).replace("T", " "), run.subject, run.protocol + (run.simulated ? " (simulated)" : ""),
      run.phase, run.ending.split(":")[0].replace("unknown", "unfinished"),
      element("a", { href, target: "_blank" }, "Report"),
    ];
    return element("tr", {}, ...cells.map((cell) => element("td", {}, cell)));
  }));
}

function showEvidence(evidence) {
  const top = Math.max(1, ...evidence.map(([, value]) => value));
  $("evidence").replaceChildren(...evidence.map(([name, value]) => element(
    "div", {}, element("span", {}, name), element("progress", { value: Math.max(value, 0), max: top }),
    element("span", {}, value.toFixed(2)),
  )));
}

function showSignal(signal) {
  const canvas = $("traces");
  canvas.hidden = !signal?.traces;
  $("rate").textContent = "";
  $("faults").textContent = signal?.message ?? "Traces show during a live run, or after Check signal.";
  if (canvas.hidden) return;
  $("rate").textContent = `${signal.real_hz.toFixed(1)} Hz · ${(100 * signal.loss).toFixed(1)}% lost · 1-30 Hz, rows 100 µV apart`;
  $("faults").textContent = signal.faults.join(" ");
  const row = 34, left = 190, width = canvas.clientWidth, scale = devicePixelRatio;
  Object.assign(canvas, { width: width * scale, height: row * signal.traces.length * scale });
  const pen = canvas.getContext("2d");
  pen.scale(scale, scale);
  Object.assign(pen, { font: "13px system-ui", textBaseline: "middle", strokeStyle: "#1f66b3" });
  signal.traces.forEach((trace, index) => {
    const y = (index + 0.5) * row, channel = signal.channels[index];
    pen.fillStyle = "#1d2430";
    pen.fillText(channel.name, 0, y, 55);
    pen.fillStyle = STATE_COLORS[channel.state] ?? "#a32c39";
    pen.fillText(`● ${channel.state}, ${channel.microvolts.toFixed(0)} µV`, 60, y, 120);
    pen.beginPath();
    trace.forEach((value, n) => pen.lineTo(left + (width - left) * n / trace.length, y - row * Math.max(-1, Math.min(1, value / 100))));
    pen.stroke();
  });
}

function headline(state, status) {
  if (!state.active) return state.result ? "The visit is over" : "Ready";
  const stage = status.stalled ? "Paused: no EEG" : status.paused ? "Paused" : status.stage ?? "Starting";
  return `${state.form.subject} · ${state.form.protocol} · ${state.question ? "Waiting for you" : stage}`;
}

function show(state) {
  const status = state.status ?? {};
  const running = state.active && !state.question && Boolean(status.stage?.endsWith("run"));
  $("headline").textContent = headline(state, status);
  document.querySelector("header").classList.toggle("alarm", Boolean(state.active && status.stalled));
  $("fields").disabled = state.active;
  $("stop").disabled = !state.active;
  $("pause").disabled = $("add").disabled = !running;
  $("pause").textContent = running && status.paused && !status.stalled ? "Go on" : "Pause";
  Object.assign($("progress"), { max: status.total || 1, value: state.active ? status.done ?? 0 : 0 });
  $("frames").textContent = status.frames ? `${status.dropped} of ${status.frames} frames dropped` : "";
  $("goal").textContent = status.goal ?? "";
  $("typed").textContent = status.typed ?? "";
  // A browser that is opened in the middle of a visit shows that visit's settings.
  ifChanged("form", state.active ? state.form : {}, (form) => {
    for (const [name, value] of Object.entries(form)) fields[name][typeof value === "boolean" ? "checked" : "value"] = value;
    showProtocol();
  });
  ifChanged("evidence", status.evidence ?? [], showEvidence);
  ifChanged("question", state.question ?? null, (question) => {
    $("question").hidden = !question;
    $("verdict").textContent = question?.text ?? "";
    $("answers").replaceChildren(...(question?.answers ?? []).map((answer, n) => element(
      "button", { className: n ? "" : "primary", onclick: () => command("answer", answer) }, answer,
    )));
  });
  ifChanged("log", state.log, (log) => {
    $("messages").hidden = !log.length;
    $("log").replaceChildren(...log.map((line) => element("pre", { className: line.kind }, line.text)).reverse());
  });
  // The folder is not read while a run is on.
  ifChanged("listed", [state.active, Boolean(state.question)], () => call("runs").then(showRuns));
  showSignal(state.signal);
}

async function poll() {
  try {
    show(await call("state"));
  } catch {
    $("headline").textContent = "The console does not answer. Is `psybci console` still running?";
  }
  setTimeout(poll, 300);
}

$("form").onsubmit = (event) => {
  event.preventDefault();
  const ticks = { accept_flicker: fields.accept_flicker.checked, resume: fields.resume.checked };
  act("start", { ...Object.fromEntries(new FormData($("form"))), ...ticks });
};
$("controls").onsubmit = async (event) => {
  event.preventDefault();
  if ($("note").value.trim() && await command("note", $("note").value)) $("note").value = "";
};
$("preview").onclick = () => command("preview", fields.source.value);
$("pause").onclick = () => command("pause");
$("stop").onclick = () => command("stop");
fields.protocol.oninput = showProtocol;
call("choices").then((choices) => {
  protocols = choices.protocols;
  fields.source.value ||= choices.source;
  $("protocols").replaceChildren(...protocols.map((p) => element("option", { value: p.name }, p.summary)));
  showProtocol();
});
poll();
