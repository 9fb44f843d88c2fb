// The chosen unit's footprint beside the editor's trace. A click on it shows that channel.

let beside = { middles: [] }; // what was drawn last

function drawBeside() {
  const canvas = byId("chosen-footprint");
  const unit = recording.named(recording.chosen);
  const state = [unit, recording.channel, theme.dark, canvas.clientWidth, canvas.clientHeight];
  if (byId("beside").hidden || state.every((value, k) => value === beside.state?.[k])) return;
  byId("chosen-scores").textContent = unit ? [`Unit ${unit.label}`, unit.scores].filter(Boolean).join(": ") : "No unit is chosen.";
  canvas.width = 0;
  beside = { state, middles: unit ? drawFootprint(canvas, recording, unit, recording.channel) : [] };
}

byId("beside").hidden = recording.cells.length < 2;
byId("traces").append(byId("beside"));
byId("chosen-footprint").onclick = ({ offsetX, offsetY }) => {
  showChannel(leastBy([...beside.middles.keys()], (k) => Math.hypot(beside.middles[k][0] - offsetX, beside.middles[k][1] - offsetY)));
  giveKeysToTrace();
};
