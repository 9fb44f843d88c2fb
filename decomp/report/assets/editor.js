// The report as an editor: its toolbar, its keys, and the clicks on its trace.

const SNAP_PIXELS = 8;
const WIDEST_PIXEL_S = 0.001; // in a wider view a click cannot tell spikes apart
const REPEATABLE = ["undo", "redo", "next-problem", "previous-problem"];
const IN_SIGHT_PIXELS = 60;

const sampleAt = (time) => Math.round(time * editor.inputFs);

function useTool(tool) {
  editor.tool = tool;
  for (const button of document.querySelectorAll("[data-tool]")) button.ariaPressed = button.dataset.tool === tool;
  byId("trace").style.cursor = tool === "pick" ? "" : "crosshair";
}

/** What a click at a time and height will do, as a function. Enter is a click with no height. */
function intent(time, y) {
  draw();
  if (y < drawn.top || y > drawn.bottom) return null;
  const { tool } = editor;
  const width = byId("trace").clientWidth - LEFT - RIGHT;
  const secondsPerPixel = signalView.span / width;
  if (secondsPerPixel > WIDEST_PIXEL_S || !drawn.curves) {
    return () => {
      signalView.show(time, Math.min(OPENING_S, signalView.span / 2, width * WIDEST_PIXEL_S));
      say("The view was too wide to tell spikes apart, so it has zoomed in. Nothing was changed.");
    };
  }
  const place = { sample: sampleAt(time), reach: sampleAt(Math.min(Math.max(SNAP_PIXELS * secondsPerPixel, 0.001), 0.004)) };
  if (tool === "start") return () => send(tool, () => place);
  if (tool === "add") return () => send(tool, (unit) => ({ name: nameOf(unit), ...place }));

  const chosen = choices.unit.name;
  const spike = spikeAt(time, y, secondsPerPixel, { remove: { preferred: chosen }, move: { ignored: chosen } }[tool] ?? {});
  if (!spike) return () => say(tool === "move" ? "There is no spike of another unit here." : "There is no spike here.");
  const which = { name: spike.unit.name, sample: sampleAt(spike.time) };
  if (tool === "remove") return () => send(tool, () => which);
  if (tool === "move") return () => send(tool, (unit) => ({ ...which, to_name: nameOf(unit) }));
  return () => chooseAndSay(which.name);
}

function chooseAndSay(name) {
  choose("unit", name);
  say(recording.named(name) ? `Unit ${name} is chosen.` : `There is no unit ${name}.`, !recording.named(name));
}

function isInSight() {
  const { top } = byId("editor").getBoundingClientRect();
  return top < innerHeight - IN_SIGHT_PIXELS && byId("trace").getBoundingClientRect().bottom > IN_SIGHT_PIXELS;
}

/** What a key will do, as a function, if it is one of the editor's. */
function keyAction({ key, ctrlKey, metaKey, shiftKey, repeat, target }) {
  const press = (button) => button && (() => (repeat && !REPEATABLE.includes(button.id)) || button.onclick());
  if (ctrlKey || metaKey) return press(byId({ z: shiftKey ? "redo" : "undo", y: "redo", s: "save" }[key.toLowerCase()]));
  const step = { "[": ["unit", -1], "]": ["unit", 1], "{": ["other", -1], "}": ["other", 1] }[key];
  if (step) return () => stepChoice(...step);
  if (/^\d$/.test(key)) return () => chooseAndSay(Number(key));
  if (key === "Enter") return !target.matches("button, a, select") && (() => repeat || intent(signalView.middle)());
  return press([...document.querySelectorAll("[data-key]")].find(({ dataset }) => dataset.key === key));
}

for (const action of ["undo", "redo", "revert", "refine", "save"]) byId(action).onclick = () => send(action);
for (const action of ["split", "drop", "accept", "reject"]) byId(action).onclick = () => send(action, (unit) => ({ name: nameOf(unit) }));
byId("merge").onclick = () => send("merge", (unit, other) => ({ name: nameOf(unit), to_name: nameOf(other) }));
byId("resolve").onclick = () => {
  const view = { sample: sampleAt(signalView.start), end: sampleAt(signalView.end) };
  send("resolve", () => view);
};
byId("next-problem").onclick = () => stepProblem(1);
byId("previous-problem").onclick = () => stepProblem(-1);
for (const button of document.querySelectorAll("[data-key]")) {
  button.append(Object.assign(document.createElement("kbd"), { textContent: button.dataset.key }));
  if (button.dataset.tool) button.onclick = () => useTool(button.dataset.tool);
}

addEventListener("keydown", (event) => {
  if (event.target.matches("input") || event.altKey || !isInSight()) return;
  const action = keyAction(event);
  if (!action) return signalView.onKey(event);
  event.preventDefault();
  action();
});
byId("signal").addEventListener(
  "click",
  (event) => {
    const button = event.detail && event.target.closest("button");
    if (!button) return;
    giveKeysToTrace();
    // The second click of a double click would be a second edit.
    if (event.detail > 1 && button.closest("#editor") && !REPEATABLE.includes(button.id)) event.stopPropagation();
  },
  true,
);

/** Leave the trace the height that the first screen has under the toolbar. */
function fitTrace() {
  byId("trace").style.setProperty("--above", `${byId("trace").getBoundingClientRect().top + scrollY + 8}px`);
  requestDraw();
}

document.querySelector("main").prepend(byId("signal"), byId("facts"));
hooks.click = intent;
hooks.draw = () => {
  fetchSamples();
  drawBeside();
};
useTool(editor.tool);
showFacts();
showChoices();
fitTrace();
addEventListener("resize", fitTrace);
draw();
document.body.dataset.judged = editor.version;
setTimeout(poll, POLL_MS);
