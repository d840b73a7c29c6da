"""How much of the squared error is a bias that each place has at each time of year and of day.

No spread mends such a bias, so the findings set it aside before they judge an ensemble's. The
square of a cell's mean error would count its noise too, and the more so as errors persist. The
product of the mean errors in the two halves of the record does not.
"""

from collections.abc import Hashable
from functools import partial
from typing import cast

import numpy as np
import xarray as xr

from xbride._engine.plans import Input, Plan, Variables
from xbride._engine.reduction import Arrays, Output, Reduction, of_steps
from xbride._kernels.ensembles import terms as rows
from xbride.core import planned
from xbride.inference import states_by_unit
from xbride.inference.cases.call import Call
from xbride.inference.cases.sample import Sample, ranks_in_time
from xbride.inference.cases.value_terms import Table, ValuesReader
from xbride.inference.climates.calendar import codes_by, parts_of, varying
from xbride.inference.statistics.means import FIRST, TOTAL
from xbride.inference.statistics.quantities import Quantity

QUANTITIES = {
    "of_biases": Quantity("sum of the squared biases"),
    "of_errors": Quantity("sum of the squared errors"),
}
MOST_CELLS = 48  # of each place: twelve months at four times of day

_SUMS = [TOTAL, FIRST, FIRST + 1]  # the weights, the errors and their squares


def parts_with_biases(dates: xr.DataArray) -> list[str]:
    """Name the parts of the `dates` that get a bias each. Both halves must have their values."""
    in_second = ranks_in_time(dates.variable) >= dates.size / 2
    parts: list[str] = []
    for part in varying(dates, parts_of(dates, "month")):
        codes = codes_by(dates, [*parts, part])
        in_both = np.intersect1d(codes[in_second], codes[~in_second])
        if np.isin(codes, in_both).mean() > 0.9 and np.unique(codes).size <= MOST_CELLS:
            parts.append(part)
    return parts


def plan(call: Call, dates: xr.DataArray, member_dim: Hashable | None) -> Plan[xr.Dataset]:
    """Plan the `QUANTITIES` at each point, from the reading that the errors make anyway."""
    request = call.of_values(member_dim).reading(ValuesReader, wanted=[Table((rows.E, rows.EE))])
    cells = np.unique(codes_by(dates, parts_with_biases(dates)), return_inverse=True)[1]
    units = 2 * cells + (ranks_in_time(dates.variable) >= dates.size / 2)
    count = 2 * (int(cells.max()) + 1)

    def sums(sample: Sample) -> Plan[Variables]:
        reduction = Reduction(
            "biases",
            chunk=partial(_sums_by_unit, cast(ValuesReader, sample.reader)),
            combine=states_by_unit.combine,
            finalize=partial(_squares, count),
            outputs=dict.fromkeys(QUANTITIES, Output()),
            state_size=count * len(_SUMS),
        )
        inputs = [*sample.inputs, Input(xr.Variable(dates.dims, units))]
        return planned(reduction, inputs, sample.dims)

    return request.result(sums, "biases", QUANTITIES, {})


def _sums_by_unit(reader: ValuesReader, blocks: Arrays) -> Arrays:
    """The last of the blocks has the steps' units."""
    units, positions = np.unique(of_steps(blocks[-1]), return_inverse=True)
    (table,) = reader.value_terms(blocks).tables(reader.wanted, positions)
    return states_by_unit.state(table[..., : units.size, 0, 0, 0, _SUMS], units)


def _squares(count: int, state: Arrays) -> Arrays:
    """Sum over the cells that have cases in both halves."""
    sums = states_by_unit.of_all_units(state, count)
    weights, errors, squares = np.moveaxis(sums.reshape(*sums.shape[:-2], count // 2, 2, 3), -1, 0)
    in_both = (weights > 0).all(-1)
    of_biases = weights.sum(-1) * (errors / weights).prod(-1)
    return [np.where(in_both, each, 0).sum(-1) for each in (of_biases, squares.sum(-1))]
