"""The rank histogram of an ensemble."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xbride.cases.means import Values
from xbride.cases.options import checked_confidence
from xbride.cases.request import Request
from xbride.cases.terms import WHOLE_RANGE, MeansReader
from xbride.kernels.members import as_floats
from xbride.kernels.ranks import null_covariances
from xbride.statistics.ranks import Ranks, shapes


def ranks(request: Request, confidence: float | None) -> xr.Dataset:
    """See `BrideDataset.ranks`."""
    size = request.sample.pairs[0][0].sizes[request.sample.member_dims[0]] + 1
    request = request.reading(_Terms, counts=(size, 2, shapes(size).shape[1] ** 2))
    independent = request.dependence.variance == "independent" and not request.sample.pooled
    statistic = Ranks(checked_confidence(confidence), independent)
    compute = request.estimator(WHOLE_RANGE, statistic, extra_dim="rank", from_sums=False)
    coords = {"rank": ("rank", np.arange(1, size + 1), {"long_name": "rank of the observation"})}
    return request.run(compute, "ranks", {"confidence": confidence}, coords)


@dataclass(frozen=True)
class _Terms(MeansReader):
    def terms(self, edges: np.ndarray, blocks: Sequence[np.ndarray]) -> list[Values]:
        """The observation has the share of [0, 1] that the ranks of its ties take up."""
        members, slack = as_floats(blocks[0]), self.pairs[0][1].slack.widest(self.pairs[0][0].slack)
        y, size = blocks[1][..., None], members.shape[-1] + 1
        near = slack.at(y) if slack else np.zeros(1)
        low, high = ((y + side * near).astype(members.dtype) for side in (-1, 1))
        known = ~np.isnan(members)
        count = known.sum(-1)
        present = (count > 0) & ~np.isnan(y[..., 0])
        first, last = (
            n * size / (count + 1) for n in ((members < low).sum(-1), (members <= high).sum(-1) + 1)
        )
        edges = np.arange(size + 1).reshape(-1, *[1] * first.ndim)
        shares = np.diff(np.clip(edges, first, last), axis=0) * (present / (last - first))

        errors = np.where(known, members - y.astype(float), 0)
        mean = errors.sum(-1) / count
        variance = np.maximum((errors**2).sum(-1) - count * mean**2, 0) / (count - 1)
        corrected = np.where(count > 1, variance * (count + 1) / count, np.nan)
        null = null_covariances(members, blocks[1], near[..., 0], shapes(size))
        return [
            Values(np.moveaxis(shares, 0, -1), present),
            Values.of(corrected, mean**2),
            Values(null * present[..., None], present),
        ]
