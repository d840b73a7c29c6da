"""The one climate that skill is measured against, from the best source that there is.

That is `climate=`; else all the years of the observations; else the verified cases. Quantiles and
anomalies of the verified cases have fixed a part of their climate, and so stay with those cases.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import xarray as xr

from xbride.inference.cases.call import Call
from xbride.inference.cases.fixed_rates import FixedRates
from xbride.inference.cases.labels import By, as_list
from xbride.inference.cases.options import Dependence
from xbride.inference.climates.advice import a_year_apart, suited_variance
from xbride.inference.climates.calendar import (
    Calendar,
    follows_calendar,
    parts_for_fixed_rates,
    suited_strata,
)
from xbride.inference.climates.options import has_own_threshold
from xbride.inference.climates.record import Origin, Record, at_labels_of, dates_along
from xbride.inference.coverage import Coverage, LeftOut, kept_if_small
from xbride.inference.recorded import Recorded
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.calendars import YEAR
from xbride.meaning.conventions.messages import counted, held_back, joined
from xbride.meaning.conventions.periods import LONGEST
from xbride.scores.score import Score

SUPPLY = "observations of more years, or a climatology, as climate="


@dataclass(frozen=True)
class Climate:
    """The climate of some `cases`, whose `dims` end with the steps.

    It is fitted to a `record`; or to the cases themselves, in `strata`; or it has fixed odds. With
    `of_means` only its mean is needed. `limits` are any `above` and `below` of a weighted score.
    """

    cases: xr.Dataset
    dims: Sequence[Hashable]
    climate_by: By = None
    of_means: bool = False
    limits: Mapping[str, Any] = field(default_factory=dict)
    _fitted: dict[str, Recorded] = field(default_factory=dict, init=False, repr=False)

    def __post_init__(self) -> None:
        if self.climate_by is not None and Origin.of(self._observed).is_given:
            raise ValueError(
                "climate_by= fits the climate to the verified cases, and climate= gives another. "
                "Leave out one of them."
            )

    @cached_property
    def has_odds(self) -> bool:
        """Probabilities that were issued for the quantiles of a normal period have its odds."""
        fixed_rates = self._fixed_rates
        if self.climate_by is not None or fixed_rates is None or not fixed_rates.of_quantiles:
            return False
        is_issued = not has_own_threshold(self.cases["forecast"])
        return is_issued and self._fixed_share < 0.99 and follows_calendar(self._dates, fixed_rates)

    @cached_property
    def record(self) -> Record | None:
        """The observations that it is fitted to, unless the cases' own `strata` serve."""
        if self.has_odds or (self.climate_by is not None and not self.of_means):
            return None
        if self._fixed_share < 0.5 and (record := self._of_other_years) is not None:
            return record
        if self._fixed_rates is not None and not self.of_means:
            return None
        return self._of_verified(self._observed)

    @cached_property
    def strata(self) -> list[Any]:
        """The labels, such as months, that each get a climate of their own at each place."""
        if self.climate_by is not None:
            return as_list(self.climate_by)
        if self.record is not None and self.coverage is not None:
            return self.coverage.calendar.names
        return [] if self.has_odds else suited_strata(self.cases, self._step)

    @cached_property
    def coverage(self) -> Coverage | None:
        """Which cases have it. All do if the user names the strata, or no years can be told."""
        if self.has_odds or (self.climate_by is not None and self.record is None):
            return None
        observed = self._observed
        record = self.record
        if record is None:
            raw = Origin.of(observed).raw
            raw = raw if raw is None else at_labels_of(observed, raw)
            observed = observed if raw is None else raw
            record = self._of_verified(observed)
        if record is None:
            return None
        parts = None
        if self._fixed_rates is not None and record.kind == "verified":
            parts = parts_for_fixed_rates(self._dates, self._fixed_rates)
        calendar = Calendar.of(record, observed, parts, self._years_that_depend)
        centred = 0.0
        if self._fixed_rates is not None and record.kind == "verified":
            sizes = {self._step: self.cases.sizes[self._step]}
            centred = self._fixed_rates.share(self.cases, sizes, calendar.of_cases)
        return Coverage(record, calendar, observed, self._step, centred)

    @property
    def left_out(self) -> LeftOut:
        return LeftOut() if self.coverage is None else self.coverage.left_out

    def for_means(self) -> "Climate":
        """Return the climate that errors are held against, which is often the same."""
        is_mean_alone = Origin.of(self._observed).is_given and self._is_mean_alone
        if self.record is None or is_mean_alone or self.limits:
            return replace(self, of_means=True, limits={})
        return self

    def means(self) -> Recorded:
        """Return the mean at each case. One that has no climate has the stratum -1."""
        if self.record is None or self.coverage is None or self.left_out.is_all:
            raise ValueError(
                f"The observed {self._observed.attrs.get('long_name', 'values')} have no climate, "
                f"which takes two years at the same time of year. Pass {SUPPLY}."
            )
        fitted = self.coverage.means
        return replace(
            fitted, entries=replace(fitted.entries, codes=self.coverage.calendar.of_cases)
        )

    def fitted(self, score: Score) -> Recorded | None:
        """Return the climate of a score, unless that is to fit its own in the `strata`."""
        if score.name not in self._fitted and (made := self._fit(score)) is not None:
            self._fitted[score.name] = kept_if_small(made)
        return self._fitted.get(score.name)

    @property
    def source(self) -> str:
        """Say in a few words where it comes from."""
        if self.has_odds:
            return "the normal period"
        if self.climate_by is not None or self.coverage is None:
            return "the verified cases"
        return str(self.coverage.record)

    @property
    def parts(self) -> list[str]:
        """The parts of the date, or other labels, that its strata go by."""
        return [str(getattr(name, "name", name)).rpartition(".")[2] for name in self.strata]

    @property
    def knows(self) -> str:
        return joined(["place", *self.parts]).replace("dayofyear", "day of the year")

    @property
    def remark(self) -> str | None:
        """Say which cases have no climate, and what would give them one."""
        left_out = self.left_out
        if not left_out.cases:
            return None
        if left_out.is_all:
            return self.lack("No skill is claimed")
        places = f", and so {counted(left_out.places, 'place')} wholly" if left_out.places else ""
        return (
            f"The skill leaves out {left_out.cases:,} of {left_out.of_cases:,} observed cases"
            f"{places}, as {self.source} lack a second year there at that time of year. "
            f"{self._supply}"
        )

    def lack(self, effect: str) -> str:
        """Say that no case has a climate, beginning with the `effect` of that."""
        return (
            f"{effect}, as a climate needs two years at the same time of year, and {self.source} "
            f"have none. {self._supply}"
        )

    @property
    def _supply(self) -> str:
        if self._fixed_rates is not None and self._fixed_share >= 0.5:
            return (
                "Quantiles and anomalies of these cases have no other years. To take those of a "
                "longer record, pass it as climate=."
            )
        if Origin.of(self._observed).is_given and not self.of_means and self._is_mean_alone:
            return (
                "climate= has only means, which serve for the errors. Give it their standard "
                "deviations or quantiles, or observations of other years."
            )
        return f"Pass {SUPPLY}."

    @property
    def _step(self) -> Hashable:
        return self.dims[-1]

    @property
    def _observed(self) -> xr.DataArray:
        return self.cases["observed"]

    @cached_property
    def _dates(self) -> xr.DataArray:
        return dates_along(self.cases, self._step)

    @cached_property
    def _fixed_rates(self) -> FixedRates | None:
        return FixedRates.of(self._observed)

    @cached_property
    def _fixed_share(self) -> float:
        if self._fixed_rates is None:
            return 0.0
        return self._fixed_rates.share(
            self.cases, {dim: self.cases.sizes[dim] for dim in self.dims}
        )

    @cached_property
    def _is_mean_alone(self) -> bool:
        source = Origin.of(self._observed).source
        record = None if source is None else source.record(by_start=False)
        return record is not None and record.kind == "mean"

    @cached_property
    def _of_other_years(self) -> Record | None:
        fields = [x for x in self.limits.values() if isinstance(x, xr.DataArray | xr.Dataset)]
        if any(self._step in limit.dims for limit in fields):
            return None
        origin = Origin.of(self._observed)
        if origin.is_given and self._is_mean_alone and not self.of_means:
            origin = origin.without_climate()
        return origin.record(self._observed, by_start=bool(fields))

    def _of_verified(self, observed: xr.DataArray) -> Record | None:
        """Cases with no dates or years, or with those of a reforecast, make no record."""
        has_years = roles.is_dates_or_years(self._dates.variable) and "hdate" not in self.dims
        if not has_years or self._step not in observed.dims:
            return None
        return Record(observed, self._step, "verified", by_start=True)

    @cached_property
    def _years_that_depend(self) -> int:
        """On each side of a case, as the suited variance or the overlap of periods has it."""
        times = self._dates.variable
        overlapping = max(round(self._observed.attrs.get(LONGEST, 0) / YEAR) - 1, 0)
        if not a_year_apart(times) or suited_variance(self._observed, times).value != "serial":
            return overlapping
        return max(overlapping, Dependence("serial").memory(times.size))

    def _fit(self, score: Score) -> Recorded | None:
        own = {name: value for name, value in self.limits.items() if name in score.own_options}
        if self.has_odds:
            with held_back():
                sample = score.terms(Call.on(self.cases, self.dims, {})).request.sample
            return Recorded.of_odds(sample.fixed_rates.rates) if sample.fixed_rates else None
        if self.record is None or self.coverage is None or self.left_out.is_all:
            return None
        # The observations stand in for the forecast, so that the score prepares them as its own.
        observed = self.coverage.usable
        observed.attrs = {
            k: v for k, v in observed.attrs.items() if not k.startswith("climatology")
        }
        forecast = (
            observed if score.of_events else observed.rename("forecast").expand_dims("member")
        )
        with held_back():
            sample = score.terms(
                Call(forecast, observed, self.record.dim, {}), **own
            ).request.sample
        alone = replace(
            sample, pairs=tuple((y, y) for _, y in sample.pairs), member_dims=(), added=()
        )
        return Recorded.fitted(alone, self.coverage.calendar)
