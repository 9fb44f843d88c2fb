// The signal with its reconstruction, the units' waveforms and the residual.

const MAX_DRAWN_SAMPLES = 120000; // a wider view is drawn from the envelope
const MAX_DRAWN_SPIKES = 400;
const MAX_LISTED_SPIKES = 12;
const MAX_LINES = 16; // of several channels, only so many units get one: the largest on the channel in view

function percent(confidence) {
  return confidence >= 0.995 ? ">99%" : `${Math.floor(100 * confidence + 1e-4)}%`;
}

/** Draw the range of the values in each column of pixels. Value k belongs to `start + k * step`. */
function drawRange(plot, values, start, step, y, colour) {
  for (let x = plot.left; x < plot.right; x++) {
    const first = Math.max(Math.floor((plot.value(x) - start) / step / 2) * 2, 0);
    const end = Math.min(Math.ceil((plot.value(x + 1) - start) / step / 2) * 2, values.length);
    let low = Infinity;
    let high = -Infinity;
    for (let k = first; k < end; k++) {
      if (values[k] < low) low = values[k];
      if (values[k] > high) high = values[k];
    }
    if (high >= low) plot.box(x, y(high), 1, Math.max(y(low) - y(high), 1), colour);
  }
}

/** Draw samples as a range, a line or a band-limited curve, as the zoom calls for. */
function drawSamples(plot, samples, first, fs, y, colour, width) {
  const pixels = (plot.right - plot.left) / ((plot.end - plot.start) * fs);
  if (pixels < 0.2) return drawRange(plot, samples, first / fs, 1 / fs, y, colour);
  const fine = pixels > 8 ? 8 : pixels > 1.5 ? 4 : 1;
  const value = (k) => (fine > 1 ? interpolate(samples, k / fine) : samples[k]);
  plot.line(samples.length * fine, (k) => [plot.x((first + k / fine) / fs), y(value(k))], colour, width);
}

/** Draw each spike's waveform on a line of its own unit, and return the curves, each a spike with its points. */
function drawWaveforms(plot, spikes, { fs, chosen }, top, bottom, gain) {
  const units = [...new Set(spikes.map(({ unit }) => unit))].sort((a, b) => a.index - b.index);
  const spacing = (bottom - top) / (units.length + 1);
  const level = (unit) => top + spacing * (units.indexOf(unit) + 1);
  const fine = (plot.end - plot.start) * fs < 1000 ? 8 : 1;
  const curves = [];
  units.forEach((unit, row) => {
    plot.box(plot.left, level(unit), plot.right - plot.left, 1, theme.grid);
    // Where the lines are closer than the names are tall, the names stand in two columns.
    plot.unitLabel(unit, plot.left - 6 - (spacing < 11 ? 21 * (row % 2) : 0), level(unit), unit.name === chosen);
  });
  for (const { unit, time, confidence } of spikes) {
    const [first, end] = unit.inView.shown;
    const lag = (k) => first + k / fine - unit.lead;
    const point = (k) => [plot.x(time + lag(k) / fs), level(unit) - gain * unit.at(lag(k))];
    curves.push({ unit, time, count: (end - first) * fine, point });
    plot.line((end - first) * fine, point, unit.stroke, fine > 1 ? 1.7 : 1);
    const x = plot.x(time + (end - unit.lead) / fs) + 3;
    if (spikes.length <= MAX_LISTED_SPIKES && confidence >= 0 && x > plot.left) {
      plot.text(percent(confidence), Math.min(x, plot.right - 32), level(unit) - 8, "left", unit.colour);
    }
  }
  return curves;
}

/** The spikes in view, of the units that get a line. The chosen one always does. */
function spikesInView(recording, view) {
  const reach = 0.003 * recording.slowness;
  const spikes = recording.spikesBetween(view.start - reach, view.end + reach);
  if (recording.cells.length < 2) return spikes;
  const lined = new Set(recording.units.toSorted((a, b) => b.inView.size - a.inView.size).slice(0, MAX_LINES));
  return spikes.filter(({ unit }) => lined.has(unit) || unit.name === recording.chosen);
}

/** Draw the three panels, and return a sentence on what is in view, where the panels lie, and the curves if any. */
function drawTrace(canvas, recording, view) {
  const { fs, envelope, amplitudeUnit } = recording;
  const plot = new Plot(canvas, view.start, view.end);
  const bottom = plot.height - 34;
  const height = (bottom - 18) / (recording.units.length > 16 ? 4 : 3); // Many units get half for their lines.
  const first = Math.floor(view.start * fs) - 9;
  const count = Math.ceil(view.span * fs) + 19;
  const traces = count <= MAX_DRAWN_SAMPLES ? recording.traces(first, count) : null;
  const spikes = traces ? spikesInView(recording, view) : [];
  const bins = [2 * Math.floor(view.start / envelope.step), 2 * Math.ceil(view.end / envelope.step)];
  const complete = traces && recording.includes(view.start, view.end);
  const coarse = !traces || (!complete && view.span > 20 * envelope.step);
  const extremes = [coarse ? envelope.signal.subarray(...bins) : traces.signal, traces?.model ?? []];
  const limit = 1.08 * Math.max(...extremes.map(largest)) || 1;

  plot.xAxis("Time (s)", 18, bottom, view);
  shadeLost(plot, recording, 18, bottom, true);
  const named = (name) => (amplitudeUnit ? `${name} (${amplitudeUnit})` : name);
  const ySignal = plot.yAxis(named("Signal"), -limit, limit, 18, 18 + height, 5);
  const yResidual = plot.yAxis(named("Residual"), -limit, limit, bottom - height, bottom, 5);
  plot.yLabel("Units", (18 + bottom) / 2);
  const keyWidth = plot.text("▬ signal", plot.left, 8, "left", theme.ink);
  if (coarse) {
    drawRange(plot, envelope.signal, 0, envelope.step / 2, ySignal, theme.range);
    drawRange(plot, envelope.residual, 0, envelope.step / 2, yResidual, theme.range);
  }
  if (recording.cells.length > 1 && recording.units.length > MAX_LINES) {
    plot.text(`lines for the ${MAX_LINES} largest units on this channel`, plot.right, 8, "right");
  }
  if (traces) {
    plot.text("▬ reconstruction", plot.left + keyWidth + 14, 8, "left", theme.model);
    const close = count < 1000;
    drawSamples(plot, traces.signal, first, fs, ySignal, theme.ink, close ? 2.2 : 1.2);
    drawSamples(plot, traces.model, first, fs, ySignal, theme.model, close ? 1.3 : 0.8);
    drawSamples(plot, traces.residual, first, fs, yResidual, theme.faint, 1);
  }
  let curves = null;
  if (traces && spikes.length <= MAX_DRAWN_SPIKES) {
    curves = drawWaveforms(plot, spikes, recording, 18 + height, bottom - height, height / (2 * limit));
  } else {
    plot.text("Zoom in to see each unit's waveforms.", (plot.left + plot.right) / 2, (18 + bottom) / 2);
  }
  const words = describe(recording, view, spikes, traces && !complete);
  return { words, curves, top: 18, bottom, lanes: [18 + height, bottom - height] };
}

function describe(recording, view, spikes, incomplete) {
  const inside = spikes.filter(({ time }) => time >= view.start && time <= view.end);
  const words = [];
  if (recording.served) incomplete = false;
  else if (!recording.excerpts.length) words.push("The result holds no signal, so only the reconstruction is shown.");
  if (incomplete && recording.excerpts.length) words.push("This file does not hold all the samples of this stretch.");
  if (inside.length && inside.length <= MAX_LISTED_SPIKES) {
    const list = inside.map(({ unit, time, confidence }) => {
      const seconds = (recording.origin + time).toFixed(5);
      return `${unit.rejected ? "rejected " : ""}unit ${unit.name} at ${seconds} s${confidence >= 0 ? ` (${percent(confidence)})` : ""}`;
    });
    words.push(`In view, with confidence: ${list.join("; ")}.`);
  }
  return words.join(" ");
}

function drawOverview(canvas, recording, view) {
  const { envelope, excerpts, fs } = recording;
  const plot = new Plot(canvas, 0, recording.duration);
  const limit = largest(envelope.signal) || 1;
  shadeLost(plot, recording, 0, 40);
  drawRange(plot, envelope.signal, 0, envelope.step / 2, (value) => 20 - (19 * value) / limit, theme.range);
  if (excerpts.length > 1) {
    for (const { start, samples } of excerpts) plot.shade(start / fs, (start + samples.length) / fs, 42, 46, theme.accent);
  }
  plot.shade(view.start, view.end, 0, 40, theme.marker);
  for (const edge of [view.start, view.end]) plot.box(plot.x(edge) - 0.5, 0, 1, 40, theme.edge);
}
