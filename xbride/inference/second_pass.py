"""The second pass: it sums the influence series ψ, whose coefficients the first has settled."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xbride._engine.plans import Input, Plan
from xbride._engine.reduction import Arrays, Output, Reduction, of_points, of_steps
from xbride._kernels.influence import padded_count
from xbride.core import planned
from xbride.inference import states_by_unit
from xbride.inference.cases.readers import Reader
from xbride.inference.cases.sample import Sample
from xbride.inference.cases.value_terms import ValuesReader
from xbride.inference.statistics.dependence import Projection
from xbride.inference.statistics.statistic import Statistic

MOST_COEFFICIENTS = 2**20  # for one point; the kernels index those of many points in 32 bits
GRAM_DIMS = ("_series", "_other_series")


@dataclass(frozen=True)
class _SeriesChunk:
    """The chunk step of the second pass. The sample's blocks are followed by each climate's
    two scores, the tables, and the units.
    """

    reader: Reader
    edges: np.ndarray
    statistic: Statistic
    state: Callable[[np.ndarray, np.ndarray], Arrays]
    tables: int
    scores: int
    whole_units: bool  # whether each case is a unit of its own
    lumped: int

    def __call__(self, blocks: Arrays) -> Arrays:
        tables = [of_points(block, 3) for block in blocks[-1 - self.tables : -1]]
        scores = blocks[-1 - self.tables - self.scores : -1 - self.tables]
        units, unit_of_step = np.unique(of_steps(blocks[-1]), return_inverse=True)
        influences = self.statistic.influence(tables)
        if self.whole_units and isinstance(self.reader, ValuesReader):
            terms = self.reader.value_terms(blocks)  # whose kernel does not even write ψ to memory
            wanted = self.reader.with_climates(len(scores) // 2)
            return [terms.products(wanted, scores, tables, influences, self.lumped)]
        series = self.reader.series(self.edges, blocks, scores, tables, influences, unit_of_step)
        return self.state(series, units)


def products_of_cases(
    sample: Sample,
    edges: np.ndarray,
    statistic: Statistic,
    projection: Projection,
    tables: Sequence[xr.Variable],
    scores: Sequence[xr.Variable],
    lumped: int,
) -> Plan[xr.Variable]:
    """(Pψ)ᵀ(Pψ) of the statistic's series, followed by the share of the weight."""
    shapes = [table.shape[-3:] for table in tables]
    influences = trial_influences(statistic, tables)
    count = influences[0].shape[-1] + 1
    at_once = projection.matrix is None and not sample.pooled
    kept = states_by_unit.smallest_form(projection, at_once, lumped)
    sizes = gram_sizes(influences, lumped)
    reduction = Reduction(
        "influence",
        chunk=_SeriesChunk(
            reader=sample.reader,
            edges=edges,
            statistic=statistic,
            state=kept.state,
            tables=len(tables),
            scores=len(scores),
            whole_units=at_once,
            lumped=lumped,
        ),
        combine=kept.combine,
        finalize=kept.products,
        outputs={"products": Output(sizes=sizes)},
        state_size=max(math.prod(sizes.values()), kept.rows * count),
        point_size=_coefficients(influences),
        fewest_cases=sum(map(math.prod, shapes)),  # as in the first pass
        case_size=sample.reader.case_size(edges, padded_count(count) if at_once else 1),
    )
    inputs = [
        *sample.inputs,
        *map(Input, scores),
        *(Input(table, table.dims[-3:], from_earlier_pass=True) for table in tables),
        Input(xr.Variable([sample.dims[-1]], projection.units)),
    ]
    return planned(reduction, inputs, sample.dims).map(lambda outputs: outputs["products"])


def require_few_bins(statistic: Statistic, shapes: Sequence[tuple[int, ...]]) -> None:
    """Refuse a second pass on tables of these `shapes`, before the first has filled them."""
    influences = statistic.influence([np.zeros((0, *shape)) for shape in shapes])
    if _coefficients(influences) > MOST_COEFFICIENTS and shapes[0][0] > 1:
        raise ValueError(
            f"{shapes[0][0]:,} bins are too many for these error bars with weights, pooling or "
            "serial dependence. Use at most 400."
        )


def _coefficients(influences: Sequence[np.ndarray]) -> int:
    """Return their number for one point."""
    count = influences[0].shape[-1] + 1
    return max(math.prod(each.shape[1:-1]) for each in influences) * padded_count(count)


def trial_influences(statistic: Statistic, tables: Sequence[xr.Variable]) -> Sequence[np.ndarray]:
    """On no points, for their shapes."""
    return statistic.influence([np.zeros((0, *table.shape[-3:])) for table in tables])


def gram_sizes(influences: Sequence[np.ndarray], lumped: int) -> dict[str, int]:
    """The series, of which the lumped ones make one, and the share of the weight."""
    return dict.fromkeys(GRAM_DIMS, influences[0].shape[-1] - max(lumped - 1, 0) + 1)
