// What a tab remembers through a reload, or a visit to another page and back.

class Memory {
  constructor({ duration, origin }) {
    const key = `simemg ${location.pathname} ${origin} ${duration}`;
    const returning = ["reload", "back_forward"].includes(performance.getEntriesByType("navigation")[0]?.type);
    this.getters = {};
    this.earlier = (returning && Memory.attempt(() => JSON.parse(sessionStorage.getItem(key)))) || {};
    addEventListener("pagehide", () => {
      const values = Object.entries(this.getters).map(([name, get]) => [name, get()]);
      Memory.attempt(() => sessionStorage.setItem(key, JSON.stringify(Object.fromEntries(values))));
    });
  }

  /** A browser may refuse its storage to a file, and the page then opens as new. */
  static attempt(action) {
    try {
      return action();
    } catch {
      return null;
    }
  }

  /** Hand `set` the value from before the reload, if there is one, and ask `get` for it before the next. */
  keep(name, get, set) {
    this.getters[name] = get;
    if (name in this.earlier) set(this.earlier[name]);
  }
}
