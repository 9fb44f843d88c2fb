// Drawing on a canvas, and a window of time that the reader moves.

const INK = "#1d232b";
const FAINT = "#566070";
const GRID = "#e9ecf0";
const LEFT = 62;
const RIGHT = 14;

function ticks(low, high, count) {
  const rough = (high - low) / Math.max(count, 1);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999);
  const digits = Math.min(Math.max(0, -Math.floor(Math.log10(step) + 1e-9)), 20);
  const marks = [];
  for (let k = Math.ceil(low / step); k * step <= high; k++) {
    const extreme = k !== 0 && (step < 1e-4 || step >= 1e5);
    marks.push([k * step, extreme ? (k * step).toExponential(1) : (k * step + 0).toFixed(digits)]);
  }
  return marks;
}

/** A cleared canvas, sharp on any screen, whose x axis runs from `start` to `end`. */
class Plot {
  constructor(canvas, start, end, left = LEFT) {
    this.width = canvas.clientWidth;
    this.height = canvas.clientHeight;
    canvas.width = this.width * devicePixelRatio;
    canvas.height = this.height * devicePixelRatio;
    this.pen = canvas.getContext("2d");
    this.pen.scale(devicePixelRatio, devicePixelRatio);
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
  text(words, x, y, align = "center", colour = FAINT) {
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
    for (const [value, words] of ticks(this.start + origin, this.end + origin, (this.right - this.left) / spacing)) {
      this.box(Math.round(this.x(value - origin)), top, 1, bottom - top + 3, GRID);
      if (label) this.text(words, this.x(value - origin), bottom + 11);
    }
    this.text(label, (this.left + this.right) / 2, bottom + 25);
  }

  /** Draw an axis from `low` at the bottom to `high` at the top, and return its scale. */
  yAxis(label, low, high, top, bottom, count = 4) {
    const y = (value) => bottom - ((value - low) / (high - low)) * (bottom - top);
    for (const [value, words] of ticks(low, high, count)) {
      this.box(this.left, Math.round(y(value)), this.right - this.left, 1, GRID);
      this.text(words, this.left - 5, y(value), "right");
    }
    this.yLabel(label, (top + bottom) / 2);
    return y;
  }

  yLabel(label, middle) {
    this.pen.save();
    this.pen.translate(7, middle);
    this.pen.rotate(-Math.PI / 2);
    this.text(label, 0, 0);
    this.pen.restore();
  }
}

class TimeWindow {
  constructor({ duration, origin }, shortest, onChange) {
    Object.assign(this, { duration, origin, shortest, onChange, start: 0, span: duration });
  }

  get end() {
    return this.start + this.span;
  }

  get middle() {
    return this.start + this.span / 2;
  }

  /** Put `time` at a share of the width. */
  show(time, span = this.span, share = 0.5) {
    this.span = Math.min(Math.max(span, this.shortest), this.duration);
    this.start = Math.min(Math.max(time - share * this.span, 0), this.duration - this.span);
    this.onChange();
  }

  zoom(factor, share = 0.5) {
    this.show(this.start + share * this.span, this.span * factor, share);
  }

  toString() {
    const digits = Math.min(Math.max(Math.ceil(2 - Math.log10(this.span)), 0), 4);
    return `${(this.origin + this.start).toFixed(digits)} to ${(this.origin + this.end).toFixed(digits)} s`;
  }

  /** Answer a section's buttons, and the mouse and keys on its plots. */
  attach(section, onClick = () => {}) {
    const actions = {
      in: () => this.zoom(0.5),
      out: () => this.zoom(2),
      all: () => this.show(0, this.duration),
      left: () => this.show(this.middle - this.span / 4),
      right: () => this.show(this.middle + this.span / 4),
    };
    const keys = { "+": "in", "=": "in", "-": "out", Home: "all", ArrowLeft: "left", ArrowRight: "right" };
    for (const button of section.querySelectorAll("[data-do]")) button.onclick = actions[button.dataset.do];
    for (const canvas of section.querySelectorAll("canvas[tabindex]")) {
      let grip = null;
      canvas.onpointerdown = (event) => {
        grip = { x: event.clientX, time: this.start + shareOf(canvas, event) * this.span, moved: false };
        canvas.setPointerCapture(event.pointerId);
      };
      canvas.onpointermove = (event) => {
        if (grip && (grip.moved ||= Math.abs(event.clientX - grip.x) > 3)) {
          this.show(grip.time, this.span, shareOf(canvas, event));
        }
      };
      canvas.onpointerup = (event) => {
        if (grip && !grip.moved) onClick(grip.time, event);
        grip = null;
      };
      canvas.onpointercancel = () => (grip = null);
      canvas.ondblclick = (event) => this.zoom(0.25, shareOf(canvas, event));
      canvas.onkeydown = (event) => {
        if (!Object.hasOwn(keys, event.key) || event.ctrlKey || event.metaKey || event.altKey) return;
        event.preventDefault();
        actions[keys[event.key]]();
      };
      // Until the reader has chosen a plot, the wheel scrolls the page. A pinch arrives with ctrlKey set.
      canvas.onwheel = (event) => {
        if (document.activeElement !== canvas && !event.ctrlKey) return;
        event.preventDefault();
        this.zoom(Math.exp((event.deltaMode ? 40 : 1) * event.deltaY * 0.003), shareOf(canvas, event));
      };
      canvas.onpointerleave = () => canvas.blur();
    }
  }
}

function shareOf(canvas, event) {
  return (event.clientX - canvas.getBoundingClientRect().left - LEFT) / (canvas.clientWidth - LEFT - RIGHT);
}

function shadeLost(plot, recording, top, bottom) {
  for (const [start, end] of recording.lost) plot.shade(start, end, top, bottom, "#d9dce1");
}
