// Joins the data, the plots and the controls.

const OPENING_S = 0.25;
const SNAP = 0.01; // a click within this share of a plot's width from an excerpt goes to it

const byId = (id) => document.getElementById(id);
const recording = new Recording(JSON.parse(byId("data").textContent));
const CLOSE_UP_S = 0.02 * recording.slowness;
const firingView = new TimeWindow(recording, 0.05, requestDraw);
const signalView = new TimeWindow(recording, 0.003, requestDraw);
const hooks = { click() {}, draw() {} }; // which the editor fills in
const memory = new Memory(recording);
let drawCards, superpositions, doubts;
let drawn; // what `drawTrace` last put on the page
let drawPending = false;
let doubtIndex = -1;
let visited = { start: NaN };

function requestDraw() {
  if (!drawPending) requestAnimationFrame(draw);
  drawPending = true;
}

function draw() {
  drawPending = false;
  drawRaster(byId("raster"), recording, firingView, signalView);
  if (recording.force) drawForce(byId("force"), recording, firingView, signalView);
  drawRates(byId("rates"), recording, firingView, signalView);
  drawOverview(byId("overview"), recording, signalView);
  drawn = drawTrace(byId("trace"), recording, signalView);
  if (byId("in-view").textContent !== drawn.words) byId("in-view").textContent = drawn.words;
  document.querySelector("#firing output").textContent = firingView;
  document.querySelector("#signal output").textContent = signalView;
  hooks.draw();
}

/** Take in the recording's units, at the start or after an edit. */
function showUnits() {
  drawCards = addCards(byId("cards"), recording);
  ({ superpositions, doubts } = recording.sights());
  for (const name of ["previous", "next"]) {
    byId(`${name}-superposition`).disabled = !superpositions.length;
    byId(`${name}-doubt`).disabled = !doubts.length;
  }
  drawCards();
}

function stepSuperposition(step) {
  // Near either end the view cannot be centred on its target, so the last target is remembered.
  const here = visited.start === signalView.start ? visited.time : signalView.middle;
  const index = lowerBound(superpositions, here + step * 1e-6) - (step < 0 ? 1 : 0);
  const time = superpositions.at(index % superpositions.length);
  signalView.show(time, CLOSE_UP_S);
  visited = { start: signalView.start, time };
}

function stepDoubt(step) {
  doubtIndex = Math.min(Math.max(doubtIndex + step, 0), doubts.length - 1);
  signalView.show(doubts[doubtIndex], CLOSE_UP_S);
}

function goTo(time) {
  if (Number.isFinite(time)) signalView.show(time, Math.min(signalView.span, OPENING_S));
}

function goToTyped() {
  const time = readTime(byId("go").value) - recording.origin;
  const inside = time >= -1e-6 && time <= recording.duration + 1e-6;
  const span = new TimeWindow(recording);
  const error = Number.isNaN(time) ? "Type seconds, as 150.5, or minutes, as 2:30.5." : `The recording runs from ${span}.`;
  byId("go-error").textContent = inside || !byId("go").value ? "" : error;
  if (inside) goTo(time);
  return inside;
}

function showChannel(index) {
  if (index === recording.channel || !recording.channels.some((channel) => channel.index === index)) return;
  byId("channel").value = index;
  recording.select(index);
  requestDraw();
}

function giveKeysToTrace() {
  byId("trace").focus({ preventScroll: true });
}

/** Scroll as little as will show the trace, which then has the keys. */
function revealTrace() {
  byId("trace").scrollIntoView({ block: "nearest" });
  giveKeysToTrace();
}

firingView.attach(byId("firing"), (time) => {
  goTo(recording.snap(time, SNAP * firingView.span));
  return revealTrace;
});
signalView.attach(byId("signal"), (time, y) => hooks.click(time, y));
for (const [name, step] of [["previous", -1], ["next", 1]]) {
  byId(`${name}-superposition`).onclick = () => stepSuperposition(step);
  byId(`${name}-doubt`).onclick = () => stepDoubt(step);
}
byId("go").onchange = goToTyped;
byId("go").onfocus = (event) => event.target.select();
byId("go").onkeydown = ({ key }) => {
  if (key === "Escape" || (key === "Enter" && goToTyped())) giveKeysToTrace();
};
byId("overview").onclick = (event) => {
  goTo(recording.snap(shareOf(event.target, event) * recording.duration, SNAP * recording.duration));
  giveKeysToTrace();
};
byId("force").hidden = !recording.force;
byId("channel").parentElement.hidden = recording.channels.length < 2;
for (const { index } of recording.channels) byId("channel").add(new Option(recording.channelNames[index], index));
byId("channel").value = recording.channel;
byId("channel").onchange = (event) => {
  showChannel(Number(event.target.value));
  giveKeysToTrace();
};
byId("excerpted").hidden = recording.excerpts.length < 2;
addEventListener("resize", () => {
  requestDraw();
  drawCards();
});
theme.watch(() => {
  draw();
  drawCards();
});

showUnits();
signalView.show(superpositions[superpositions.length >> 1] ?? doubts[0] ?? 0, OPENING_S);
for (const [name, view] of Object.entries({ firingView, signalView })) {
  memory.keep(name, () => [view.start, view.span], ([start, span]) => view.show(start, span, 0));
}
memory.keep("channel", () => recording.channel, showChannel);
draw();
