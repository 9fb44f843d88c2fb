// A unit's template on every channel, where the electrodes lie.

const FOOTPRINT = { top: 10, foot: 44, rows: [14, 44], height: 340, widest: 220 }; // in pixels

/** Two bars from a corner, of a round amplitude and a round time. */
function drawScale(plot, x, y, gain, pixelsPerMs, amplitudeUnit) {
  const roundBelow = (most) => [5, 2, 1].map((k) => k * 10 ** Math.floor(Math.log10(most))).find((round) => round <= most);
  const [size, ms] = [roundBelow(30 / gain), roundBelow(50 / pixelsPerMs)];
  if (!size || !ms) return; // The window is too narrow for a plot.
  plot.box(x, y - size * gain, 1.5, size * gain, theme.ink);
  plot.box(x, y - 1, ms * pixelsPerMs, 1.5, theme.ink);
  plot.text(`${amount(size)} ${amplitudeUnit}, ${amount(ms)} ms`, x + ms * pixelsPerMs + 6, y - 4, "left");
}

/** The columns and the rows that the channels take. */
function extentOf({ cells }) {
  return [0, 1].map((axis) => 1 + Math.max(...cells.map((cell) => cell[axis])));
}

function footprintHeight(recording) {
  const { top, foot, rows: [least, most], height } = FOOTPRINT;
  const rows = extentOf(recording)[1];
  return top + foot + Math.min(rows * Math.min(Math.max(height / rows, least), most), 3 * height);
}

/** Draw all channels on one scale, with `marked` on a panel, and return the middle of each. */
function drawFootprint(canvas, recording, unit, marked) {
  const plot = new Plot(canvas, 0, 1, 0);
  plot.right = plot.width;
  const [columns, rows] = extentOf(recording);
  const width = Math.min(plot.width / columns, FOOTPRINT.widest);
  const height = (plot.height - FOOTPRINT.top - FOOTPRINT.foot) / rows;
  const left = (plot.width - columns * width) / 2;
  const middles = recording.cells.map(([column, row]) => [left + (column + 0.5) * width, FOOTPRINT.top + (row + 0.5) * height]);
  const waveforms = middles.map((_, channel) => unit.on(channel));
  const [first, end] = support(waveforms);
  const swing = Math.max(...waveforms.map((own) => Math.max(...own) - Math.min(...own)));
  const gain = (Math.min(0.6 + rows / 20, 1.2) * height) / (swing || 1);
  const numbered = width > 44 && height > 11 ? 20 : 0; // the pixels for a channel's number
  const step = (0.92 * width - numbered) / (end - first);
  const fine = Math.ceil(Math.min(step, 4));
  if (middles[marked]) plot.box(middles[marked][0] - width / 2, middles[marked][1] - height / 2, width, height, theme.marker);
  middles.forEach(([x, y], channel) => {
    const start = x - 0.46 * width + numbered;
    const point = (k) => [start + (step * k) / fine, y - gain * interpolate(waveforms[channel], first + k / fine)];
    plot.line(fine * (end - first), point, unit.colour, channel === unit.home ? 2.2 : 1);
    if (numbered) plot.text(recording.channelNumbers[channel], start - 2, y, "right");
  });
  drawScale(plot, left + 2, plot.height - 4, gain, (step * recording.fs) / 1000, recording.amplitudeUnit);
  if (!recording.placed) plot.text("no layout", plot.width - left, plot.height - 8, "right");
  return middles;
}
