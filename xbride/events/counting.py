"""The probability beyond a fixed threshold. An observation counts as an ensemble of one."""

from collections.abc import Hashable
from functools import partial

import numpy as np
import xarray as xr

from xbride._engine.mapping import Mapped
from xbride._engine.plans import Input
from xbride._engine.recipes import Layout
from xbride._engine.reduction import Arrays, Output, Reduction
from xbride._kernels.members import exceeds
from xbride.core import reduce
from xbride.events.sides import Side
from xbride.meaning.conventions.precision import Slack, slack_of
from xbride.meaning.forecasts.distribution import Distribution

Counted = tuple[xr.Variable, xr.Variable | None]  # the share, and any members present


def beyond_thresholds(side: Side, thresholds: xr.Variable, op: str) -> Counted:
    """Count against fixed thresholds, all in one read."""
    data = side.variable
    member_dim = side.member_dim
    sizes = {dim: size for dim, size in data.sizes.items() if dim != member_dim}
    added = {dim: size for dim, size in thresholds.sizes.items() if dim not in sizes}
    outputs: list[Layout] = [(added | sizes, np.dtype(share_type(member_dim)))]
    outputs += [] if member_dim is None else [(sizes, np.dtype(np.int16))]
    count = partial(_counted, side.without_values(), op, slack_of(data))
    counted = Mapped(count, sizes, outputs).on([data, thresholds], "count")
    return counted[0], None if member_dim is None else counted[1]


def share_type(member_dim: Hashable | None) -> type:
    """Float64 keeps k/M exact to rounding, and float32 is enough for 0, 1 and NaN."""
    return np.float32 if member_dim is None else np.float64


def _counted(
    side: Side, op: str, slack: Slack, data: xr.Variable, thresholds: xr.Variable
) -> list[xr.Variable]:
    member_dim = side.member_dim
    added = [dim for dim in thresholds.dims if dim not in data.dims]
    core = added[0] if added else "_threshold"
    limits = thresholds if added else thresholds.set_dims([*thresholds.dims, core])
    outputs = {"share": Output(share_type(member_dim), {str(core): limits.sizes[core]})}
    if member_dim is None:
        reduction = Reduction("outcome", partial(_outcome, op, slack), outputs)
        inputs = [Input(data)]
    else:
        outputs["present"] = Output(np.int16)
        size = limits.sizes[core] + 1
        reduction = Reduction(
            "count", partial(_count, side.distribution, op, slack), outputs, state_size=size
        )
        inputs = [Input(data, (member_dim,))]
    share, *present = reduce(reduction, [*inputs, Input(limits, (core,))], []).values()
    return [
        share if added else share[..., 0],
        *(n.isel(dict.fromkeys(added[1:], 0)) for n in present),
    ]


def _outcome(op: str, slack: Slack, blocks: Arrays) -> Arrays:
    return [exceeds(blocks[0][..., 0, 0], blocks[1][..., 0, 0, :], op, slack.at if slack else None)]


def _count(distribution: Distribution, op: str, slack: Slack, blocks: Arrays) -> Arrays:
    values, thresholds = (block[..., 0, 0, :] for block in blocks)
    return distribution.beyond(values, thresholds, op, slack)
