"""The state of a second pass: the influence series, summed over each unit of time that it has met.

A short window of steps meets few units, so its state is small however long the archive is.
"""

from functools import reduce

import numpy as np

from xbride.engine.reduction import Arrays
from xbride.statistics.variance.dependence import Projection, gram


def state(series: np.ndarray, units: np.ndarray) -> Arrays:
    """From (..., point, unit, series) and the sorted units. All parts of a state have points."""
    return series, np.broadcast_to(units.astype(np.int32), series.shape[:-1])


def combine(*states: Arrays) -> Arrays:
    """The sum over all units that any state has."""
    units = reduce(np.union1d, map(_units, states))
    *points, _, count = states[0][0].shape
    total = np.zeros((*points, units.size, count))
    for part in states:
        places = np.searchsorted(units, _units(part))
        in_a_row = places.size and places[-1] - places[0] < places.size  # then nothing is copied
        total[..., slice(places[0], places[-1] + 1) if in_a_row else places, :] += part[0]
    return state(total, units)


def products(projection: Projection, whole: Arrays) -> Arrays:
    """(Pψ)ᵀ(Pψ)."""
    return [gram(projection.apply(whole[0], _units(whole)))]


def _units(part: Arrays) -> np.ndarray:
    labels = part[1]
    return labels[(0,) * (labels.ndim - 1)] if labels.size else np.arange(labels.shape[-1])
