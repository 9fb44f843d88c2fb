// The style sheet's colours, for the plots: light, dark, or on paper.

const theme = {
  read() {
    const style = getComputedStyle(document.documentElement);
    for (const name of ["paper", "ink", "faint", "accent", "grid", "lost", "dense", "range", "model", "edge", "marker", "example"]) {
      this[name] = style.getPropertyValue(`--${name}`).trim();
    }
    this.dark = style.colorScheme === "dark";
  },

  /** A canvas's pixels in one of the page's. */
  get sharpness() {
    return document.documentElement.classList.contains("paper") ? 2 : devicePixelRatio;
  },

  /** Call `redraw` when the colours change, and before and after printing. */
  watch(redraw) {
    const change = () => {
      this.read();
      redraw();
    };
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", change);
    for (const type of ["beforeprint", "afterprint"]) {
      addEventListener(type, () => {
        document.documentElement.classList.toggle("paper", type === "beforeprint");
        change();
      });
    }
  },
};
theme.read();
