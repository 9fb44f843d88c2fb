// The report as an editor. The server holds the result, and each answer of its is on disk already.

const PROBLEM_SPAN_S = { short: 0.15, gap: 0.25, unsure: 0.04, residual: 0.04 };
const PICK_PIXELS = 25;
const SNAP_PIXELS = 8;
const token = new URLSearchParams(location.search).get("token");
const editor = { ...JSON.parse(byId("data").textContent).editor, tool: "pick", seen: [], at: -1, queue: Promise.resolve() };
let fetching = false;

async function ask(path, body) {
  const options = { headers: { "X-Token": token } };
  if (body) Object.assign(options, { method: "POST", body: JSON.stringify(body) });
  const answer = await fetch(path, options).catch(() => Promise.reject(new Error("The editor's server does not answer.")));
  const value = await answer.json();
  if (!answer.ok) throw Object.assign(new Error(value.error), { stale: answer.status === 409 });
  return value;
}

function say(words, failed = false) {
  Object.assign(byId("status"), { textContent: words, className: failed ? "failed" : "" });
}

function showControls() {
  for (const list of [byId("unit"), byId("other")]) {
    const chosen = Math.min(Math.max(list.selectedIndex, 0), recording.units.length - 1);
    list.replaceChildren(...recording.units.map(({ index }) => new Option(index, index)));
    list.selectedIndex = chosen;
  }
  byId("undo").disabled = byId("revert").disabled = !editor.undo;
  byId("redo").disabled = !editor.redo;
  for (const button of document.querySelectorAll("[data-tool]")) button.ariaPressed = button.dataset.tool === editor.tool;
  byId("trace").style.cursor = editor.tool === "pick" ? "" : "crosshair";
}

/** Take in a state. A quick one has only the units; a judged one also has the tables, cards and problems. */
function take(state) {
  const { excerpts, excerptStarts, channels, channel } = recording;
  recording.load({ ...state, channels: state.channels ?? channels });
  if (recording.channel === channel) Object.assign(recording, { excerpts, excerptStarts });
  Object.assign(editor, state.editor);
  if (state.parts) {
    // The server has escaped every text in these.
    const { facts, rows, doubts, potentials } = state.parts;
    for (const [id, html] of Object.entries({ facts, rows, verdicts: doubts, potentials })) byId(id).innerHTML = html;
    showUnits();
  }
  showControls();
  draw();
  document.body.dataset[state.parts ? "judged" : "shown"] = editor.version;
}

async function judge() {
  const state = await ask("state");
  if (state.editor.version >= editor.version) take(state);
}

/** Requests go one at a time. An edit names the version that the user saw, so a stale one is refused. */
function send(action, details = {}) {
  const seen = editor.version;
  editor.queue = editor.queue.then(async () => {
    say("Working…");
    try {
      const steady = ["undo", "redo", "save"].includes(action) || editor.renumbered <= seen;
      const state = await ask("edit", { action, version: steady ? editor.version : seen, ...details });
      take(state);
      if (["split", "start"].includes(action)) byId("unit").value = recording.units.length - 1;
      say(state.editor.done);
    } catch (error) {
      say(error.message, true);
      if (!error.stale) return;
    }
    editor.judging = judge().catch((error) => say(error.message, true));
  });
}

async function stepProblem(step) {
  await editor.queue;
  await editor.judging;
  const key = ({ kind, sample, units }) => `${kind} ${sample} ${units}`;
  if (editor.at + step >= editor.seen.length) {
    const next = editor.problems.find((problem) => !editor.seen.some((old) => key(old) === key(problem)));
    if (!next) return void (byId("problem").textContent = "No problem is left that you have not seen.");
    editor.seen.push(next);
  }
  editor.at = Math.max(editor.at + step, 0);
  if (!editor.seen.length) return;
  const { kind, sample, units, text } = editor.seen[editor.at];
  if (units.length) [byId("unit").value, byId("other").value] = [units[0], units.at(-1)];
  if (units.length && recording.units[units[0]]) showChannel(recording.units[units[0]].home);
  byId("problem").textContent = text;
  signalView.show(sample / editor.inputFs, PROBLEM_SPAN_S[kind] ?? 0.5);
}

function showChannel(index) {
  if (index === recording.channel) return;
  byId("channel").value = index;
  recording.select(index);
}

/** The spike nearest to a click. Among the units' own lines, its height counts too. */
function spikeAt(time, y, secondsPerPixel) {
  const { clientHeight } = byId("trace");
  const onLines = y > 0.33 * clientHeight && y < 0.64 * clientHeight;
  const aside = ({ unit }) => (onLines ? Math.abs(unit.level - y) || 0 : unit.index === unitIn("unit") ? 0 : 2);
  const distance = (spike) => Math.abs(spike.time - time) / secondsPerPixel + aside(spike);
  const reach = Math.max(PICK_PIXELS * secondsPerPixel, 0.001);
  return recording.spikesBetween(time - reach, time + reach).sort((a, b) => distance(a) - distance(b))[0];
}

hooks.click = (time, event) => {
  const secondsPerPixel = signalView.span / (byId("trace").clientWidth - LEFT - RIGHT);
  const spike = spikeAt(time, event?.offsetY ?? 0, secondsPerPixel);
  const unit = unitIn("unit");
  const reach = sampleAt(Math.min(Math.max(SNAP_PIXELS * secondsPerPixel, 0.001), 0.004));
  if (editor.tool === "add" || editor.tool === "start") send(editor.tool, { unit, sample: sampleAt(time), reach });
  else if (!spike) say("There is no spike here.");
  else if (editor.tool === "pick") byId("unit").value = spike.unit.index;
  else send(editor.tool, { unit: spike.unit.index, sample: sampleAt(spike.time), to: unit });
};

/** Fetch the samples in view, and as many on either side. */
hooks.draw = async () => {
  const { start, end, span } = signalView;
  if (fetching || span * recording.fs > MAX_DRAWN_SAMPLES || recording.includes(start, end - 1 / recording.fs)) return;
  const { channel, fs } = recording;
  fetching = true;
  try {
    const first = Math.max(Math.floor((start - span) * fs) - 20, 0);
    const excerpt = await ask(`samples?channel=${channel}&start=${first}&end=${Math.ceil((end + span) * fs) + 20}`);
    if (channel === recording.channel) recording.setExcerpts([excerpt]);
    if (excerpt.values) requestDraw();
  } catch (error) {
    say(error.message, true);
  } finally {
    fetching = false;
  }
};

const unitIn = (id) => Number(byId(id).value);
const sampleAt = (time) => Math.round(time * editor.inputFs);
for (const action of ["undo", "redo", "revert", "refine", "save"]) byId(action).onclick = () => send(action);
for (const action of ["split", "drop", "accept", "reject"]) byId(action).onclick = () => send(action, { unit: unitIn("unit") });
byId("merge").onclick = () => send("merge", { unit: unitIn("unit"), to: unitIn("other") });
byId("resolve").onclick = () => send("resolve", { sample: sampleAt(signalView.start), end: sampleAt(signalView.end) });
byId("next-problem").onclick = () => stepProblem(1);
byId("previous-problem").onclick = () => stepProblem(-1);
for (const button of document.querySelectorAll("[data-key]")) {
  button.append(Object.assign(document.createElement("kbd"), { textContent: button.dataset.key }));
  if (!button.dataset.tool) continue;
  button.onclick = () => {
    editor.tool = button.dataset.tool;
    showControls();
  };
}

addEventListener("keydown", (event) => {
  if (event.target.matches("input, select") || event.altKey) return;
  const command = { z: event.shiftKey ? "redo" : "undo", y: "redo", s: "save" }[event.key.toLowerCase()];
  const [list, step] = { "[": ["unit", -1], "]": ["unit", 1], "{": ["other", -1], "}": ["other", 1] }[event.key] ?? [];
  const button = [...document.querySelectorAll("[data-key]")].find(({ dataset }) => dataset.key === event.key);
  const count = recording.units.length;
  if (event.ctrlKey || event.metaKey) {
    if (!command) return;
    byId(command).click();
  } else if (button) button.click();
  else if (list && count) byId(list).value = (unitIn(list) + step + count) % count;
  else if (/^\d$/.test(event.key) && Number(event.key) < count) byId("unit").value = event.key;
  else if (event.key === "Enter" && !event.target.matches("button:focus-visible, a")) hooks.click(signalView.middle);
  else return;
  event.preventDefault();
});
byId("editor").addEventListener("click", (event) => event.detail && event.target.closest("button")?.blur());
byId("editor").addEventListener("change", (event) => event.target.blur());

byId("trace").ondblclick = null; // It would be two edits.
showControls();
draw();
document.body.dataset.judged = editor.version;
