// A window of time, and how the reader moves it.

const SECOND_PRESS_MS = 400; // from a click to the second press of a double click
const STILL_PIXELS = 4;

/** What a click does once it is known to be no double click. Any other press or key settles that at once. */
const singleClick = {
  waiting: null,

  defer(action) {
    this.waiting = { action, timer: setTimeout(() => this.settle(true), SECOND_PRESS_MS) };
  },

  settle(isSingle) {
    const { action, timer } = this.waiting ?? {};
    this.waiting = null;
    clearTimeout(timer);
    if (isSingle) action?.();
  },
};
addEventListener("mousedown", (event) => singleClick.settle(event.detail < 2), true);
addEventListener("keydown", () => singleClick.settle(true), true);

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

  act(name) {
    const actions = {
      in: () => this.zoom(0.5),
      out: () => this.zoom(2),
      all: () => this.show(0, this.duration),
      left: () => this.show(this.middle - this.span / 4),
      right: () => this.show(this.middle + this.span / 4),
    };
    actions[name]();
  }

  onKey(event) {
    const name = { "+": "in", "=": "in", "-": "out", Home: "all", ArrowLeft: "left", ArrowRight: "right" }[event.key];
    if (!name || event.defaultPrevented || event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.target.matches("input, select")) return;
    event.preventDefault();
    this.act(name);
  }

  /**
   * Answer a section's buttons and keys, and the mouse on its plots. `onClick` gets the time and the height of a
   * click, and may return a function, which is called unless the click turns out to start a double click.
   */
  attach(section, onClick) {
    for (const button of section.querySelectorAll("[data-do]")) button.onclick = () => this.act(button.dataset.do);
    section.addEventListener("keydown", (event) => this.onKey(event));
    for (const canvas of section.querySelectorAll("canvas[tabindex]")) this.follow(canvas, onClick);
  }

  follow(canvas, onClick) {
    let grip = null;
    let pressed = false; // since the pointer came over the plot
    canvas.onpointerdown = (event) => {
      if (event.button !== 0 || event.ctrlKey) return void (grip = null);
      const { clientX: x, clientY: y } = event;
      grip = { x, y, start: this.start, time: this.start + shareOf(canvas, event) * this.span, held: true, moved: false };
      pressed = true;
      canvas.setPointerCapture(event.pointerId);
    };
    canvas.onpointermove = (event) => {
      if (grip?.held && (grip.moved ||= Math.hypot(event.clientX - grip.x, event.clientY - grip.y) > STILL_PIXELS)) {
        this.show(grip.time, this.span, shareOf(canvas, event));
      }
    };
    canvas.onpointerup = () => grip && (grip.held = false);
    canvas.onpointercancel = () => (grip = null);
    canvas.onpointerleave = () => (pressed = false);
    canvas.onclick = (event) => {
      const still = grip && !grip.moved && grip.start === this.start;
      if (!still || event.detail > 1 || grip.time < this.start || grip.time > this.end) return;
      const later = onClick(grip.time, grip.y - canvas.getBoundingClientRect().top);
      if (later) singleClick.defer(later);
    };
    canvas.ondblclick = (event) => this.zoom(0.25, shareOf(canvas, event));
    // Until the reader has pressed on a plot, the wheel scrolls the page. A pinch arrives with ctrlKey set.
    canvas.onwheel = (event) => {
      if (!pressed && !event.ctrlKey) return;
      event.preventDefault();
      this.zoom(Math.exp((event.deltaMode ? 40 : 1) * event.deltaY * 0.003), shareOf(canvas, event));
    };
  }
}

function shareOf(canvas, event) {
  return (event.clientX - canvas.getBoundingClientRect().left - LEFT) / (canvas.clientWidth - LEFT - RIGHT);
}
