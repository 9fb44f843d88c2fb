// The editor's link to its server, which holds the result. Each answer of its is on disk already.

const POLL_MS = 1000;
const token = new URLSearchParams(location.search).get("token");
const editor = { ...JSON.parse(byId("data").textContent).editor, tool: "pick", queue: Promise.resolve(), waiting: 0, lost: "" };
let fetching = false;

async function ask(path, body) {
  const options = { headers: { "X-Token": token } };
  if (body) Object.assign(options, { method: "POST", body: JSON.stringify(body) });
  const answer = await fetch(path, options).catch(() => Promise.reject(new Error("The editor's server does not answer.")));
  const value = await answer.json().catch(() => Promise.reject(new Error("The editor's server failed. See its terminal.")));
  if (!answer.ok) throw Object.assign(new Error(value.error), { stale: answer.status === 409 });
  return value;
}

function say(words, failed = false) {
  Object.assign(byId("status"), { textContent: words, className: failed ? "failed" : "" });
}

function showFacts() {
  const write = (id, text) => byId(id).textContent === text || (byId(id).textContent = text);
  byId("undo").disabled = byId("revert").disabled = !editor.undo;
  byId("muap-undo").disabled = !editor.undo;
  byId("redo").disabled = byId("muap-redo").disabled = !editor.redo;
  write("saved", editor.saved ? "Tables saved" : "Tables not saved yet");
  byId("saved").className = editor.saved ? "" : "behind";
  write("alert", editor.lost || editor.notice || "");
  byId("alert").hidden = !byId("alert").textContent;
}

/** Take in a state. A quick one has only the units; a judged one also has the tables, cards and problems. */
function take(state) {
  const { excerpts, excerptStarts, channels } = recording;
  recording.load({ ...state, channels: state.channels ?? channels });
  Object.assign(recording, { excerpts, excerptStarts });
  // A judged state tells how the files stood before the judging, and the page may have heard of them since.
  const known = state.parts && state.editor.version === editor.version;
  Object.assign(editor, known ? { problems: state.editor.problems } : state.editor);
  if (state.parts) {
    // The server has escaped every text in these.
    const { facts, rows, doubts, potentials, motor, muaps } = state.parts;
    for (const [id, html] of Object.entries({ facts, rows, verdicts: doubts, potentials, motor, muaps })) byId(id).innerHTML = html;
    showUnits();
    armMarkers();
  }
  showFacts();
  showChoices();
  draw();
  document.body.dataset.shown = editor.version;
  if (state.parts) document.body.dataset.judged = editor.version;
}

function judge() {
  editor.judging = ask("state")
    .then((state) => state.editor.version >= editor.version && take(state))
    .catch((error) => say(error.message, true));
  return editor.judging;
}

/** The user's steps are taken one at a time, in the order in which they were asked for. */
function enqueue(step) {
  editor.waiting += 1;
  editor.queue = editor.queue
    .then(step)
    .catch((error) => say(error.message, true))
    .finally(() => (editor.waiting -= 1));
}

/**
 * Ask for an edit. `details` gets the choices as they are now, once the earlier edits are done. The request names the
 * version that the page shows, so one that another tab has overtaken is refused.
 */
function send(action, details = () => ({})) {
  const { unit, other } = choices;
  enqueue(async () => {
    const request = { action, version: editor.version, ...details(unit, other) };
    say("Working…");
    const state = await ask("edit", request).catch((error) => {
      if (error.stale) judge();
      throw error;
    });
    // After a drop no unit is chosen, so a second press drops no other. An edit of one spike keeps the choice.
    const before = unit.name;
    if (!["drop", "remove"].includes(action)) unit.name = state.editor.focus ?? before;
    take(state);
    if (unit === choices.unit && unit.name !== before) showChoices(true);
    say(state.editor.done);
    judge();
  });
}

/** Follow the saving of the tables, and the edits of other tabs. */
async function poll() {
  const { queue } = editor;
  try {
    const facts = editor.waiting ? null : await ask("status");
    editor.lost = "";
    if (facts && queue === editor.queue) await follow(facts);
  } catch (error) {
    editor.lost = `${error.message} The edits that were shown as done are kept. Start the editor again to go on.`;
  }
  showFacts();
  setTimeout(poll, POLL_MS);
}

async function follow(facts) {
  if (facts.version === editor.version) Object.assign(editor, facts);
  if (facts.version <= editor.version) return;
  const { queue } = editor;
  const had = recording.named(choices.unit.name);
  await judge();
  const gone = had && !recording.named(had.name) ? ` Unit ${had.name} is gone, so choose another.` : "";
  if (queue === editor.queue && editor.version >= facts.version) say(`The result was changed in another tab.${gone}`);
}

/** Fetch the samples in view, and as many on either side. */
async function fetchSamples() {
  const { start, end, span } = signalView;
  if (fetching || span * recording.fs > MAX_DRAWN_SAMPLES || recording.includes(start, end - 1 / recording.fs)) return;
  const { channel, fs } = recording;
  fetching = true;
  try {
    const first = Math.max(Math.floor((start - span) * fs) - 20, 0);
    const excerpt = await ask(`samples?channel=${channel}&start=${first}&end=${Math.ceil((end + span) * fs) + 20}`);
    if (channel === recording.channel) recording.setExcerpts([excerpt]);
    if (excerpt.values) requestDraw();
  } catch (error) {
    say(error.message, true);
  } finally {
    fetching = false;
  }
}
