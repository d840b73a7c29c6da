"""The continuous ranked probability score of an ensemble."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xbride.cases.allowances import with_climate
from xbride.cases.climates import Strata
from xbride.cases.labels import By
from xbride.cases.means import Values
from xbride.cases.options import checked_confidence, checked_estimators
from xbride.cases.request import Request
from xbride.cases.terms import WHOLE_RANGE, MeansReader
from xbride.kernels.crps import ensemble_terms
from xbride.kernels.members import as_floats
from xbride.scores.decomposition import with_estimators
from xbride.statistics.crps import Crps


def crps(
    request: Request,
    *,
    estimator: str | Sequence[str],
    confidence: float | None,
    climate_by: By,
    units: str | None,
    stratified_unc: bool = False,
) -> xr.Dataset:
    """See `BrideDataset.crps`.

    With `stratified_unc`, `unc` and `res` go by the strata too, so that no task holds all cases.
    """
    members = request.sample.pairs[0][0].sizes[request.sample.member_dims[0]]
    request = request.reading(_Terms, counts=(1, 1, 2 * members + 2))
    plain = Crps(checked_estimators(estimator), checked_confidence(confidence))
    request, statistic, climates = with_climate(request, plain, climate_by)
    whole = climates[0] if stratified_unc else Strata()
    gaps = members + 1 if plain.corrects else 0
    compute = request.estimator(WHOLE_RANGE, statistic, climates=[whole, *climates], lumped=gaps)
    result = request.run(compute, "crps", {"confidence": confidence})
    return with_estimators(in_units(result, units), estimator)


def in_units(result: xr.Dataset, units: str | None) -> xr.Dataset:
    """The CRPS and its parts have the forecast's units."""
    for name, variable in result.data_vars.variables.items():
        if (
            name != "n"
            and not str(name).startswith(("crpss", "skill"))
            and not str(name).endswith("pvalue")
        ):
            del variable.attrs["units"]
            if units is not None:
                variable.attrs["units"] = f"({units})2" if str(name).endswith("_var") else units
    return result


@dataclass(frozen=True)
class _Terms(MeansReader):
    def terms(self, edges: np.ndarray, blocks: Sequence[np.ndarray]) -> list[Values]:
        scores, terms = ensemble_terms(as_floats(blocks[0]), blocks[1])
        plain = Values.of(scores[..., 0])
        return [plain, Values.of(scores[..., 1]), Values(terms, plain.present)]
