// Joins the data, the plots and the controls.

const CLOSE_UP_S = 0.02;
const OPENING_S = 0.25;
const SNAP = 0.01; // a click within this share of a plot's width from an excerpt goes to it

const byId = (id) => document.getElementById(id);
const recording = new Recording(JSON.parse(byId("data").textContent));
const firingView = new TimeWindow(recording, 0.05, requestDraw);
const signalView = new TimeWindow(recording, 0.003, requestDraw);
const hooks = { click() {}, draw() {} }; // which the editor fills in
let drawCards, superpositions, doubts;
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
  byId("in-view").textContent = drawTrace(byId("trace"), recording, signalView);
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

firingView.attach(byId("firing"), (time) => goTo(recording.snap(time, SNAP * firingView.span)));
signalView.attach(byId("signal"), (time, event) => hooks.click(time, event));
for (const [name, step] of [["previous", -1], ["next", 1]]) {
  byId(`${name}-superposition`).onclick = () => stepSuperposition(step);
  byId(`${name}-doubt`).onclick = () => stepDoubt(step);
}
byId("go").onchange = (event) => goTo(event.target.valueAsNumber - recording.origin);
byId("overview").onclick = (event) => {
  goTo(recording.snap(shareOf(event.target, event) * recording.duration, SNAP * recording.duration));
};
byId("force").hidden = !recording.force;
byId("channel").parentElement.hidden = recording.channels.length < 2;
for (const { index } of recording.channels) byId("channel").add(new Option(recording.channelNames[index], index));
byId("channel").value = recording.channel;
byId("channel").onchange = (event) => {
  recording.select(Number(event.target.value));
  requestDraw();
};
byId("excerpted").hidden = recording.excerpts.length < 2;
addEventListener("resize", () => {
  requestDraw();
  drawCards();
});

showUnits();
signalView.show(superpositions[superpositions.length >> 1] ?? doubts[0] ?? 0, OPENING_S);
draw();
