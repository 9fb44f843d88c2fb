// A card for each unit: its template over its spikes, its intervals, and its shape and size over time.

const CARD_LEFT = 54;
const BINS = 50;
const FIRST_CARDS = 8; // the others are drawn as they come into view
const CARD_COLUMNS = 14; // of channels; with more, a card takes the width of the page
let cardWatcher;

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
  holder.classList.toggle("wide", extentOf(recording)[0] > CARD_COLUMNS);
  const cards = recording.units.map((unit) => {
    const card = add(holder, "article", { id: `unit-${unit.name}`, className: unit.doubtful ? "doubtful" : "" });
    const heading = add(card, "h3", { textContent: `Unit ${unit.name} ` });
    if (unit.doubtful || unit.rejected) add(heading, "strong", { textContent: unit.rejected ? "rejected" : "doubtful" });
    if (!unit.times.length) heading.append(" (no spikes)");
    const several = recording.channelNames.length > 1;
    if (several) add(heading, "span", { className: "help", textContent: ` on channel ${recording.channelNames[unit.home]}` });
    if (unit.scores) add(heading, "span", { className: "help scores", textContent: unit.scores });
    const canvas = (what) => add(card, "canvas", { role: "img", ariaLabel: `${what} of unit ${unit.name}` });
    const [template, intervals] = [canvas("Template and spikes"), canvas("Intervals")];
    const [shapes, sizes] = [canvas("Shape over time"), canvas("Size over time")];
    const footprint = several && Object.assign(canvas("Footprint"), { className: "footprint" });
    if (several) footprint.style.height = `${footprintHeight(recording)}px`;
    return { card, unit, template, intervals, shapes, sizes, footprint };
  });
  const drawCard = ({ unit, template, intervals, shapes, sizes, footprint }) => {
    if (footprint) drawFootprint(footprint, recording, unit);
    drawTemplate(template, recording, unit);
    drawIntervals(intervals, recording, unit);
    drawShapes(shapes, recording, unit);
    drawSizes(sizes, recording, unit);
  };
  cardWatcher?.disconnect();
  cardWatcher = new IntersectionObserver((entries) => {
    for (const { target } of entries.filter(({ isIntersecting }) => isIntersecting)) {
      cardWatcher.unobserve(target);
      drawCard(cards.find(({ card }) => card === target));
    }
  }, { rootMargin: "600px" });
  return () => {
    const paper = document.documentElement.classList.contains("paper");
    cards.forEach((own, k) => (k < FIRST_CARDS || paper ? drawCard(own) : cardWatcher.observe(own.card)));
  };
}
