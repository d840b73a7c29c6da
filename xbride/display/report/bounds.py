"""An estimate's ordinary limits, and the stricter ones that many verdicts at once need."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from xbride.inference.statistics.dependence import automatic_bandwidth, automatic_block_length
from xbride.inference.statistics.intervals import stretched
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.areas import areas
from xbride.meaning.conventions.titles import Leads
from xbride.scores.false_discoveries import marks

# Two-sided chances that the sentences about one quantity go wrong anywhere in a report. Most of the
# 5% goes to the two that matter most. benchmarks/placebo_findings.py counts the total.
ERROR_RATE = 0.005
RATE_OF_SKILL = 0.04  # of which only the side above zero is used
RATE_OF_COMPARISON = 0.01

# Of the points, if they alone are to carry a sentence. The far tail of one short record's test
# cannot be trusted.
FEWEST_STANDING_OUT = 0.05


class Bounds(NamedTuple):
    """An estimate at each lead, with its limits."""

    value: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    @property
    def known(self) -> np.ndarray:
        return np.isfinite(self.lower) & np.isfinite(self.upper)


@dataclass(frozen=True)
class Reading:
    """One view of a result, such as one threshold, among so many `views` that are spoken of.

    Its strict limits hold for all the leads and views at once.
    """

    result: xr.Dataset
    steps: int
    views: int

    @property
    def lead(self) -> Hashable | None:
        return roles.find_dim(self.result, roles.LEAD)

    @property
    def places(self) -> list[Hashable]:
        """The dimensions of maps."""
        return [dim for dim in self.result["n"].dims if dim != self.lead]

    @property
    def freedom(self) -> np.ndarray:
        """The degrees of freedom of its variances. A lead with fewer cases has fewer."""
        attrs = self.result.attrs
        length = attrs.get("block_length", 1)
        length = automatic_block_length(self.steps) if length == "automatic" else length
        most = attrs.get("bandwidth", self.steps // length - 1)
        if most == "automatic":  # as groups of any length say
            most = automatic_bandwidth(self.steps)
        cases = self.values("n")
        return (most * cases / max(1, cases.max())).clip(1)

    @property
    def error_rate(self) -> float:
        """Of one lead (Bonferroni)."""
        return ERROR_RATE / (self.views * self.result.sizes.get(self.lead, 1))

    @property
    def leads(self) -> Leads | None:
        """None if there is only one, which needs no naming."""
        several = self.result.sizes.get(self.lead, 1) > 1
        return Leads.of(self.result[self.lead]) if several else None

    def values(self, name: str) -> np.ndarray:
        """By lead. NaN if the result has no such variable."""
        return np.ravel(self.result[name] if name in self.result else self.result["n"] * np.nan)

    def units(self, name: str) -> str | None:
        return self.result[name].attrs.get("units") if name in self.result else None

    def ordinary(self, name: str) -> Bounds:
        return Bounds(*(self.values(name + end) for end in ("", "_lower", "_upper")))

    def strict(self, name: str) -> Bounds:
        return self._stretched(*self.ordinary(name))

    def strict_skill(self, name: str) -> Bounds:
        on_its_scale = self._stretched(*map(_log_skill, self.ordinary(name)))
        return Bounds(*(-np.expm1(-values) for values in on_its_scale))

    def beyond_zero(self, name: str, sign: int, rate_of_run: float) -> np.ndarray:
        """The leads at which a skill surely has this `sign`.

        An unbroken run from the first lead needs no allowance for the number of leads, as it ends
        with the first that fails. So it is tested at a rate of its own.
        """
        pvalues = np.where(sign * self.values(name) > 0, self.values(f"{name}_pvalue"), 1)
        in_run = np.logical_and.accumulate(pvalues < rate_of_run / self.views)
        return in_run | (pvalues < self.error_rate)

    def strict_square(self, name: str) -> Bounds:
        """Of a component, whose interval is symmetric in its root whatever the estimator."""
        value, *limits = self.ordinary(name)
        lower, upper = np.sqrt(np.maximum(limits, 0))
        roots = self._stretched((lower + upper) / 2, lower, upper)
        return Bounds(value, np.maximum(roots.lower, 0) ** 2, roots.upper**2)

    def shares(self, name: str, sign: int, somewhere: np.ndarray) -> np.ndarray:
        """Of maps: by lead, the part of the area that is marked with this `sign`.

        It is zero unless that sign is known to be `somewhere`, or enough points stand out at the
        findings' stricter rate too.
        """
        places = self.places
        standing_out = marks(self.result, [name], self.error_rate, places)[name] == sign
        tests = self.result[f"{name}_pvalue"].count(places)
        enough = FEWEST_STANDING_OUT * tests < standing_out.sum(places)
        marked = marks(self.result, [name], family=places)[name] == sign
        weights = areas(self.result).weights
        tested = self.result[name].notnull() * (1 if weights is None else weights)
        share = (tested * marked).sum(places) / tested.sum(places).clip(1e-30)
        return np.where(somewhere | np.ravel(enough), np.ravel(share), 0)

    def _stretched(self, centre: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> Bounds:
        confidence = self.result.attrs["confidence"]
        limits = stretched(centre, (lower, upper), confidence, self.error_rate, self.freedom)
        return Bounds(centre, *limits)


def _log_skill(skill: np.ndarray) -> np.ndarray:
    """The scale of a skill's interval: the logarithm of the ratio of scores, with the same sign."""
    return -np.log(np.maximum(1 - skill, 1e-12))
