// The MUAPs' cards in the editor: markers that are dragged, and a button that excludes one.

const NUDGE_MS = 0.2;
let refocus = null; // the control that had the keys when the cards were last replaced

/** Give the cards their controls, at the start and after an edit has replaced them. */
function armMarkers() {
  for (const card of document.querySelectorAll("#muaps figure")) {
    const name = Number(card.dataset.name);
    const button = (label, action) => {
      const own = Object.assign(document.createElement("button"), { textContent: label });
      own.dataset.control = action;
      own.onclick = (event) => event.detail > 1 || sendFor(name, action, action);
      card.querySelector("figcaption").append(own);
    };
    button(card.dataset.excluded === "1" ? "Include" : "Exclude", "exclude");
    if (card.querySelector(".moved")) button("Reset", "markers");
    for (const marker of card.querySelectorAll(".marker")) armMarker(card, marker, name);
  }
  if (refocus && document.activeElement === document.body) document.querySelector(refocus)?.focus({ preventScroll: true });
}

function sendFor(name, control, action, details = {}) {
  refocus = `#muaps [data-name="${name}"] [data-control="${control}"]`;
  send(action, () => ({ name, ...details }));
}

function armMarker(card, marker, name) {
  const { side } = marker.dataset;
  const picture = marker.ownerSVGElement;
  const [zero, scale] = [Number(picture.dataset.zero), Number(picture.dataset.scale)];
  const other = () => Number(card.querySelector(`.marker:not([data-side="${side}"])`).dataset.ms);
  const msAt = (event) => (new DOMPoint(event.clientX, 0).matrixTransform(picture.getScreenCTM().inverse()).x - zero) / scale;
  let grip = null;
  let sent = Number(marker.dataset.ms);

  function place(wanted) {
    const [first, last] = [-zero / scale, (picture.viewBox.baseVal.width - zero) / scale];
    const [low, high] = side === "onset" ? [first, other() - 2 * NUDGE_MS] : [other() + 2 * NUDGE_MS, last];
    const ms = Math.min(Math.max(wanted, low), high);
    marker.dataset.ms = ms;
    marker.setAttribute("transform", `translate(${zero + ms * scale})`);
    marker.ariaValueNow = ms.toFixed(1);
    card.querySelector("output").textContent = `${Math.abs(ms - other()).toFixed(1)} ms`;
  }

  function commit() {
    const ms = Number(marker.dataset.ms);
    if (Math.abs(ms - sent) <= NUDGE_MS / 4) return;
    // A marker that passes the spike's time fixes the other too, so that the two cannot cross.
    const [onset_us, end_us] = [ms, other()].map((value) => Math.round(1000 * value)).sort((a, b) => a - b);
    const alone = side === "onset" ? onset_us < 0 && { onset_us } : end_us > 0 && { end_us };
    sent = ms;
    sendFor(name, side, "markers", alone || { onset_us, end_us });
  }

  Object.assign(marker, { tabIndex: 0, role: "slider", ariaLabel: `The ${side} of unit ${name}, in ms`, ariaValueNow: sent.toFixed(1) });
  marker.dataset.control = side;
  marker.onpointerdown = (event) => {
    if (event.button) return;
    grip = Number(marker.dataset.ms) - msAt(event);
    marker.setPointerCapture(event.pointerId);
  };
  marker.onpointermove = (event) => grip === null || place(msAt(event) + grip);
  marker.onpointerup = () => {
    grip = null;
    commit();
  };
  marker.onpointercancel = () => {
    grip = null;
    place(sent);
  };
  marker.onkeydown = (event) => {
    const step = { ArrowLeft: -NUDGE_MS, ArrowRight: NUDGE_MS }[event.key];
    if (!step) return;
    event.preventDefault();
    event.stopPropagation();
    place(Number(marker.dataset.ms) + step * (event.shiftKey ? 5 : 1));
  };
  marker.onkeyup = commit;
}

// The toolbar is far above the cards, so its answer and its undo are repeated beside them.
byId("muap-undo").onclick = () => send("undo");
byId("muap-redo").onclick = () => send("redo");
new MutationObserver(() => {
  Object.assign(byId("muap-status"), { textContent: byId("status").textContent, className: byId("status").className });
}).observe(byId("status"), { childList: true });
byId("muaps").parentElement.append(byId("muap-tools"));
armMarkers();
