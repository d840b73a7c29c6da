"""One variable's scores and differences, by the statistics that the direct calls use."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from xbride.cases.options import Dependence
from xbride.cases.sample import ranks_in_time
from xbride.passes.one_pass import from_steps
from xbride.scorecards.contents import ERRORS, FAMILIES
from xbride.scorecards.differences import Difference, side_by_side
from xbride.scorecards.sheets import SOURCES, Sheet, compared
from xbride.scores.crps import Crps
from xbride.scores.errors import Errors
from xbride.scores.ranks import Ranks
from xbride.scores.rps import RankedScore
from xbride.statistics.climate import AgainstClimate
from xbride.statistics.decomposition import Decomposition
from xbride.statistics.statistic import Statistic

TRADITIONAL = ("traditional",)

# What a card keeps of each statistic. The rest is against one climate for a whole region, and would
# count knowing the places as skill. So do the Brier score's and the RPS's `res` and `unc`.
_COMPONENTS = ("rel", "res", "unc")
_KEPT = {
    "crps": ("crps", "crps_fair", "crpss_climate", "crpss_fair_climate", *_COMPONENTS),
    "errors": (*ERRORS, "rmse_fair"),
    "ranks": ("rank_frequency", "spread_error_ratio", "flatness"),
    "brier": ("brier", "brier_fair", "bss_climate", "bss_fair_climate", "base_rate", *_COMPONENTS),
    "rps": ("rps", "rps_fair", "rpss_climate", "rpss_fair_climate", *_COMPONENTS),
}
_ENDINGS = ("", "_var", "_lower", "_upper", "_pvalue")


class _Wanted(NamedTuple):
    """A statistic with its tables. `lumped` is as in `variance.dependence.gram`."""

    family: str
    statistic: Statistic
    tables: list[np.ndarray]
    lumped: int = 0


def by_fair_scores(members: xr.DataArray, of_reference: xr.DataArray) -> xr.DataArray:
    """Where plain scores would favour the larger ensemble. A single value has no fair score."""
    return (members != of_reference) & (members != 1) & (of_reference != 1)


@dataclass(frozen=True)
class Estimates:
    dependence: Dependence
    confidence: float | None

    def scores(self, sheet: Sheet) -> xr.Dataset:
        variables = {}
        for wanted in self._statistics(sheet):
            results = self._results(sheet, wanted)
            for name, ending in itertools.product(_KEPT[wanted.family], _ENDINGS):
                needs_prefix = name in _COMPONENTS and wanted.family != "brier"
                prefix = f"{wanted.family}_" if needs_prefix else ""
                if name + ending in results:
                    variables[prefix + name + ending] = results[name + ending]
        scores = xr.Dataset(variables)
        if "rank" in scores.dims:
            return scores.assign_coords(rank=1 + np.arange(scores.sizes["rank"]))
        return scores

    def differences(self, sheet: Sheet, reference: Sheet) -> dict[str, xr.Variable]:
        """The plain name has the fair difference too, where the ensembles differ in size."""
        is_fair = by_fair_scores(sheet.tally["members"], reference.tally["members"])
        variables: dict[str, xr.Variable] = {}
        for score in compared(sheet.tally):
            if not sheet.has(SOURCES[score].table):
                continue
            fair = f"{score}_fair" if f"{score}_fair" in SOURCES else score
            for name, source in {score: fair if is_fair else score, fair: fair}.items():
                table = side_by_side(sheet.means_of(source), reference.means_of(source))
                statistic = Difference(name, SOURCES[source].form, self.confidence)
                variables |= self._results(sheet, _Wanted(score, statistic, [table]))
        return variables

    def _statistics(self, sheet: Sheet) -> Iterator[_Wanted]:
        tables = {
            family: [sheet.table(name) for name in names]
            for family, names in FAMILIES.items()
            if names[0] in sheet.tally
        }
        if "crps" in tables:
            crps = Crps(TRADITIONAL, self.confidence)
            gaps = int(sheet.tally["stand_ins"]) + 1 if crps.corrects else 0
            climate = sheet.table("crps_climate")  # for the components, and for the skill
            yield _Wanted("crps", AgainstClimate(crps), [*tables["crps"], climate, climate], gaps)
        if "errors" in tables:
            yield _Wanted("errors", Errors(self.confidence), tables["errors"])
        if "ranks" in tables:
            yield _Wanted("ranks", Ranks(self.confidence, independent=False), tables["ranks"])
        if sheet.has("brier"):
            yield from self._of_events(sheet)

    def _of_events(self, sheet: Sheet) -> Iterator[_Wanted]:
        scores = compared(sheet.tally)
        names = ["brier", "brier_fair"] if sheet.has("brier_fair") else ["brier"]
        if "brier" in scores:
            brier = AgainstClimate(Decomposition(TRADITIONAL, self.confidence))
            yield _Wanted("brier", brier, [*map(sheet.table, names), sheet.table("brier_climate")])
        if "rps" in scores:
            each = [table for name in names for table in sheet.by_threshold(name)]
            rps = RankedScore(TRADITIONAL, len(each) // len(names), self.confidence)
            yield _Wanted("rps", AgainstClimate(rps), [*each, sheet.table("rps_climate")])

    def _results(self, sheet: Sheet, wanted: _Wanted) -> dict[str, xr.Variable]:
        projection = self.dependence.projection(ranks_in_time(sheet.tally.variables[sheet.start]))
        results = from_steps(wanted.statistic, wanted.tables, projection, wanted.lumped)
        events = sheet.event_dims if wanted.family == "brier" else []
        dims = [*events, *sheet.points, "rank"]
        return {name: xr.Variable(dims[: values.ndim], values) for name, values in results.items()}
