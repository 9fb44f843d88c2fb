"""The neurons of several results of one muscle."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

from decomp.analysis.matching import match
from decomp.data.result import Decomposition

Rows = Sequence[Sequence[float]]  # of two units and their probability


class Pair(NamedTuple):
    """Two units that are one neuron, each as its result's place and its own position."""

    first: tuple[int, int]
    second: tuple[int, int]
    probability: float


def matched(first: Decomposition, second: Decomposition) -> Rows:
    if first.n_channels != second.n_channels:
        return []
    return match(first, second)[["first", "second", "probability"]].to_numpy().tolist()


def number_neurons(
    results: Sequence[Decomposition], find: Callable[[Decomposition, Decomposition], Rows] = matched
) -> tuple[list[list[int]], list[Pair]]:
    """A number for each unit of each result, in the order of first appearance; and the pairs behind them.

    The surest pairs are joined first, and none that would give two units of one result the same number.
    """
    pairs = [
        Pair((a, int(first)), (b, int(second)), probability)
        for a, b in itertools.combinations(range(len(results)), 2)
        for first, second, probability in find(results[a], results[b])
    ]
    units = [[(k, unit) for unit in range(len(result.spikes))] for k, result in enumerate(results)]
    neurons = {unit: frozenset([unit]) for unit in itertools.chain(*units)}
    for pair in sorted(pairs, key=lambda pair: -pair.probability):
        whole = neurons[pair.first] | neurons[pair.second]
        if len({result for result, _ in whole}) == len(whole):
            neurons |= dict.fromkeys(whole, whole)
    numbers = {neuron: number for number, neuron in enumerate(dict.fromkeys(neurons.values()))}
    joined = [pair for pair in pairs if neurons[pair.first] == neurons[pair.second]]
    return [[numbers[neurons[unit]] for unit in own] for own in units], joined
