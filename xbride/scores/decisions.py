"""Decision curves: the relative economic value, and Murphy's diagram."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from xbride.cases.options import checked_confidence
from xbride.cases.request import Request
from xbride.cases.sample import Bins
from xbride.cases.terms import WHOLE_RANGE
from xbride.kernels.binning import bin_edges
from xbride.scores.decomposition import bins_attrs
from xbride.statistics.decisions import Decisions

Levels = float | Sequence[float] | np.ndarray | None
USUAL_LEVELS = np.arange(1, 20) / 20


def value(
    request: Request, cost_loss: Levels, bins: Bins | None, confidence: float | None
) -> xr.Dataset:
    """See `BrideDataset.value`."""
    levels = _levels(cost_loss, "cost_loss")
    usual = 20 if request.sample.members is None else "members"
    edges = np.union1d(request.sample.edges(usual if bins is None else bins).round(12), levels)
    statistic = Decisions(edges, levels, as_value=True, confidence=checked_confidence(confidence))
    compute = request.estimator(edges, statistic, extra_dim="cost_loss")
    coords = {"cost_loss": ("cost_loss", levels, {"long_name": "cost/loss ratio"})}
    return request.run(compute, "value", bins_attrs(edges) | {"confidence": confidence}, coords)


def murphy(request: Request, theta: Levels) -> xr.Dataset:
    """See `BrideDataset.murphy`."""
    levels = _levels(theta, "theta")
    edges = bin_edges(np.union1d(WHOLE_RANGE, levels))
    compute = request.estimator(edges, Decisions(edges, levels, False), extra_dim="theta")
    coords = {"theta": ("theta", levels, {"long_name": "decision threshold"})}
    return request.run(compute, "murphy", {}, coords)


def _levels(levels: Levels, option: str) -> np.ndarray:
    values = USUAL_LEVELS if levels is None else np.atleast_1d(np.asarray(levels, float)).round(12)
    if values.ndim != 1 or not values.size or not ((values > 0) & (values < 1)).all():
        raise ValueError(
            f"{option}={levels!r} must be numbers strictly between 0 and 1, such as [0.1, 0.5]."
        )
    return values
