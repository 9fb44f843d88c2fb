// A card for each unit: its template over its spikes, its intervals, and its shape and size over time.

const CARD_LEFT = 54;
const BINS = 50;
const FOOTPRINT_LEFT = 84;

function drawTemplate(canvas, recording, unit) {
  const [first, end] = unit.shown;
  const length = end - first;
  const ms = (sample) => (1000 * (first + sample - unit.lead)) / recording.fs;
  const plot = new Plot(canvas, ms(0), ms(length - 1), CARD_LEFT);
  const bottom = plot.height - 32;
  const peak = largest(unit.waveform);
  const limit = Math.max(1.1 * peak, Math.min(largest(unit.examples), 2 * peak)) || 1;
  plot.xAxis("Time from the spike (ms)", 4, bottom, { spacing: 35 });
  const scale = plot.yAxis(recording.amplitudeUnit || "Amplitude", -limit, limit, 4, bottom, 5);
  const y = (value) => scale(Math.min(Math.max(value, -limit), limit));
  for (let at = 0; at < unit.examples.length; at += length) {
    const example = unit.examples.subarray(at, at + length);
    plot.line(4 * length - 3, (k) => [plot.x(ms(k / 4)), y(interpolate(example, k / 4))], theme.example);
  }
  plot.line(8 * length - 7, (k) => [plot.x(ms(k / 8)), y(unit.at(first + k / 8 - unit.lead, unit.home))], unit.colour, 2);
}

/** Two bars from a corner, of a round amplitude and a round time. */
function drawScale(plot, x, y, gain, pixelsPerMs, amplitudeUnit) {
  const roundBelow = (most) => [5, 2, 1].map((k) => k * 10 ** Math.floor(Math.log10(most))).find((round) => round <= most);
  const [size, ms] = [roundBelow(40 / gain), roundBelow(40 / pixelsPerMs)];
  if (!size || !ms) return; // The window is too narrow for a plot.
  plot.box(x, y - size * gain, 1.5, size * gain, theme.ink);
  plot.box(x, y - 1, ms * pixelsPerMs, 1.5, theme.ink);
  plot.text(`${amount(size)} ${amplitudeUnit}`, x + 5, y - 12, "left");
  plot.text(`${amount(ms)} ms`, x, y + 9, "left");
}

/** The template on every channel, side by side, with bars for the scale that they share. */
function drawFootprint(canvas, recording, unit) {
  const count = recording.channelNumbers.length;
  const columns = Math.min(count, canvas.clientWidth < 440 ? 8 : 16);
  const [rows, height] = [Math.ceil(count / columns), 76];
  canvas.style.height = `${rows * height}px`;
  const plot = new Plot(canvas, 0, columns, FOOTPRINT_LEFT);
  const [first, end] = unit.shown;
  const gain = (height / 2 - 9) / (largest(unit.footprint) || 1);
  plot.yLabel("Footprint", (rows * height) / 2);
  const pixelsPerMs = (0.9 * (plot.x(1) - plot.x(0)) * recording.fs) / (1000 * (end - first));
  drawScale(plot, 18, height - 26, gain, pixelsPerMs, recording.amplitudeUnit);
  recording.channelNumbers.forEach((number, channel) => {
    const [column, level] = [channel % columns, (Math.floor(channel / columns) + 0.5) * height - 6];
    const own = unit.footprint.subarray(channel * unit.waveform.length).subarray(first, end);
    const point = (k) => [plot.x(column + 0.05 + (0.9 * k) / (4 * own.length)), level - gain * interpolate(own, k / 4)];
    plot.line(4 * own.length - 3, point, channel === unit.home ? unit.colour : theme.faint, channel === unit.home ? 1.6 : 1);
    plot.text(number, plot.x(column + 0.5), level + height / 2);
  });
}

function drawIntervals(canvas, recording, unit) {
  const intervals = unit.times.subarray(1).map((time, k) => 1000 * (time - unit.times[k])).sort();
  const median = intervals[intervals.length >> 1] ?? 0;
  const width = median <= 100 ? 5 : median <= 200 ? 10 : 20;
  const counts = new Array(BINS).fill(0);
  const shown = lowerBound(intervals, BINS * width);
  for (const interval of intervals.subarray(0, shown)) counts[Math.floor(interval / width)] += 1;
  const plot = new Plot(canvas, 0, BINS * width, CARD_LEFT - 8);
  const bottom = plot.height - 32;
  plot.xAxis("Interval (ms)", 4, bottom, { spacing: 40 });
  const y = plot.yAxis("Intervals", 0, 1.12 * Math.max(...counts, 4), 4, bottom);
  counts.forEach((count, k) => {
    const colour = k * width < 1000 * recording.refractory ? theme.ink : unit.colour;
    if (count) plot.shade(k * width, (k + 0.9) * width, Math.min(y(count), bottom - 2), bottom, colour);
  });
  if (shown < intervals.length) plot.text(`${intervals.length - shown} longer`, plot.right, 10, "right");
}

/** An empty plot over the whole recording, and the bottom of its area. */
function coursePlot(canvas, recording, left) {
  const plot = new Plot(canvas, 0, recording.duration, left);
  const bottom = plot.height - 32;
  plot.xAxis("Time (s)", 4, bottom, { spacing: 45, origin: recording.origin });
  return [plot, bottom];
}

function drawShapes(canvas, recording, unit) {
  const [plot, bottom] = coursePlot(canvas, recording, CARD_LEFT);
  const { stages, shapes } = unit.course;
  const length = unit.shown[1] - unit.shown[0];
  const limit = 1.1 * largest(shapes) || 1;
  const y = plot.yAxis(recording.amplitudeUnit || "Amplitude", -limit, limit, 4, bottom);
  stages.forEach(([start, end], stage) => {
    const shape = shapes.subarray(stage * length, (stage + 1) * length);
    const x = (sample) => plot.x(start + (end - start) * (0.05 + (0.9 * sample) / length));
    plot.line(4 * length - 3, (k) => [x(k / 4), y(interpolate(shape, k / 4))], unit.colour, 1.2);
  });
}

function drawSizes(canvas, recording, unit) {
  const [plot, bottom] = coursePlot(canvas, recording, CARD_LEFT - 8);
  const { times, sizes } = unit.course;
  const top = Math.max(150, 120 * (sizes.slice().sort()[Math.floor(0.95 * sizes.length)] || 0));
  const y = plot.yAxis("Size (%)", 0, top, 4, bottom);
  times.forEach((time, k) => plot.box(plot.x(time) - 1, y(Math.min(Math.max(100 * sizes[k], 0), top)) - 1, 2, 2, unit.colour));
}

/** Add the cards, and return a function that draws them. */
function addCards(holder, recording) {
  const add = (parent, tag, properties) => parent.appendChild(Object.assign(document.createElement(tag), properties));
  holder.replaceChildren();
  const cards = recording.units.map((unit) => {
    const card = add(holder, "article", { id: `unit-${unit.name}`, className: unit.doubtful ? "doubtful" : "" });
    const heading = add(card, "h3", { textContent: `Unit ${unit.name} ` });
    if (unit.doubtful || unit.rejected) add(heading, "strong", { textContent: unit.rejected ? "rejected" : "doubtful" });
    if (!unit.times.length) heading.append(" (no spikes)");
    const several = recording.channelNames.length > 1;
    if (several) add(heading, "span", { className: "help", textContent: ` on channel ${recording.channelNames[unit.home]}` });
    const canvas = (what) => add(card, "canvas", { role: "img", ariaLabel: `${what} of unit ${unit.name}` });
    const [template, intervals] = [canvas("Template and spikes"), canvas("Intervals")];
    const [shapes, sizes] = [canvas("Shape over time"), canvas("Size over time")];
    const footprint = several && Object.assign(canvas("Footprint"), { className: "footprint" });
    return { unit, template, intervals, shapes, sizes, footprint };
  });
  return () => {
    for (const { unit, template, intervals, shapes, sizes, footprint } of cards) {
      if (footprint) drawFootprint(footprint, recording, unit);
      drawTemplate(template, recording, unit);
      drawIntervals(intervals, recording, unit);
      drawShapes(shapes, recording, unit);
      drawSizes(sizes, recording, unit);
    }
  };
}
