"""The reliability diagram."""

from typing import Any

import numpy as np
import xarray as xr

from xbride.cases.options import checked_confidence
from xbride.cases.request import Request
from xbride.cases.sample import Bins
from xbride.scores.decomposition import bins_attrs
from xbride.statistics.diagrams import Reliability


def bin_coords(edges: np.ndarray) -> dict[str, Any]:
    """Coordinates that describe a `bin` dimension."""
    return {
        "bin": ("bin", (edges[:-1] + edges[1:]) / 2, {"long_name": "middle of the bin"}),
        "bin_lower": (
            "bin",
            edges[:-1],
            {"long_name": "lower edge, outside all bins but the first"},
        ),
        "bin_upper": ("bin", edges[1:], {"long_name": "upper edge, inside the bin"}),
    }


def reliability(request: Request, bins: Bins, confidence: float) -> xr.Dataset:
    """See `BrideDataset.reliability`."""
    level = checked_confidence(confidence)
    if level is None:
        raise ValueError("confidence=None leaves the bars undefined. Pass a level such as 0.95.")
    edges = request.sample.edges(bins)
    compute = request.estimator(edges, Reliability(level), extra_dim="bin")
    attrs = bins_attrs(edges) | {"confidence": level}
    return request.run(compute, "reliability", attrs, bin_coords(edges))
