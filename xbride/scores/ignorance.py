"""The log score."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xbride.cases.means import Values
from xbride.cases.options import checked_confidence
from xbride.cases.request import Request
from xbride.cases.sample import Bins
from xbride.cases.terms import MeansReader, Term
from xbride.scores.decomposition import bins_attrs
from xbride.statistics.ignorance import Ignorance


def ignorance(
    request: Request, bins: Bins, pseudocount: float, confidence: float | None
) -> xr.Dataset:
    """See `BrideDataset.ignorance`."""
    sample, edges = request.sample, request.sample.edges(bins)
    if not pseudocount >= 0:
        raise ValueError(f"pseudocount={pseudocount!r} must be 0 or more. Half a member is usual.")
    if pseudocount and not (sample.ensemble_sizes and sample.members):
        raise ValueError(
            "pseudocount= adds members, so it needs the ensemble size. Make the probabilities with "
            "ds.bride.events(...), or pass ensemble_size=."
        )
    moved = edges.copy()
    if pseudocount and sample.members:  # so that the bins hold the cases that they did
        moved[1:-1] = _adjusted(edges[1:-1], sample.members, pseudocount)
    request = request.reading(_Terms, counts=(2,), binned=1, pseudocount=pseudocount)
    compute = request.estimator(moved, Ignorance(checked_confidence(confidence)), from_sums=False)
    result = request.run(
        compute,
        "ignorance",
        bins_attrs(edges) | {"confidence": confidence, "pseudocount": pseudocount},
    )
    for name, variable in result.data_vars.variables.items():
        if name not in ("n", "certain_misses"):
            variable.attrs["units"] = "bit2" if str(name).endswith("_var") else "bit"
    return result


def _adjusted(p: np.ndarray, members: Any, pseudocount: float) -> np.ndarray:
    return (p.astype(float) * members + pseudocount) / (members + 2.0 * pseudocount)


@dataclass(frozen=True)
class _Terms(MeansReader):
    pseudocount: float = 0.0

    def terms(self, edges: np.ndarray, blocks: Sequence[np.ndarray]) -> list[Term | Values]:
        (term,) = self.forecasts(edges, blocks)
        if self.pseudocount:
            self.table(term, None, blocks)  # the adjustment could hide a probability out of range
            term = replace(term, p=_adjusted(term.p, self.members(blocks, 0), self.pseudocount))
        p = np.minimum(term.p.astype(float), 1)
        given = np.where(term.y == 1, p, 1 - p) + 0 * term.y  # to what happened
        return [term, Values.of(-np.log2(np.where(given == 0, 1, given)), given == 0)]
