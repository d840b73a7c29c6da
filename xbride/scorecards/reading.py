"""The one pass over a variable's forecasts, which gives every system's sums by start and region."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
import xarray as xr

from xbride import core
from xbride.cases.readers import Reader
from xbride.cases.request import Request
from xbride.cases.sample import Bins, Sample
from xbride.cases.value_terms import Table, ValueTerms
from xbride.engine.plans import Input
from xbride.engine.reduction import Arrays, Output, Reduction, of_steps
from xbride.kernels.sums import table_shape
from xbride.passes import states_by_unit
from xbride.passes.one_pass import flattened, with_steps_as_points
from xbride.scorecards.contents import COUNTS, EVENT_DIMS, OF_EVENTS, entry_dims, value_tables
from xbride.scorecards.subjects import Subject
from xbride.scores.rps import by_threshold
from xbride.statistics.means import FIRST

Shapes = dict[str, dict[str, int]]  # of each table, in the order that they are laid out


class Sizes(NamedTuple):
    """Of one system's forecasts. A distribution has no members, but values that stand in."""

    members: int
    stand_ins: int = 0
    ranks: int = 0


@dataclass(frozen=True)
class _Values:
    """One system's forecast and the observations, which are two blocks."""

    system: str
    reader: Reader
    wanted: dict[str, Table]
    blocks: int = 2

    @property
    def shapes(self) -> Shapes:
        lengths = {name: FIRST + len(table.rows) for name, table in self.wanted.items()}
        return {name: {entry_dims(name)[0]: length} for name, length in lengths.items()}

    def present(self, blocks: Arrays) -> np.ndarray:
        return self.reader.distributions[0].present(blocks[0])

    def sums(self, blocks: Arrays, shared: np.ndarray | None, weights: np.ndarray) -> np.ndarray:
        """(..., point, step, region, sum), of the `shared` cases."""
        y = blocks[1] if shared is None else np.where(shared, blocks[1], np.nan)
        terms = ValueTerms(self.reader.distributions[0], blocks[0], y, self.reader.slack, weights)
        return flattened(terms.tables(list(self.wanted.values()), np.arange(y.shape[-1])))


@dataclass(frozen=True)
class _Events:
    """One system's probabilities and the outcomes for each threshold, and any ensemble sizes."""

    system: str
    reader: Reader
    edges: np.ndarray
    dim: str

    @property
    def blocks(self) -> int:
        return (2 + self.reader.fair) * len(self.reader.pairs)

    @property
    def shapes(self) -> Shapes:
        bins, outcomes, moments = table_shape(self.edges, weighted=True)
        thresholds = {self.dim: len(self.reader.pairs)}
        of_one = {"outcome": outcomes, "moment": moments}
        shapes = {"brier": {**thresholds, "bin": bins, **of_one}}
        if self.reader.fair:
            shapes["brier_fair"] = thresholds | of_one
        return shapes

    def present(self, blocks: Arrays) -> np.ndarray:
        return ~np.isnan(reduce(np.add, blocks[: 2 * len(self.reader.pairs)]))

    def sums(self, blocks: Arrays, shared: np.ndarray | None, weights: np.ndarray) -> np.ndarray:
        by_region = []
        for region in range(weights.shape[-1]):
            w = weights[..., region] if shared is None else weights[..., region] * shared
            by_step = with_steps_as_points([*blocks, w], w.ndim - 1)
            by_region.append(flattened(self.reader.tables(self.edges, by_step)))
        return np.stack(by_region, -2)


Part = _Values | _Events


@dataclass(frozen=True)
class Reading:
    """`sums` are lazy: (..., start, region, sum), after any leads and levels."""

    sums: xr.Variable
    parts: Sequence[Part]
    sizes: dict[str, Sizes]  # by system

    def tables(self, sums: xr.Variable) -> dict[str, xr.Variable]:
        """The variables of a tally, from the computed `sums`."""
        by_system: dict[str, dict[str, xr.Variable]] = {}
        first = len(COUNTS)
        for part in self.parts:
            for name, sizes in part.shapes.items():
                last = first + math.prod(sizes.values())
                values = sums.values[..., first:last].reshape(*sums.shape[:-1], *sizes.values())
                table = xr.Variable([*sums.dims[:-1], *sizes], values)
                by_system.setdefault(name, {})[part.system] = table
                first = last

        variables = {name: sums[..., i] for i, name in enumerate(COUNTS)}
        variables |= {name: self._along_systems(tables) for name, tables in by_system.items()}
        for name in Sizes._fields:
            variables[name] = xr.Variable("system", [getattr(s, name) for s in self.sizes.values()])
        return variables

    def _along_systems(self, tables: dict[str, xr.Variable]) -> xr.Variable:
        """Zeros fill up the tables of smaller ensembles, and stand for those that one lacks."""
        shape = np.max([table.shape for table in tables.values()], axis=0)
        values = np.zeros((len(self.sizes), *shape))
        for of_system, system in zip(values, self.sizes, strict=True):
            if system in tables:
                of_system[tuple(map(slice, tables[system].shape))] = tables[system].values
        return xr.Variable(["system", *next(iter(tables.values())).dims], values)


def reading(subject: Subject, scores: Sequence[str], weights: xr.DataArray, bins: Bins) -> Reading:
    """`weights` are (*places, region)."""
    dims = [*subject.places, subject.start]
    observed = subject.first["observed"]
    parts: list[Part] = []
    inputs: list[Input] = []
    sizes = {}
    for system, paired in subject.paired.items():
        if set(scores) - set(OF_EVENTS):
            sample = Request.of_values({"forecast": paired["forecast"]}, observed, dims, {}).sample
            (kind,) = sample.distributions
            parts.append(_Values(system, sample.reader, value_tables(scores, kind)))
            inputs += [_with_core(sample.inputs[0], f"_member{len(parts)}"), sample.inputs[1]]
            sizes[system] = Sizes(kind.size, kind.member_count, kind.ranks)
        if subject.events:
            sample, dim = events_sample(subject, system, dims)
            reader = replace(sample.reader, weighted=True)
            parts.append(_Events(system, reader, sample.edges(bins), dim))
            inputs += sample.inputs
            sizes.setdefault(system, Sizes(sample.members or 0))

    steps = observed.sizes[subject.start]
    inputs += [
        Input(observed.variable),
        Input(weights.variable, ("region",)),
        Input(xr.Variable([subject.start], np.arange(steps))),
    ]
    stand_ins = max(0 if size.members else size.stand_ins for size in sizes.values())
    sums = core.reduce(_reduction(parts, steps, weights, stand_ins), inputs, dims)["sums"]
    named = xr.Variable([*sums.dims[:-3], subject.start, *sums.dims[-2:]], sums.data)
    return Reading(named, parts, sizes)


def events_sample(subject: Subject, system: str, dims: Sequence[Hashable]) -> tuple[Sample, str]:
    """A pair for each threshold, with the first system's outcomes; and the thresholds' name."""
    events = subject.events[system]
    outcomes = subject.first_events["observed"]
    options = {"ensemble_size": events.get("ensemble_size")}
    sample = Request.of({"forecast": events["forecast"]}, outcomes, dims, options, fair=True).sample
    dim = next((dim for dim in EVENT_DIMS if dim in outcomes.dims), None)
    if dim is not None:
        return by_threshold(sample, dim), dim
    return sample, "quantile" if "quantile" in outcomes.coords else "threshold"


def of_places(weights: np.ndarray) -> np.ndarray:
    """(place, region), from a block of weights, which are the same at each point and step."""
    return weights[(0,) * (weights.ndim - 3)][:, 0]


def _with_core(members: Input, name: str) -> Input:
    """Ensembles of different sizes cannot share the name of their dimension."""
    dims = [name if dim in members.core else dim for dim in members.variable.dims]
    return Input(xr.Variable(dims, members.variable.data), (name,))


def _reduction(
    parts: Sequence[Part], steps: int, weights: xr.DataArray, stand_ins: int
) -> Reduction:
    regions = weights.sizes["region"]
    places = weights.size // regions
    tables = (sizes for part in parts for sizes in part.shapes.values())
    sums = len(COUNTS) + sum(math.prod(sizes.values()) for sizes in tables)
    return Reduction(
        "tally",
        chunk=partial(_chunk, parts),
        combine=states_by_unit.combine,
        finalize=partial(by_start_and_region, steps, regions),
        outputs={"sums": Output(sizes={"_start": steps, "region": regions, "_sum": sums})},
        state_size=steps * regions * sums,
        case_size=4 + 2 * stand_ins + 2 * regions * sums // places,
        fewest_cases=regions * sums,
    )


def _chunk(parts: Sequence[Part], blocks: Arrays) -> Arrays:
    """Each part's blocks are followed by the observations, the weights, and the steps' numbers."""
    observed, weights, steps = blocks[-3:]
    remaining = iter(blocks)
    given = [(part, [next(remaining) for _ in range(part.blocks)]) for part in parts]
    shared = reduce(np.logical_and, (part.present(its_blocks) for part, its_blocks in given))
    mask = None if shared.all() else shared
    sums = [part.sums(its_blocks, mask, weights) for part, its_blocks in given]

    is_observed = ~np.isnan(observed)
    counted = is_observed & shared
    by_place = of_places(weights)
    counts = [
        _summed(counted, (by_place > 0).astype(float)),
        _summed(counted, by_place),
        _summed(is_observed, by_place),
    ]
    by_step = np.concatenate([np.stack(counts, -1), *sums], -1)
    return states_by_unit.state(by_step.reshape(*by_step.shape[:-2], -1), of_steps(steps))


def _summed(cases: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(..., step, region), from (..., place, step) and (place, region)."""
    if cases.all():
        shape = (*cases.shape[:-2], cases.shape[-1], weights.shape[-1])
        return np.broadcast_to(weights.sum(0), shape)
    return cases.swapaxes(-1, -2).astype(float) @ weights


def by_start_and_region(steps: int, regions: int, state: Arrays) -> Arrays:
    """(..., step, region, sum), from a state by unit."""
    sums = states_by_unit.of_all_units(state, steps)
    return [sums.reshape(*sums.shape[:-1], regions, -1)]
