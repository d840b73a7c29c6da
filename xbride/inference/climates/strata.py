"""The score of always forecasting the climate, in each stratum of the cases.

A first pass learns each stratum's climate, and sums its scores over each unit of time that it is
given. Where the units are too many for that, a second pass scores it on each case.
"""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xbride._engine.mapping import Mapped, with_axes
from xbride._engine.memory import require_memory
from xbride._engine.plans import Input, Plan, Variables
from xbride._engine.reduction import Output, Reduction
from xbride._kernels.climates import knots_for, score_of_climate
from xbride._kernels.members import as_floats
from xbride.core import planned
from xbride.inference.cases.options import Dependence
from xbride.inference.cases.readers import WHOLE_RANGE, Reader
from xbride.inference.cases.sample import Sample
from xbride.inference.climates.fitting import (
    CORE,
    EXTRAS,
    Distributions,
    Means,
    Rates,
    RatesOfCases,
    Slots,
)
from xbride.inference.climates.neighbours import MOST_CELLS, periods_of
from xbride.inference.statistics.means import FIRST


@dataclass(frozen=True)
class Entries:
    """What a case's score is made from, for each stratum; and which stratum each case is in."""

    values: xr.Variable
    codes: xr.Variable
    seen: xr.Variable  # whether the case is among those that the climate was fitted to
    of_means: bool = False

    def scores(self, sample: Sample) -> list[xr.Variable]:
        """Return each case's score by the fitted climate, and the true climate's."""
        kind = "means" if self.of_means else "values" if sample.distributions else "events"
        observed = [y for _, y in sample.pairs]
        return self.mapped(partial(_scored, sample.reader, kind), observed, 2, "scores")

    def mapped(
        self, function: Callable[..., Any], observed: Sequence[xr.Variable], count: int, label: str
    ) -> list[xr.Variable]:
        """Apply `function(entries, codes, seen, *observed)`, which gives so many values a case."""
        inputs = [self.values, self.codes, self.seen, *observed]
        ordered = (*observed, self.values, self.codes, self.seen)
        sizes = {dim: n for each in ordered for dim, n in each.sizes.items() if dim not in CORE}
        outputs = [(sizes, np.dtype(float))] * count
        return Mapped(function, sizes, outputs).on(inputs, label, earlier=[0])

    def isel(self, indexers: Mapping[Hashable, Any]) -> "Entries":
        parts = self.values, self.codes, self.seen
        values, codes, seen = (part.isel(indexers, missing_dims="ignore") for part in parts)
        return Entries(values, codes, seen, self.of_means)


@dataclass(frozen=True)
class FittedClimate:
    """What a first pass has learned."""

    by_unit: xr.Variable  # the table of means that `statistics.climate` describes, along "_unit"
    entries: Entries


@dataclass(frozen=True)
class Strata:
    """`count` strata by the labels, at each position along the pooled dimensions `apart`."""

    count: int = 1
    apart: tuple[Hashable, ...] = ()

    def fits(self, sample: Sample, dependence: Dependence, units: np.ndarray) -> bool:
        """Whether each point's sums can be kept for these units of the steps."""
        return bool(sample.distributions) or self._has_few_cells(
            self._slots(sample, dependence, units)
        )

    def _has_few_cells(self, slots: Slots) -> bool:
        return slots.units == 1 or slots.count * self.count <= 2 * MOST_CELLS

    def learned(
        self, sample: Sample, dependence: Dependence, units: np.ndarray
    ) -> Plan[FittedClimate]:
        codes = self._codes(sample)
        slots = self._slots(sample, dependence, units)
        sizes = self._sizes(sample)
        # Weights that are the same within each climate are applied afterwards, which is faster.
        outer = xr.Variable((), 1.0)
        if sample.weights is not None and not set(sample.weights.dims) & sizes.keys():
            outer = sample.weights
            sample = replace(sample, weights=None)

        fit, known = self._fit(sample, slots)

        def climate(outputs: Variables) -> FittedClimate:
            by_unit = self._table(outputs["sums"], outputs["extras"], outer)
            return FittedClimate(by_unit, Entries(outputs["entries"], codes, xr.Variable((), True)))

        return fitting(fit, sample, codes, known, list(sizes)).map(climate)

    def _fit(
        self, sample: Sample, slots: Slots
    ) -> tuple[Rates | RatesOfCases | Distributions, list[xr.Variable]]:
        """The steps of the reduction, and any table of fixed base rates that they read."""
        sizes = self._sizes(sample)
        fixed_rates = sample.fixed_rates
        if sample.distributions:
            cases = math.prod(sizes.values())
            way_out = "The climate's CRPS sorts all pooled observations. Pool fewer."
            require_memory(80 * cases, way_out)
            centred = (
                fixed_rates.share(sample.labels, sizes, self._codes(sample)) if fixed_rates else 0.0
            )
            knots = knots_for(self._largest_stratum(sample))
            return Distributions(sample.reader, self.count, slots, cases, centred, knots), []
        fit: Rates | RatesOfCases
        fit = Rates(
            sample.reader,
            self.count,
            slots,
            self._at_one_step(sample),
            has_fixed_rates=fixed_rates is not None,
        )
        has_empty_cells = 2 * math.prod(sizes.values()) < slots.count * self.count
        if slots.units > 1 and (has_empty_cells or not self._has_few_cells(slots)):
            fit = RatesOfCases(fit, math.prod(sizes.values()))
        if fixed_rates is None:
            return fit, []
        return fit, [
            fixed_rates.table_of(fixed_rates.share(sample.labels, sizes, self._codes(sample)))
        ]

    def _largest_stratum(self, sample: Sample) -> int:
        """Return the most cases that one climate can have."""
        sizes = self._sizes(sample)
        codes = self._codes(sample)
        along = [dim for dim in codes.dims if dim in sizes]
        others = math.prod(size for dim, size in sizes.items() if dim not in along)
        return others * max(int((codes == code).sum(along).max()) for code in range(self.count))

    def _at_one_step(self, sample: Sample) -> int:
        return math.prod(list(self._sizes(sample).values())[:-1])

    def _codes(self, sample: Sample) -> xr.Variable:
        return xr.Variable((), 0) if sample.strata is None or self.count == 1 else sample.strata

    def _sizes(self, sample: Sample) -> dict[Hashable, int]:
        """Of the cases of one climate, before the labels divide them."""
        return {dim: size for dim, size in sample.case_sizes.items() if dim not in self.apart}

    def _slots(self, sample: Sample, dependence: Dependence, units: np.ndarray) -> Slots:
        pooled = self._at_one_step(sample) > 1
        return Slots.of(periods_of(sample, dependence, self._codes(sample), pooled), units)

    def _table(self, sums: xr.Variable, extras: xr.Variable, weights: xr.Variable) -> xr.Variable:
        """Sum over the climates. The extras belong to no unit, so all share them by weight."""
        sums = _weighted_sum(sums, weights, self.apart)
        powers = xr.Variable("_sum", list(EXTRAS.values()))
        extras = _weighted_sum(extras, weights**powers, self.apart)
        total = sums.isel(_sum=0).sum("_unit")
        extras = extras * sums.isel(_sum=0) / total.where(total > 0, 1)
        # Of the entries before the means, only the total weight is read. It fills them all.
        scores = sums.isel(_sum=[0] * FIRST + [1, 2])
        columns = [scores, extras.set_dims({**sums.sizes, "_sum": len(EXTRAS)})]
        table = xr.Variable.concat([part.transpose(*sums.dims) for part in columns], "_sum")
        table = table.set_dims(["_one", "_row", *table.dims])
        return table.transpose(..., "_unit", "_one", "_row", "_sum")


def fitting(
    fit: Rates | RatesOfCases | Distributions | Means,
    sample: Sample,
    codes: xr.Variable,
    known: Sequence[xr.Variable],
    dims: Sequence[Hashable],
) -> Plan[Variables]:
    """Plan the pass of a `fit` over `dims`. `known` is any table of fixed base rates."""
    plain = fit.rates if isinstance(fit, RatesOfCases) else fit
    slots = plain.slots
    reduction = Reduction(
        "climate",
        chunk=fit.chunk,
        combine=fit.combine,
        finalize=fit.finalize,
        outputs={
            "sums": Output(sizes={"_unit": slots.units, "_sum": 3}),
            "extras": Output(sizes={"_sum": len(EXTRAS)}),
            "entries": Output(sizes=dict(zip(CORE, (plain.strata, fit.entries), strict=True))),
        },
        state_size=fit.state_size,
        fewest_cases=80,
    )
    label_type = np.int16 if slots.count < 2**15 else np.int32
    inputs = [
        *sample.inputs,
        *(Input(table, table.dims[-3:]) for table in known),
        Input(codes.astype(np.int16 if plain.strata < 2**15 else np.int32)),
        Input(xr.Variable([sample.dims[-1]], slots.of_steps.astype(label_type))),
    ]
    return planned(reduction, inputs, dims)


def _weighted_sum(
    values: xr.Variable, weights: xr.Variable, dims: Sequence[Hashable]
) -> xr.Variable:
    """The dimensions that the weights lack are summed first, which spares a copy of the values."""
    rest = [dim for dim in dims if dim in weights.dims]
    values = values.sum([dim for dim in dims if dim not in rest], skipna=False)
    return (values * weights).sum(rest, skipna=False)


class Block:
    """The entries of a block's cases, as arrays that broadcast along `dims`."""

    def __init__(self, entries: xr.Variable, codes: xr.Variable, *others: xr.Variable) -> None:
        every = (dim for variable in (*others[::-1], codes, entries) for dim in variable.dims)
        self.dims = [dim for dim in dict.fromkeys(every) if dim not in CORE]
        self.table = with_axes(entries, [*self.dims, *CORE])
        self.strata = with_axes(codes, self.dims).astype(np.int64)

    def entry(self, position: int) -> np.ndarray:
        if self.table.shape[-2] == 1:
            return self.table[..., 0, position]
        return np.take_along_axis(self.table[..., position], self.strata[..., None], -1)[..., 0]


def _scored(
    reader: Reader,
    kind: str,
    entries: xr.Variable,
    codes: xr.Variable,
    seen: xr.Variable,
    *observed: xr.Variable,
) -> Sequence[xr.Variable]:
    """A fitted climate scores too well on its own cases, and as much too badly on others."""
    block = Block(entries, codes, seen, *observed)
    values = [with_axes(y, block.dims) for y in observed]
    if kind == "values":
        scores = score_of_climate(as_floats(values[0]), block.strata, block.table)
    elif kind == "means":
        scores = (values[0] - block.entry(0)) ** 2
    else:
        pairs = enumerate(zip(reader.pairs, values, strict=True))
        errors = (source.read(y, WHOLE_RANGE) - block.entry(i) for i, ((_, source), y) in pairs)
        scores = np.asarray(sum(error**2 for error in errors))
    honest = scores * block.entry(-1)
    if not seen.values.all():
        honest = np.where(with_axes(seen, block.dims), honest, scores - block.entry(-2))
    return [xr.Variable(block.dims, scores), xr.Variable(block.dims, honest)]
