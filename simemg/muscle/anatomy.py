"""The muscle's fibres, and the motor unit that each belongs to. Lengths are in mm, and times in ms.

Fibres run along z, with the middle of the end-plate zone at z = 0. The cross-section is an ellipse, with x
along the skin and y towards it.
"""

from dataclasses import dataclass, fields, replace

import numpy as np

from simemg.checks import Floats, Ints

SEMI_AXES_MM = np.array([16.0, 7.0])
TENDON_MM = 60.0
_FIBRES = (40, 1600)  # of the first unit to be recruited, and of the last
_FIBRES_PER_MM2 = 5.0  # of one unit, within its territory
_DIAMETER_UM = (50.0, 60.0)  # the mean in the first unit and in the last
_UNIT_SD_UM, _DIAMETER_SD_UM = 4.0, 5.0  # between units of one size; within a unit
_ZONE_SD_MM, _END_PLATE_SD_MM, _TENDON_SD_MM = 4.0, 2.0, 3.0  # between units; within one; at the ends
_BRANCH_SD_MS, _JITTER_MS = 0.1, 0.025  # the time along a terminal branch; the SD of a junction's delay
# At a strength of 1:
_LOST_FIBRES, _MYOPATHIC_SD = 0.75, 0.3  # the share; and the further SD of the diameters' logarithm
_LOST_UNITS, _REINNERVATED = 0.8, 0.85  # the shares of the units, and of the fibres that they leave
_SPROUT_MS, _SPROUT_SD_MM = 0.8, 3.0  # a sprout's mean further delay; its end plate's further scatter
_IMMATURE, _IMMATURE_JITTER_MS, _BLOCKING = (
    0.3,
    0.1,
    0.15,
)  # of sprouts; their jitter; their share of failures
_SPROUT_REACH_MM = 1.0  # from the nearest fibre of a unit that survives
# A grid lies on a larger muscle:
LARGER = np.array([2.0, 2.4])  # the factors on x and y
_WIDER_ZONE_SD_MM, _UNIT_END_SD_MM = 4.0, 8.0  # between units: further, of the end plates; of each end
_SHORTEST_MM = 15.0  # from an end plate to the fibre's end


@dataclass(frozen=True)
class Fibres:
    """Each array has a row for each fibre."""

    unit: Ints
    place_mm: Floats  # x and y
    diameter_um: Floats
    end_plate_mm: Floats
    ends_mm: Floats  # the z of both tendons
    delay_ms: Floats  # from the neuron's discharge to the fibre's
    jitter_ms: Floats
    blocking: Floats  # the chance that it fails to follow a discharge

    def __len__(self) -> int:
        return len(self.unit)

    def __getitem__(self, chosen: np.ndarray) -> "Fibres":
        return Fibres(*(getattr(self, field.name)[chosen] for field in fields(self)))

    @property
    def speed_m_s(self) -> Floats:
        """Nandedkar and Stålberg's (1983) line, held above 1.8 m/s for the thinnest fibres."""
        return np.maximum(3.7 + 0.05 * (self.diameter_um - 55.0), 1.8)


def _in_disc(count: int, rng: np.random.Generator) -> Floats:
    angle = rng.uniform(0, 2 * np.pi, count)
    return np.sqrt(rng.random(count))[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])


def _territory(count: int, rng: np.random.Generator) -> Floats:
    """Fibres spread evenly over a disc. One that the muscle's edge cuts grows, and so keeps its density."""
    area = np.pi * SEMI_AXES_MM.prod()
    centre = _in_disc(1, rng) * SEMI_AXES_MM
    drawn = _in_disc(max(round(_FIBRES_PER_MM2 * area), count), rng) * SEMI_AXES_MM
    return drawn[np.argsort(np.linalg.norm(drawn - centre, axis=1))[:count]]


def healthy(n_units: int, rng: np.random.Generator) -> Fibres:
    """Units grow geometrically in the order of their recruitment (Fuglevand et al. 1993)."""
    counts = np.rint(np.geomspace(*_FIBRES, n_units)).astype(np.int64)
    unit, total = np.repeat(np.arange(n_units), counts), counts.sum()
    return Fibres(
        unit=unit,
        place_mm=np.concatenate([_territory(count, rng) for count in counts]),
        diameter_um=rng.normal(
            rng.normal(np.linspace(*_DIAMETER_UM, n_units), _UNIT_SD_UM)[unit], _DIAMETER_SD_UM
        ),
        end_plate_mm=rng.normal(rng.normal(0, _ZONE_SD_MM, n_units)[unit], _END_PLATE_SD_MM),
        ends_mm=rng.normal([-TENDON_MM, TENDON_MM], _TENDON_SD_MM, (total, 2)),
        delay_ms=rng.normal(0.5, _BRANCH_SD_MS, total),
        jitter_ms=np.full(total, _JITTER_MS),
        blocking=np.zeros(total),
    )


def with_myopathy(fibres: Fibres, strength: float, rng: np.random.Generator) -> Fibres:
    """Every unit loses fibres, and those that are left waste or swell."""
    kept = rng.random(len(fibres)) >= strength * _LOST_FIBRES
    kept[np.unique(fibres.unit, return_index=True)[1]] = True
    spread = strength * _MYOPATHIC_SD
    scales = np.exp(spread * rng.standard_normal(len(fibres)) - spread**2)  # The mean area stays.
    fibres = fibres[kept]
    fibres.diameter_um[:] *= scales[kept]
    return fibres


def with_reinnervation(fibres: Fibres, strength: float, rng: np.random.Generator) -> Fibres:
    """Neurons die at random, and the nearest unit that survives adopts most of their fibres."""
    from scipy.spatial import KDTree

    n_units = fibres.unit.max() + 1
    orphan = np.isin(fibres.unit, rng.permutation(n_units)[: int(strength * _LOST_UNITS * n_units)])
    if not orphan.any():
        return fibres
    fibres, count = fibres[np.arange(len(fibres))], np.count_nonzero(orphan)
    distance, nearest = KDTree(fibres.place_mm[~orphan]).query(fibres.place_mm[orphan])
    immature = rng.random(count) < _IMMATURE
    fibres.unit[orphan] = fibres.unit[~orphan][nearest]
    fibres.delay_ms[orphan] += rng.exponential(_SPROUT_MS, count)
    fibres.end_plate_mm[orphan] += rng.normal(0, _SPROUT_SD_MM, count)
    fibres.jitter_ms[orphan] = np.where(immature, _IMMATURE_JITTER_MS, _JITTER_MS)
    fibres.blocking[orphan] = immature * _BLOCKING
    kept = ~orphan
    kept[orphan] = (distance < _SPROUT_REACH_MM) & (rng.random(count) < _REINNERVATED)
    return fibres[kept]


def enlarged(fibres: Fibres, n_units: int, rng: np.random.Generator) -> Fibres:
    """The same units in a muscle that is wider than a grid, as those of the thigh and the shin are.

    Its top stays where it was, and each fibre now stands for `LARGER.prod()` fibres. Such a muscle ends on
    long aponeuroses, so each unit's fibres start and end at places of their own.
    """
    top = np.array([0.0, SEMI_AXES_MM[1]])
    shift = rng.normal(0, _WIDER_ZONE_SD_MM, n_units)[fibres.unit]
    halves = np.abs(fibres.ends_mm - fibres.end_plate_mm[:, None])
    halves = np.maximum(halves + rng.normal(0, _UNIT_END_SD_MM, (n_units, 2))[fibres.unit], _SHORTEST_MM)
    plates = fibres.end_plate_mm + shift
    return replace(
        fibres,
        place_mm=top + (fibres.place_mm - top) * LARGER,
        end_plate_mm=plates,
        ends_mm=plates[:, None] + halves * [-1, 1],
    )
