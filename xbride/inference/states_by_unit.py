"""States that keep sums for each unit of time, on the way from the series ψ to (Pψ)ᵀ(Pψ)."""

from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from xbride._engine.reduction import Arrays, add_states
from xbride._engine.selections import as_indexer
from xbride.inference.statistics.dependence import Projection, gram

FEW_ROWS = 64  # with more, Pψ would far outweigh the data of a short window


class Form(NamedTuple):
    """How sums over units become a state of at most `rows` rows, and states the products."""

    rows: int
    state: Callable[[np.ndarray, np.ndarray], Arrays]
    combine: Callable[..., Arrays]
    products: Callable[[Arrays], Arrays]


def smallest_form(projection: Projection, whole_units: bool, lumped: int) -> Form:
    """The products, if each case is a whole unit; Pψ, if it is short; or else ψ by unit.

    A short window of steps meets few units, so the last is small however long the archive is.
    """
    if whole_units:
        return Form(0, partial(_squared, lumped), add_states, tuple)
    if projection.matrix is not None and len(projection.matrix) <= FEW_ROWS:
        return Form(
            len(projection.matrix),
            partial(_projected, projection),
            add_states,
            partial(_gram, lumped),
        )
    return Form(projection.count, state, combine, partial(_products, projection, lumped))


def _squared(lumped: int, series: np.ndarray, units: np.ndarray) -> Arrays:
    return [gram(series, lumped)]


def _projected(projection: Projection, series: np.ndarray, units: np.ndarray) -> Arrays:
    return [projection.apply(series, units)]


def _gram(lumped: int, projected: Arrays) -> Arrays:
    return [gram(projected[0], lumped)]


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


def of_steps_summed(by_step: np.ndarray, units: np.ndarray) -> Arrays:
    """The state of sums (..., point, step, sum), from each step's unit."""
    order = np.argsort(units, kind="stable")
    distinct, firsts = np.unique(units[order], return_index=True)
    in_order = by_step[..., as_indexer(order), :]
    if distinct.size < units.size:
        in_order = np.add.reduceat(in_order, firsts, -2)
    return state(in_order, distinct)


def of_all_units(whole: Arrays, count: int) -> np.ndarray:
    """(..., unit, sum), with zeros for the units that no step was in."""
    sums = whole[0]
    if sums.shape[-2] == count:
        return sums
    by_unit = np.zeros((*sums.shape[:-2], count, sums.shape[-1]))
    by_unit[..., _units(whole), :] = sums
    return by_unit


def _products(projection: Projection, lumped: int, whole: Arrays) -> Arrays:
    return [gram(projection.apply(whole[0], _units(whole)), lumped)]


def _units(part: Arrays) -> np.ndarray:
    labels = part[1]
    return labels[(0,) * (labels.ndim - 1)] if labels.size else np.arange(labels.shape[-1])
