"""The score of always forecasting the sample's own climate, in each stratum of the cases.

A first pass learns each stratum's climate. A second then scores it on each case, for the variance.
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xbride.cases.sample import Sample
from xbride.cases.terms import WHOLE_RANGE, Reader
from xbride.core import bin_sums, reduce
from xbride.engine.arrays import Input
from xbride.engine.mapping import Mapped, with_axes
from xbride.engine.memory import require_memory
from xbride.engine.reduction import Arrays, Output, Reduction, add_states
from xbride.kernels.binning import bin_edges
from xbride.kernels.crps import KNOTS, climate_scores, score_of_climate
from xbride.kernels.members import as_floats, has_members
from xbride.kernels.sums import WEIGHT, case_count, effective_count
from xbride.statistics.means import FIRST

_CORE = ("_stratum", "_entry")


@dataclass(frozen=True)
class Strata:
    """`count` strata by the labels, at each position along the pooled dimensions `apart`."""

    count: int = 1
    apart: tuple[Hashable, ...] = ()

    def learned(self, sample: Sample) -> tuple[xr.Variable, list[xr.Variable]]:
        """The table of means of the climate's score, plain and corrected; and each case's two."""
        codes = (
            sample.strata if sample.strata is not None and self.count > 1 else xr.Variable((), 0)
        )
        dims = [dim for dim in sample.dims if dim not in self.apart]
        ensemble, cases = bool(sample.member_dims), math.prod(sample.sizes[dim] for dim in dims)
        entries = (2 * KNOTS if ensemble else len(sample.pairs)) + 1
        size = self.count * entries + (
            2 * cases if ensemble else 8 * self.count * len(sample.pairs)
        )
        if ensemble:
            require_memory(
                60 * cases, "The climate's CRPS sorts all pooled observations. Pool fewer."
            )
        reduction = Reduction(
            "climate",
            chunk=partial(_observations if ensemble else _counts, sample.reader, self.count),
            combine=_appended if ensemble else add_states,
            finalize=partial(_distributions if ensemble else _rates, self.count),
            outputs={
                "totals": Output(sizes={"_one": 1, "_row": 1, "_sum": FIRST + 2}),
                "climate": Output(sizes=dict(zip(_CORE, (self.count, entries), strict=True))),
            },
            state_size=size,
            window=80,
        )
        totals, climate = reduce(reduction, [*sample.inputs, Input(codes)], dims).values()
        outcomes = [y for _, y in sample.pairs]
        sizes = {
            d: n
            for own in (*outcomes, codes, climate)
            for d, n in own.sizes.items()
            if d not in _CORE
        }
        scores = Mapped(
            partial(_scored, sample.reader, ensemble), sizes, [(sizes, np.dtype(float))] * 2
        )
        return totals.sum(self.apart, skipna=False), scores.on(
            [climate, codes, *outcomes], "scores", earlier=[0]
        )


def _counts(reader: Reader, count: int, blocks: Arrays) -> Arrays:
    """For each forecast a table whose bins are the strata."""
    middles, weights = (blocks[-1] + 0.5) / count, reader.weights(blocks)
    return [
        bin_sums(np.where(np.isnan(term.p), np.nan, middles), term.y, weights, bin_edges(count))[0]
        for term in reader.forecasts(WHOLE_RANGE, blocks)
    ]


def _rates(count: int, tables: Arrays) -> Arrays:
    weight = tables[0][..., WEIGHT].sum(-1)
    rates = np.nan_to_num(np.stack([table[..., 1, WEIGHT] / weight for table in tables], -1))
    scores = weight * (rates * (1 - rates)).sum(-1)
    return _summed(weight, case_count(tables[0]), effective_count(tables[0]), scores, rates)


def _observations(reader: Reader, count: int, blocks: Arrays) -> Arrays:
    """Each point's values, weights and strata. A missing case weighs nothing."""
    y, weights = as_floats(blocks[1]), reader.weights(blocks)
    present = has_members(blocks[0]) & ~np.isnan(y)
    parts = y, present if weights is None else present * weights, blocks[-1].astype(np.int16)
    return [part.reshape(*y.shape[:-2], y.shape[-2] * y.shape[-1]) for part in parts]


def _appended(*states: Arrays) -> Arrays:
    return [np.concatenate(parts, -1) for parts in zip(*states, strict=True)]


def _distributions(count: int, state: Arrays) -> Arrays:
    y, weights, strata = state
    found = []
    for stratum in range(count):
        inside = strata == stratum
        own = (
            np.flatnonzero(inside.any(tuple(range(inside.ndim - 1)))) if count > 1 else slice(None)
        )
        w = (weights[..., own] * inside[..., own]).astype(float)
        total, knots = climate_scores(y[..., own], w)
        effective = np.nan_to_num(w.sum(-1) ** 2 / (w**2).sum(-1))
        found.append(
            (w.sum(-1), (w > 0).sum(-1), effective, total, knots.reshape(*total.shape, 2 * KNOTS))
        )
    return _summed(*(np.stack(parts, y.ndim - 1) for parts in zip(*found, strict=True)))


def _summed(
    weight: np.ndarray,
    cases: np.ndarray,
    effective: np.ndarray,
    scores: np.ndarray,
    entries: np.ndarray,
) -> Arrays:
    """A climate that was fitted to n cases scores (n - 1)/n of what the true one would."""
    factor = np.where(effective > 1 + 1e-9, effective / (effective - 1), 1)
    sums = [weight, cases, np.nan_to_num(weight**2 / effective), scores, scores * factor]
    totals = np.stack([own.sum(-1) for own in sums], -1)[..., None, None, :]
    return totals, np.concatenate([entries, factor[..., None]], -1)


def _scored(
    reader: Reader, ensemble: bool, climate: xr.Variable, codes: xr.Variable, *outcomes: xr.Variable
) -> Sequence[xr.Variable]:
    dims = list(
        dict.fromkeys(d for own in (*outcomes, codes, climate) for d in own.dims if d not in _CORE)
    )
    table, strata = with_axes(climate, [*dims, *_CORE]), with_axes(codes, dims).astype(np.int64)

    def entry(i: int) -> Any:
        one = table.shape[-2] == 1
        return (
            table[..., 0, i]
            if one
            else np.take_along_axis(table[..., i], strata[..., None], -1)[..., 0]
        )

    values = [with_axes(y, dims) for y in outcomes]
    if ensemble:
        scores = score_of_climate(as_floats(values[0]), strata, table)
    else:
        pairs = enumerate(zip(reader.pairs, values, strict=True))
        errors = (source.read(y, WHOLE_RANGE) - entry(i) for i, ((_, source), y) in pairs)
        scores = np.asarray(sum(error**2 for error in errors))
    return [xr.Variable(dims, scores), xr.Variable(dims, scores * entry(-1))]
