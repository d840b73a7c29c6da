"""One variable's scores and differences, by the statistics that the direct calls use."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xbride.inference.cases.options import Dependence
from xbride.inference.cases.sample import ranks_in_time
from xbride.inference.one_pass import from_steps
from xbride.inference.statistics.climate import AgainstClimate
from xbride.inference.statistics.fit_noise import OPTIMISM, FitNoise
from xbride.inference.statistics.fixed_rate import SampleQuantiles
from xbride.inference.statistics.means import FIRST
from xbride.inference.statistics.quantities import Quantity, attrs_of, with_companions
from xbride.inference.statistics.statistic import Statistic
from xbride.meaning.conventions.event import EVENT_DIMS
from xbride.scores.climate_errors import AgainstMean
from xbride.scores.crps import Crps
from xbride.scores.differences import Differences, goes_by_fair_scores, quantities_of
from xbride.scores.registry import SCORES, level_dim
from xbride.scores.score import Score
from xbride.scores.scorecards.contents import compared, scores_of
from xbride.scores.scorecards.sheets import Sheet

_COMPONENTS = ("rel", "res", "unc")


@dataclass(frozen=True)
class Estimates:
    """`allows_for_quantiles` is false if the paper's variance was asked for by name."""

    dependence: Dependence
    confidence: float | None
    allows_for_quantiles: bool

    def scores(self, sheet: Sheet) -> xr.Dataset:
        results = []
        counts: dict[str, xr.DataArray] = {}
        for score in _scores_with_sums(sheet):
            found = self._score(sheet, score)
            has_climate = sheet.has(f"{score.name}_climate")
            if has_climate and (with_climate := sheet.with_climate(score)) is not sheet:
                skilled = self._score(with_climate, score)
            else:
                skilled = found
            found = found.assign(skilled[[name for name in skilled if "_climate" in str(name)]])
            if has_climate and not counts:
                events = [dim for dim in EVENT_DIMS if dim in skilled["n"].dims]
                counts = {"n_climate": skilled["n"].max(events)}
            names = [name for name in with_companions(_kept(score)) if name in found]
            kept = found[_without_fair(names, sheet, score)]
            results.append(kept.rename({name: _on_card(score, str(name)) for name in kept}))
        return xr.merge(results, join="exact", compat="no_conflicts").assign(counts)

    def differences(self, sheet: Sheet, reference: Sheet, name: str) -> dict[Any, xr.Variable]:
        """Where the ensembles differ in size, the plain name has the fair difference too.

        `name` is that of the reference.
        """
        is_fair = goes_by_fair_scores(sheet.members, reference.members)
        variables: dict[Any, xr.Variable] = {}
        for score in _scores_with_sums(sheet):
            shown = [measure for _, measure in compared(sheet.tally)]
            measures = tuple(each for each in score.measures if each in shown or not each.on_card)
            ours, theirs = (each.tables(score, always_fair=True) for each in (sheet, reference))
            has_fair = any(measure.fair for measure in measures)
            noise = sheet.noise(score, name) if score.of_events and has_fair else None
            statistic = Differences(
                measures=measures,
                headline=None,
                statistics=(
                    score.statistic(sheet.parameters(score)),
                    score.statistic(reference.parameters(score)),
                ),
                count=len(ours),
                confidence=self.confidence,
                fair=True,
                guarded=noise is not None,
                on_episodes=score.rests_on_episodes,
            )
            tables = [*ours, *theirs] if noise is None else [*ours, *theirs, noise]
            found = self._results(sheet, score, statistic, tables, rival=reference).drop_vars("n")
            variables |= found[_without_fair(list(found), sheet, score)].data_vars.variables
        for fair in [name for name in variables if "_fair_diff" in name] if is_fair else []:
            variables[fair.replace("_fair_diff", "_diff")] = variables[fair].copy()
        return variables

    def _score(self, sheet: Sheet, score: Score) -> xr.Dataset:
        is_one_place = int(sheet.tally["count"].max()) == 1
        parameters = replace(
            sheet.parameters(score),
            confidence=self.confidence,
            also_corrected=True,
            independent=is_one_place and self.dependence.variance == "independent",
        )
        statistic: Any = score.statistic(parameters)
        tables = sheet.tables(score)
        if score.skill is None and sheet.has(f"{score.name}_climate"):
            against = AgainstMean(self.confidence, with_correlation=False)
            skill = self._results(sheet, score, against, [tables[0], sheet.climate(score)])
            return self._results(sheet, score, statistic, tables).assign(
                skill.drop_vars("n_climate")
            )
        if score.skill is None:
            return self._results(sheet, score, statistic, tables)
        lumped = 0
        if isinstance(statistic, Crps):  # whose components are against the local climate too
            lumped = statistic.lumped(int(sheet.tally["stand_ins"]))
            tables.append(sheet.climate(score))
        tables.append(sheet.climate(score))
        statistic = AgainstClimate(statistic, score.name, score.skill)
        if (fixed := sheet.fixed(score)) is None:
            return self._results(sheet, score, statistic, tables, lumped)
        said = sheet.climatology
        of_these_cases = said.get("climatology_cases") == sheet.tally.sizes[sheet.start]
        statistic = SampleQuantiles(
            statistic,
            in_variance=self.allows_for_quantiles and of_these_cases,
            forecast_too=bool(sheet.members or said.get("own_thresholds")),
        )
        return self._results(sheet, score, statistic, tables, lumped, [fixed])

    def _results(
        self,
        sheet: Sheet,
        score: Score,
        statistic: Statistic,
        tables: Sequence[np.ndarray],
        lumped: int = 0,
        known: Sequence[np.ndarray] = (),
        rival: Sheet | None = None,
    ) -> xr.Dataset:
        projection = self.dependence.projection(ranks_in_time(sheet.tally.variables[sheet.start]))
        of_fit = np.zeros(())
        if (errors := sheet.fit_errors(score)) is not None:
            if rival is not None and (theirs := rival.fit_errors(score)) is not None:
                errors = errors - theirs * (np.arange(errors.shape[-1]) == FIRST + OPTIMISM)
            of_fit = from_steps(FitNoise(), [errors], projection)["of_fit"]
        results = from_steps(statistic, tables, projection, lumped, known, of_fit)
        along = level_dim(score)
        dims = [*sheet.points(score), along]
        found = xr.Dataset(
            {name: (dims[: values.ndim], values) for name, values in results.items()}
        )
        if along not in found.dims:
            return found
        levels = sheet.parameters(score).levels or range(1, found.sizes[along] + 1)
        return found.assign_coords({along: list(levels)})


def _scores_with_sums(sheet: Sheet) -> list[Score]:
    scores = scores_of(sheet.tally.attrs["scores"].split())
    return [score for score in scores if sheet.has(score.tables[0])]


def _without_fair(names: Sequence[Any], sheet: Sheet, score: Score) -> list[Any]:
    """A calibrated system has no fair scores."""
    is_raw = sheet.fit_errors(score) is None
    return [name for name in names if is_raw or "_fair" not in name]


def _kept(score: Score) -> list[str]:
    """List what a card keeps. Any skill against one climate would count knowing the places."""
    names = [measure.name + end for measure in score.measures for end in ("", "_fair")]
    if score.skill is not None:
        names += [f"{score.skill}_climate", f"{score.skill}_fair_climate", "unc_climate"]
        names += [*_COMPONENTS, *score.components]
    names += [name for name in score.quantities if name.endswith("ss_climate")]
    return list(dict.fromkeys([*names, *score.details]))


def _on_card(score: Score, name: str) -> str:
    """Several scores have components, so all but the Brier score's get a prefix."""
    is_component = name.partition("_")[0] in _COMPONENTS
    return f"{score.name}_{name}" if is_component and score.name != "brier" else name


def described(card: xr.Dataset) -> xr.Dataset:
    """A score has units if all variables share theirs. The coordinate `units` has each one's."""
    declared: dict[str, Quantity] = {}
    for score in reversed(SCORES.values()):
        declared |= quantities_of(score)
        for name, quantity in score.quantities.items():
            if _on_card(score, name) != name:
                quantity = replace(quantity, long_name=f"{score.main.title} {quantity.long_name}")
            declared[_on_card(score, name)] = quantity
    units = set(card["units"].values.tolist())
    shared = units.pop() or None if len(units) == 1 else None
    for key, values in card.data_vars.variables.items():
        if str(key).endswith("_significant"):
            values.attrs = {"long_name": "significant, allowing for all tests of the card"}
        else:
            values.attrs = attrs_of(str(key), declared, shared)
    return card
