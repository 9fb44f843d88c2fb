"""A scripted user who knows the truth, follows "Next problem", and mends what is wrong there."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import decomp
from bench.scoring import score
from bench.suite import signals
from decomp import edit
from decomp.data.trains import near

_REFINE_EVERY, _MOST_LOOKS = 4, 150
_SEEN_S = {"gap": 0.06, "short": 0.04}  # on either side of a problem; otherwise 20 ms
_MOSTLY, _PARTLY = 0.5, 0.25  # of a found unit's spikes

Train = NDArray[np.int64]


class _Share(NamedTuple):
    """How many spikes of a true unit a found one holds, and the samples by which they lie later."""

    spikes: int
    true: int
    lag: int


def _shares(train: Train, truth: Sequence[Train], fs: float) -> list[_Share]:
    shares, reach, width = [], round(0.02 * fs), round(0.001 * fs) | 1
    for unit, true in enumerate(truth):
        lags = (train[:, None] - true).ravel()
        lags = lags[np.abs(lags) <= reach]
        counts = np.convolve(np.bincount(lags + reach, minlength=2 * reach + 1), np.ones(width, int), "same")
        close = lags[np.abs(lags + reach - counts.argmax()) <= width]
        shares.append(_Share(int(counts.max()), unit, int(np.median(close)) if len(close) else 0))
    return sorted(shares, reverse=True)


def _mend(result: decomp.Result, problem: edit.Problem, truth: Sequence[Train]) -> decomp.Result | None:
    """One edit at a problem, or None if nothing is wrong there."""
    fs, shares = result.fs, [_shares(train, truth, result.fs) for train in result.spikes]
    real = [k for k, own in enumerate(shares) if own[0].spikes >= max(_PARTLY * len(result.spikes[k]), 1)]
    owner = {shares[k][0].true: k for k in sorted(real, key=lambda k: shares[k][0].spikes)}
    for unit in problem.units:
        first, second, count = *shares[unit][:2], len(result.spikes[unit])
        if unit not in real:
            return edit.drop(result, unit)
        if owner[first.true] != unit:
            other = result.spikes[owner[first.true]] - shares[owner[first.true]][0].lag
            twin = near(result.spikes[unit] - first.lag, other, 0.001 * fs).mean() > _MOSTLY
            return (
                edit.drop(result, unit)
                if twin or first.spikes < _MOSTLY * count
                else edit.merge(result, [unit, owner[first.true]])
            )
        if second.spikes > _PARTLY * count and count >= 12:
            return edit.split(result, unit)
    reach, wrong = _SEEN_S.get(problem.kind, 0.02) * fs, []
    for unit, true in enumerate(truth):
        if unit not in owner:
            # A user marks a potential that stands alone.
            others = np.sort(np.concatenate([each for k, each in enumerate(truth) if k != unit]))
            wrong += [
                (-1, "start", 0, at)
                for at in true[(np.abs(true - problem.sample) < reach) & ~near(true, others, 0.003 * fs)]
            ]
            continue
        found, expected = result.spikes[owner[unit]], true + shares[owner[unit]][0].lag
        for action, own, other in (("remove", found, expected), ("add", expected, found)):
            seen = (np.abs(own - problem.sample) < reach) & (own >= 0) & (own < result.n_samples)
            wrong += [
                (abs(at - problem.sample), action, owner[unit], at)
                for at in own[seen & ~near(own, other, 0.001 * fs)]
            ]
    if not wrong:
        return None
    _, action, unit, sample = min(wrong)
    return edit.start(result, sample) if action == "start" else getattr(edit, action)(result, unit, sample)


def correct(kind: str, seed: int, duration_s: float, n_edits: int) -> list[dict[str, Any]]:
    """The errors left after each edit. The user refines after every few, and after making a unit."""
    sim = signals.simulate(kind, seed, duration_s)
    with warnings.catch_warnings(action="ignore"):
        result = decomp.decompose(sim.signal, sim.fs)

    def errors() -> int:
        overall = score(result.spikes, sim.spikes, sim.fs, pair=True).overall
        return int(overall["fp"] + overall["fn"])

    left, actions, seen, problems = [errors()], [""], set[Any](), edit.problems(result)
    while len(left) <= n_edits and len(seen) < _MOST_LOOKS:
        problem = next((each for each in problems if each[:3] not in seen), None)
        if problem is None:
            break
        seen.add(problem[:3])
        if mended := _mend(result, problem, sim.spikes):
            action = mended.edits[-1]["action"].split()[0]
            result = (
                edit.refine(mended)
                if action in ("start", "split") or len(left) % _REFINE_EVERY == 0
                else mended
            )
            left, actions, problems = [*left, errors()], [*actions, action], edit.problems(result)
    rows = zip(left + left[-1:] * n_edits, actions + [""] * n_edits, range(n_edits + 1), strict=False)
    return [
        {"signals": kind, "seed": seed, "edits": k, "errors": count, "edit": action}
        for count, action, k in rows
    ]
