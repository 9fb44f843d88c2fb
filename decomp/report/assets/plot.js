// Drawing on a canvas.

const LEFT = 62;
const RIGHT = 14;

function grouped(value, digits) {
  return value.toLocaleString("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits });
}

/** A round amplitude, in few characters. */
function amount(value) {
  const extreme = value !== 0 && (Math.abs(value) < 1e-5 || Math.abs(value) >= 1e6);
  return value.toLocaleString("en-US", { maximumSignificantDigits: 3, notation: extreme ? "scientific" : "standard" });
}

/** Round values and their labels. Only an amplitude too long for the margin gets an exponent, and no time does. */
function ticks(low, high, count, isTime = false) {
  const rough = (high - low) / Math.max(count, 1);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999);
  const digits = Math.min(Math.max(0, -Math.floor(Math.log10(step) + 1e-9)), 20);
  const marks = [];
  for (let k = Math.ceil(low / step); k * step <= high; k++) {
    const value = k * step + 0;
    const extreme = step < 1e-5 || step >= 1e6;
    marks.push([value, isTime ? value.toFixed(digits) : extreme ? amount(value) : grouped(value, digits)]);
  }
  return marks;
}

/** A cleared canvas, sharp on any screen, whose x axis runs from `start` to `end`. */
class Plot {
  constructor(canvas, start, end, left = LEFT) {
    this.width = canvas.clientWidth;
    this.height = canvas.clientHeight;
    canvas.width = this.width * theme.sharpness;
    canvas.height = this.height * theme.sharpness;
    this.pen = canvas.getContext("2d");
    this.pen.scale(theme.sharpness, theme.sharpness);
    Object.assign(this.pen, { font: "11px system-ui, sans-serif", textBaseline: "middle", lineJoin: "round" });
    Object.assign(this, { start, end, left, right: this.width - RIGHT });
  }

  x(value) {
    return this.left + ((value - this.start) / (this.end - this.start)) * (this.right - this.left);
  }

  value(x) {
    return this.start + ((x - this.left) / (this.right - this.left)) * (this.end - this.start);
  }

  box(x, y, width, height, colour) {
    this.pen.fillStyle = colour;
    this.pen.fillRect(x, y, width, height);
  }

  /** Fill the stretch between two values of the x axis. */
  shade(start, end, top, bottom, colour) {
    if (end < this.start || start > this.end) return;
    const left = Math.max(this.x(start), this.left);
    this.box(left, top, Math.max(Math.min(this.x(end), this.right) - left, 1.5), bottom - top, colour);
  }

  /** Write text, and return its width. */
  text(words, x, y, align = "center", colour = theme.faint) {
    Object.assign(this.pen, { textAlign: align, fillStyle: colour });
    this.pen.fillText(words, x, y);
    return this.pen.measureText(words).width;
  }

  /** Join `count` points, each [x, y], with a break at NaN. */
  line(count, point, colour, width = 1) {
    const { pen } = this;
    pen.save();
    pen.beginPath();
    pen.rect(this.left, 0, this.right - this.left, this.height);
    pen.clip();
    pen.beginPath();
    for (let k = 0, down = false; k < count; k++) {
      const [x, y] = point(k);
      if (down && !Number.isNaN(y)) pen.lineTo(x, y);
      else pen.moveTo(x, y);
      down = !Number.isNaN(y);
    }
    Object.assign(pen, { strokeStyle: colour, lineWidth: width });
    pen.stroke();
    pen.restore();
  }

  xAxis(label, top, bottom, { spacing = 100, origin = 0 } = {}) {
    // A late clock has long labels, which need more room.
    const room = Math.max(spacing, 8 * Math.round(this.end + origin).toString().length + 18);
    for (const [value, words] of ticks(this.start + origin, this.end + origin, (this.right - this.left) / room, true)) {
      this.box(Math.round(this.x(value - origin)), top, 1, bottom - top + 3, theme.grid);
      const last = this.width - this.pen.measureText(words).width / 2;
      if (label) this.text(words, Math.min(this.x(value - origin), last), bottom + 11);
    }
    this.text(label, Math.min((this.left + this.right) / 2, this.width - this.pen.measureText(label).width / 2), bottom + 25);
  }

  /** Draw an axis from `low` at the bottom to `high` at the top, and return its scale. */
  yAxis(label, low, high, top, bottom, count = 4) {
    const y = (value) => bottom - ((value - low) / (high - low)) * (bottom - top);
    for (const [value, words] of ticks(low, high, count)) {
      this.box(this.left, Math.round(y(value)), this.right - this.left, 1, theme.grid);
      this.text(words, this.left - 5, y(value), "right");
    }
    this.yLabel(label, (top + bottom) / 2);
    return y;
  }

  /** A unit's name, ending at `x`. The editor's chosen unit is set on its colour. */
  unitLabel(unit, x, y, chosen) {
    const { width } = this.pen.measureText(unit.label);
    if (chosen) this.box(x - width - 3, y - 7, width + 6, 13, unit.colour);
    this.text(unit.label, x, y, "right", chosen ? theme.paper : unit.colour);
  }

  yLabel(label, middle) {
    this.pen.save();
    this.pen.translate(7, middle);
    this.pen.rotate(-Math.PI / 2);
    this.text(label, 0, 0);
    this.pen.restore();
  }
}

/** Mark what was not decomposed, and where the electrode moved. The marks are `named` where there is room. */
function shadeLost(plot, recording, top, bottom, named = false) {
  for (const [start, end] of recording.lost) plot.shade(start, end, top, bottom, theme.lost);
  for (const [start, end] of recording.unresolved) {
    plot.shade(start, end, top, bottom, theme.dense);
    const [left, right] = [Math.max(plot.x(start), plot.left), Math.min(plot.x(end), plot.right)];
    if (named && right - left > 60) plot.text("unresolved", (left + right) / 2, top + 8, "center", theme.ink);
  }
  for (const time of recording.moves.filter((time) => time >= plot.start && time <= plot.end)) {
    plot.shade(time, time, top, bottom, theme.edge);
    const side = plot.x(time) > plot.right - 100 ? -1 : 1;
    if (named) plot.text("electrode moved", plot.x(time) + 5 * side, bottom - 8, side < 0 ? "right" : "left", theme.edge);
  }
}
