// Which spike a click on the trace means.

const PICK_PIXELS = 25; // how far a click may miss
const TOUCH_PIXELS = 5; // how near it is to count as on a curve
const PRESENT = 0.2; // the share of its own peak from which a waveform counts as being at a time

function leastBy(items, measure) {
  return items.map((item) => [measure(item), item]).sort(([a], [b]) => a - b)[0]?.[1];
}

/** The pixels from a point to the line through a curve's points. */
function distanceTo({ count, point }, x, y) {
  let least = Infinity;
  for (let k = 1; k < count; k++) {
    const [[x0, y0], [x1, y1]] = [point(k - 1), point(k)];
    const [dx, dy] = [x1 - x0, y1 - y0];
    const along = Math.min(Math.max(((x - x0) * dx + (y - y0) * dy) / (dx * dx + dy * dy), 0), 1);
    least = Math.min(least, Math.hypot(x0 + along * dx - x, y0 + along * dy - y));
  }
  return least;
}

/** The waveform under the pointer. A tall one reaches over other units' lines, and into the other panels. */
function spikeOnLines(curves, x, y, preferred) {
  const reach = y > drawn.lanes[0] && y < drawn.lanes[1] ? PICK_PIXELS : TOUCH_PIXELS;
  const near = curves.map((curve) => ({ ...curve, away: distanceTo(curve, x, y) })).filter(({ away }) => away <= reach);
  return leastBy(near, ({ unit, away }) => away - (unit.name === preferred ? TOUCH_PIXELS : 0));
}

/** In the summed signal: the preferred unit if it is there, else the one that adds most, else the nearest spike. */
function spikeInSignal(curves, time, secondsPerPixel, preferred) {
  const { fs } = recording;
  const slack = Math.max(TOUCH_PIXELS * secondsPerPixel, 0.0003) * fs;
  const size = ({ unit, time: own }, lag = (time - own) * fs, reach = slack) =>
    largest(Array.from({ length: Math.ceil(4 * reach) + 1 }, (_, k) => unit.at(lag - reach + k / 2)));
  const present = curves.filter((curve) => size(curve) > PRESENT * size(curve, 0, curve.unit.waveform.length));
  const near = curves.filter((curve) => Math.abs(curve.time - time) < Math.max(PICK_PIXELS * secondsPerPixel, 0.001));
  const favoured = (all) => (all.some(({ unit }) => unit.name === preferred) ? all.filter(({ unit }) => unit.name === preferred) : all);
  return leastBy(favoured(present), (curve) => -size(curve)) ?? leastBy(favoured(near), (curve) => Math.abs(curve.time - time));
}

/** The spike at a time and, for a click, a height. `preferred` and `ignored` are the names of units. */
function spikeAt(time, y, secondsPerPixel, { preferred, ignored }) {
  const reach = (recording.units[0]?.waveform.length ?? 0) / recording.fs + PICK_PIXELS * secondsPerPixel;
  const curves = drawn.curves.filter((curve) => curve.unit.name !== ignored && Math.abs(curve.time - time) < reach);
  const x = LEFT + (time - signalView.start) / secondsPerPixel;
  const touched = y === undefined ? undefined : spikeOnLines(curves, x, y, preferred);
  return touched ?? (y > drawn.lanes[0] && y < drawn.lanes[1] ? undefined : spikeInSignal(curves, time, secondsPerPixel, preferred));
}
