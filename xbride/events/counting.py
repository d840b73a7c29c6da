"""The share of members beyond a threshold. An observation counts as an ensemble of one."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from xbride.conventions.precision import Slack, slack_of
from xbride.core import reduce
from xbride.engine.arrays import Input
from xbride.engine.reduction import Arrays, Output, Reduction
from xbride.kernels.members import as_floats, count_members, exceeds, unbroadcast
from xbride.kernels.quantiles import climatology

Counted = tuple[xr.Variable, xr.Variable | None]  # the share, and any members present


def beyond_thresholds(
    data: xr.Variable, member_dim: Hashable | None, *, thresholds: xr.Variable, op: str
) -> Counted:
    """Count against fixed thresholds, all in one read. The members may be chunked."""
    added = [dim for dim in thresholds.dims if dim not in data.dims]
    core = added[0] if added else "_threshold"
    limits = thresholds if added else thresholds.set_dims([*thresholds.dims, core])
    inputs, levels = [Input(data), Input(limits, (core,))], {str(core): limits.sizes[core]}
    outputs = _outputs(member_dim, {}, levels)
    if member_dim is None:
        single = Reduction(
            "outcome", partial(_outcome, op, slack_of(data)), {"share": outputs["share"]}
        )
        share, present = reduce(single, inputs, [])["share"], None
    else:
        count = partial(_count, op, slack_of(data))
        reduction = Reduction(
            "count",
            count,
            outputs,
            partial(_shares, _share_type(member_dim)),
            limits.sizes[core] + 1,
        )
        share, present = reduce(reduction, inputs, [member_dim]).values()
        present = present.isel(dict.fromkeys(added[1:], 0))
    return share if added else share.isel({core: 0}), present


def beyond_quantiles(
    data: xr.Variable,
    quantiles: np.ndarray,
    op: str,
    member_dim: Hashable | None,
    dims: Sequence[Hashable],
    groups: xr.Variable,
    years: xr.Variable | None,
) -> tuple[xr.Variable, xr.Variable]:
    """Count against each point's own quantiles over `dims` and the members, within each group."""
    dim = next((name for name in groups.dims if name not in dims), None)
    if dim is not None:  # the groups differ along it, as valid_time.month does by lead
        parts = [
            beyond_quantiles(
                data.isel({dim: i}, missing_dims="ignore"),
                quantiles,
                op,
                member_dim,
                dims,
                groups.isel({dim: i}),
                years,
            )
            for i in range(groups.sizes[dim])
        ]
        share, present = (xr.Variable.concat(list(own), dim) for own in zip(*parts, strict=True))
        return share, present

    sizes = {str(dim): data.sizes[dim] for dim in dims}
    chunk = _QuantileCount(
        quantiles,
        op,
        member_dim,
        tuple(sizes.values()),
        groups.set_dims(sizes).values.ravel(),
        None if years is None else years.set_dims(sizes).values.ravel(),
    )
    outputs = _outputs(member_dim, sizes, {"quantile": quantiles.size})
    state_size = chunk.groups.size * (quantiles.size + 1)
    reduction = Reduction(
        "quantiles", chunk, outputs, state_size=state_size, case_size=2, whole=True
    )
    cases = [*([] if member_dim is None else [member_dim]), *dims]
    share, present = reduce(reduction, [Input(data)], cases).values()
    return share, present


def _share_type(member_dim: Hashable | None) -> type:
    """Float64 keeps k/M exact to rounding, and float32 is enough for 0, 1 and NaN."""
    return np.float32 if member_dim is None else np.float64


def _outputs(
    member_dim: Hashable | None, cases: dict[str, int], thresholds: dict[str, int]
) -> dict[str, Output]:
    share = Output(_share_type(member_dim), cases | thresholds)
    return {"share": share, "present": Output(np.int16, cases)}


def _outcome(op: str, slack: Slack, blocks: Arrays) -> Arrays:
    return [exceeds(blocks[0][..., 0, 0], blocks[1][..., 0, 0, :], op, slack.at if slack else None)]


def _count(op: str, slack: Slack, blocks: Arrays) -> Arrays:
    values, thresholds = blocks[0][..., 0, :], blocks[1][..., 0, 0, :]
    undefined = np.broadcast_to(np.isnan(unbroadcast(thresholds)), thresholds.shape)
    return count_members(values, thresholds, op, slack.at if slack else None), undefined


def _shares(dtype: type, state: Arrays) -> Arrays:
    counts, undefined = state
    share = np.divide(counts[..., :-1], counts[..., -1:].astype(dtype), dtype=dtype)
    if unbroadcast(undefined).any():
        share[undefined] = np.nan
    return share, counts[..., -1].astype(np.int16)


@dataclass(frozen=True)
class _QuantileCount:
    quantiles: np.ndarray
    op: str
    member_dim: Hashable | None
    shape: tuple[int, ...]
    groups: np.ndarray
    years: np.ndarray | None

    def __call__(self, blocks: Arrays) -> Arrays:
        *points, pooled, steps = blocks[0].shape
        members = pooled * steps // max(1, self.groups.size)
        values = as_floats(blocks[0]).reshape(*points, members, self.groups.size)
        thresholds = climatology(values, self.quantiles, self.groups, self.years)
        counts = count_members(values.swapaxes(-1, -2), thresholds, self.op)
        share, present = _shares(_share_type(self.member_dim), (counts, np.isnan(thresholds)))
        return share.reshape(*points, *self.shape, self.quantiles.size), present.reshape(
            *points, *self.shape
        )
