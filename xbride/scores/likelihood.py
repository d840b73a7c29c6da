"""The likelihood-base rate decomposition."""

import xarray as xr

from xbride.cases.request import Request
from xbride.cases.terms import WHOLE_RANGE
from xbride.statistics.likelihood import LikelihoodBaseRate


def likelihood(request: Request) -> xr.Dataset:
    """See `BrideDataset.likelihood`."""
    compute = request.estimator(WHOLE_RANGE, LikelihoodBaseRate(), from_sums=False)
    return request.run(compute, "likelihood", {})
