"""A score with its skill, which leaves out the cases that have no climate."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xbride._engine.plans import Finished, Plan, both, together
from xbride._engine.selections import as_indexer
from xbride.inference.cases.call import Call
from xbride.inference.cases.labels import as_list
from xbride.inference.climates.options import with_places
from xbride.inference.statistics.quantities import attrs_of
from xbride.scores import climate_errors
from xbride.scores.climate import Climate
from xbride.scores.score import Score


@dataclass(frozen=True)
class Scoring:
    """The `cases` to reduce over `dims`, with the `shared` options and the score's `own`.

    They may be only a `slab` of the points that the climate is of.
    """

    cases: xr.Dataset
    dims: Sequence[Hashable]
    shared: Mapping[str, Any]
    own: Mapping[str, Any]
    slab: Mapping[Hashable, Any]

    def with_skill(
        self, score: Score, climate: Climate, apart: Sequence[Hashable]
    ) -> Plan[xr.Dataset]:
        """Plan the score of all the cases. The pooled dimensions `apart` do not share a climate."""
        if score.skill is None:
            return self._errors(score, climate)
        left_out = climate.left_out
        fitted = climate.fitted(score)
        strata = [] if left_out.is_all else climate.strata
        climate_by = with_places(strata, apart) if fitted is None else fitted.isel(self.slab)
        whole = score.plan(self._call, **self.own, climate_by=climate_by)
        if left_out.is_all:
            return whole.map(_with_no_skill)
        if not left_out.cases:
            return whole.map(lambda result: _with_skill_of(result, result, climate, apart))
        kept = self._with_climate(climate)
        if fitted is not None:
            climate_by = fitted.isel(kept.slab)
        plans = [whole, score.plan(kept._call, **kept.own, climate_by=climate_by)]
        return together(plans).map(lambda two: _with_skill_of(two[0], two[1], climate, apart))

    def _errors(self, score: Score, climate: Climate) -> Plan[xr.Dataset]:
        whole = score.plan(self._call, **self.own)
        if climate.record is None or climate.coverage is None or climate.left_out.is_all:
            return whole
        kept = self._with_climate(climate) if climate.left_out.cases else self
        means = climate.coverage.means.isel(kept.slab)
        against = climate_errors.plan(
            kept._call, means, self.own.get("confidence"), self.own.get("member_dim")
        )

        def joined(errors: xr.Dataset, added: xr.Dataset) -> Plan[xr.Dataset]:
            attrs = {"climate": climate.source, "climate_by": _names(climate, [])}
            return Finished(
                errors.assign(_laid_out(added, errors).data_vars.variables).assign_attrs(attrs)
            )

        return both(whole, against, joined)

    @property
    def _call(self) -> Call:
        return Call.on(self.cases, self.dims, self.shared)

    def _with_climate(self, climate: Climate) -> "Scoring":
        """Keep the cases that have a climate. Steps with none would only blur the variance."""
        if climate.coverage is None:
            return self
        observed = climate.coverage.masked(self.cases.variables["observed"], self.slab)
        cases = self.cases.assign(observed=observed)
        step = climate.coverage.step
        steps = climate.left_out.kept_steps
        if steps is None or self._depends_on(step):
            return replace(self, cases=cases)
        chosen = {step: as_indexer(steps)}
        # The variances can allow for sample quantiles only on all of their cases.
        own = {name: value for name, value in self.own.items() if name != "estimated_thresholds"}
        return replace(self, cases=cases.isel(chosen), own=own, slab={**self.slab, **chosen})

    def _depends_on(self, step: Hashable) -> bool:
        """Say whether an option is made for just these steps."""
        options = [*self.shared.values(), *self.own.values(), *as_list(self.shared.get("by"))]
        is_tuned = any(self.shared.get(name) for name in ("bandwidth", "block_length"))
        return is_tuned or any(step in getattr(option, "dims", ()) for option in options)


def _is_of_climate(name: Hashable) -> bool:
    return "_climate" in str(name)


def _laid_out(kept: xr.Dataset, whole: xr.Dataset) -> xr.Dataset:
    """Give a result back the groups that have no case with a climate."""
    lost = {dim: whole[dim] for dim in whole.indexes if kept.sizes.get(dim, 0) < whole.sizes[dim]}
    lost = {dim: labels for dim, labels in lost.items() if dim in kept.dims}
    return kept.reindex(lost, fill_value={"n": 0, "n_climate": 0}) if lost else kept


def _with_skill_of(
    whole: xr.Dataset, kept: xr.Dataset, climate: Climate, apart: Sequence[Hashable]
) -> xr.Dataset:
    kept = _laid_out(kept, whole)
    variables = {name: kept.variables[name] for name in kept if _is_of_climate(name)}
    attrs = {"climate": climate.source}
    if "climate_by" not in whole.attrs:
        attrs["climate_by"] = _names(climate, apart)
    return _with_count(whole.assign(variables), kept.variables["n"]).assign_attrs(attrs)


def _with_no_skill(whole: xr.Dataset) -> xr.Dataset:
    names = [name for name in whole if _is_of_climate(name)]
    blank = {name: whole.variables[name].copy(data=whole[name].data * np.nan) for name in names}
    result = _with_count(whole.assign(blank), 0 * whole.variables["n"])
    result.attrs = {name: value for name, value in whole.attrs.items() if name != "climate_by"}
    return result


def _with_count(result: xr.Dataset, count: xr.Variable) -> xr.Dataset:
    described = xr.Variable(count.dims, count.data, attrs_of("n_climate", {}, None))
    return result.assign(n_climate=described)


def _names(climate: Climate, apart: Sequence[Hashable]) -> str:
    return " ".join([*climate.parts, *map(str, apart)]) or "one stratum"
