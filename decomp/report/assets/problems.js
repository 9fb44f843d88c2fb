// The walk through the problems: on to the worst one not yet seen, and back along those that were.

const PROBLEM_SPAN_S = { short: 0.15, gap: 0.25, unsure: 2 * CLOSE_UP_S, residual: 2 * CLOSE_UP_S };
const walk = { seen: [], at: -1 }; // `at` is one past the last when no problem is left

const sameProblem = (a, b) => a.kind === b.kind && a.sample === b.sample && String(a.names) === String(b.names);

function stepProblem(step) {
  // Edits that are asked for meanwhile are meant for this problem's units, so they get the choices that it will name.
  const earlier = { ...choices };
  for (const list of Object.keys(choices)) choices[list] = { ...earlier[list] };
  const { unit, other } = choices;
  enqueue(async () => {
    await editor.judging;
    const problem = advance(step);
    const names = problem?.names.length ? problem.names : [earlier.unit.name, earlier.other.name];
    [unit.name, other.name] = [names[0], names.at(-1)];
    showChoices(Boolean(problem?.names.length));
    if (problem) showProblem(problem);
  });
}

/** Move along the walk, and return the problem there if there is one. */
function advance(step) {
  if (walk.at + step < 0) return say("There is no earlier problem.");
  if (walk.at + step >= walk.seen.length) {
    const next = editor.problems.find((problem) => !walk.seen.some((old) => sameProblem(old, problem)));
    walk.at = next || walk.seen.length ? walk.seen.length : -1;
    if (next) walk.seen.push(next);
    else byId("problem").textContent = "No problem is left that you have not seen.";
    return next;
  }
  walk.at += step;
  return walk.seen[walk.at];
}

function showProblem(problem) {
  const gone = problem.names.filter((name) => !recording.named(name)).map((name) => ` Unit ${name} is gone.`);
  const open = editor.problems.some((other) => sameProblem(other, problem));
  byId("problem").textContent = problem.text + (gone.join("") || (open ? "" : " This is no longer listed as a problem."));
  signalView.show(problem.sample / editor.inputFs, PROBLEM_SPAN_S[problem.kind] ?? 0.5);
}

memory.keep("walk", () => walk, (earlier) => Object.assign(walk, earlier));
