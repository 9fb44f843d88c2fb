// The unit that the editor acts on, and the other one for a merge. Both are held by name.
//
// Each choice of the user's is a new object. An edit that waits its turn keeps the object from when it was asked for, and
// an answer may rename that object. So "merge, accept" accepts the merged unit, and "merge, 5" ends on unit 5.
// A name whose unit is gone chooses nothing, until an undo brings the unit back.

const choices = { unit: { name: recording.units[0]?.name }, other: { name: recording.units[0]?.name } };

/** `list` is "unit" or "other". */
function choose(list, name) {
  choices[list] = { name };
  showChoices(list === "unit");
  return choices[list];
}

function stepChoice(list, step) {
  const { units } = recording;
  const { name } = choices[list];
  const beyond = (step > 0 ? units : units.toReversed()).find((unit) => step * (unit.name - name) > 0);
  const here = recording.named(name);
  const next = here ? units.at((here.index + step) % units.length) : (beyond ?? units[0]);
  if (next) choose(list, next.name);
}

/** With `turn`, the trace turns to the chosen unit's channel. */
function showChoices(turn = false) {
  for (const [list, { name }] of Object.entries(choices)) {
    const options = recording.units.map((unit) => new Option(unit.name, unit.name));
    if (!recording.named(name)) options.unshift(new Option("none", ""));
    const values = (own) => [...own].map(({ value }) => value).join();
    // Replacing the options would close a list that the user has open.
    if (values(options) !== values(byId(list).options)) byId(list).replaceChildren(...options);
    byId(list).value = recording.named(name) ? name : "";
  }
  recording.chosen = choices.unit.name;
  if (turn) showChannel(recording.named(recording.chosen)?.home);
  requestDraw();
}

function nameOf({ name }) {
  if (!recording.named(name)) throw new Error("Choose a unit first.");
  return name;
}

for (const list of Object.keys(choices)) {
  byId(list).onchange = ({ target }) => {
    if (target.value) choose(list, Number(target.value));
    giveKeysToTrace();
  };
  memory.keep(list, () => choices[list], (earlier) => (choices[list] = earlier));
}
