// The raster, the force and the firing rates.

const ROW = 20;
const RATE_WINDOW_S = 0.5;

function drawRaster(canvas, recording, view, marked) {
  const bottom = ROW * Math.max(recording.units.length, 2) + 4;
  canvas.style.height = `${bottom + 4}px`;
  const plot = new Plot(canvas, view.start, view.end);
  plot.xAxis("", 0, bottom, view);
  plot.yLabel("Unit", bottom / 2);
  shadeLost(plot, recording, 0, bottom);
  if (marked.span < view.span) plot.shade(marked.start, marked.end, 0, bottom, theme.marker);
  for (const unit of recording.units) {
    const { index, stroke, times, confidence } = unit;
    const top = ROW * index + 2;
    plot.unitLabel(unit, plot.left - 6, top + ROW / 2 + 1, unit.name === recording.chosen);
    let lastTick = -1;
    let lastDot = -1;
    for (let k = lowerBound(times, view.start); times[k] <= view.end; k++) {
      const x = Math.round(plot.x(times[k]));
      if (x > lastTick) plot.box((lastTick = x), top + 5, 1, ROW - 7, stroke);
      if (confidence[k] < 0.5 && x > lastDot) plot.box((lastDot = x) - 1, top + 1, 3, 3, theme.ink);
    }
  }
}

function drawForce(canvas, recording, view, marked) {
  const { name, values } = recording.force;
  const plot = new Plot(canvas, view.start, view.end);
  const [low, high] = values.reduce(([a, b], v) => (Number.isFinite(v) ? [Math.min(a, v), Math.max(b, v)] : [a, b]), [Infinity, -Infinity]);
  const margin = 0.06 * (high - low) || 1;
  const bottom = plot.height - 6;
  plot.xAxis("", 4, bottom, view);
  const y = plot.yAxis(name, low - margin, high + margin, 4, bottom, 3);
  if (marked.span < view.span) plot.shade(marked.start, marked.end, 4, bottom, theme.marker);
  plot.line(values.length, (k) => [plot.x((k * recording.duration) / (values.length - 1)), y(values[k])], theme.ink, 1.4);
}

function drawRates(canvas, recording, view, marked) {
  const plot = new Plot(canvas, view.start, view.end);
  const bottom = plot.height - 34;
  const count = Math.max(Math.ceil((plot.right - plot.left) / 2), 2);
  const step = view.span / (count - 1);
  const curves = recording.units.map((unit) =>
    Array.from({ length: count }, (_, k) => unit.rate(view.start + k * step, Math.max(RATE_WINDOW_S, 4 * step), step)),
  );
  // A lone doublet must not flatten every other curve.
  const sorted = Float32Array.from(curves.flat().filter(Number.isFinite)).sort();
  const highest = sorted.length ? 1.08 * Math.min(sorted.at(-1), 1.5 * sorted[Math.floor(0.98 * sorted.length)]) : 10;
  plot.xAxis("Time (s)", 6, bottom, view);
  const y = plot.yAxis("Rate (Hz)", 0, highest, 6, bottom, 5);
  shadeLost(plot, recording, 6, bottom, true);
  if (marked.span < view.span) plot.shade(marked.start, marked.end, 6, bottom, theme.marker);
  for (const { index, stroke, doubtful } of recording.units) {
    plot.pen.setLineDash(doubtful ? [3, 3] : []);
    plot.line(count, (k) => [plot.x(view.start + k * step), y(curves[index][k])], stroke, 1.4);
  }
}
