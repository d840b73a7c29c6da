"""A score as one record, which every front looks up.

A score turns blocks of cases into *terms* whose sums add, and a *statistic* turns those sums into
results. Its *measures* are the results by which two systems are compared. Everything else follows
from these: variances, `--score`, `compare`, scorecards, figures and the report's charts.
"""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr

from xbride._engine.plans import Plan
from xbride.inference.cases.call import Call
from xbride.inference.cases.options import checked_confidence
from xbride.inference.cases.readers import WHOLE_RANGE
from xbride.inference.cases.request import Request
from xbride.inference.estimation import Estimation
from xbride.inference.statistics.estimates import Estimator
from xbride.inference.statistics.quantities import Quantities
from xbride.inference.statistics.statistic import Parameters, Statistic


@dataclass(frozen=True)
class Terms:
    """One forecast's cases, with the reader that makes a score's tables of them.

    The result records the `attrs`, and gets the `coords` that label the `levels`.
    """

    request: Request
    edges: np.ndarray = field(default_factory=WHOLE_RANGE.copy)
    levels: tuple[float, ...] = ()
    attrs: Mapping[str, Any] = field(default_factory=dict)
    coords: Mapping[str, Any] = field(default_factory=dict)

    def parameters(self, confidence: float | None = None, **others: Any) -> Parameters:
        return Parameters(
            edges=self.edges,
            levels=self.levels,
            confidence=checked_confidence(confidence),
            thresholds=len(self.request.sample.pairs),
            independent=self.request.is_independent,
            **others,
        )


@dataclass(frozen=True)
class Measure:
    """A result by which two systems are compared.

    It is `better` when lower, with a best value of 0; or when higher, with a best value of 1; or
    neither, as a bias is. `fair` estimates its twin `<name>_fair`, which does not depend on the
    size of the ensemble. With `root`, the result is the root of the estimate, as the RMSE is.
    """

    name: str
    title: str
    estimate: Estimator
    better: Literal["lower", "higher"] | None = "lower"
    fair: Estimator | None = None
    root: bool = False
    largest: float = np.inf  # that a difference can be
    on_card: bool = True


class Flag(NamedTuple):
    """How the commands offer an option of a score. It takes numbers, or with `is_single` one."""

    option: str
    metavar: str
    help: str
    is_single: bool = False


@dataclass(frozen=True, kw_only=True)
class Score:
    """Everything that the fronts need to know of one score.

    Attributes:
        name: What `--score` and `scores=` call it.
        of_events: Whether it takes probabilities and outcomes, or else forecasts of values.
        quantities: The long name, the units and the kind of interval of each result.
        terms: Makes `Terms` of a `Call`. Its keywords are the score's own options.
        statistic: Makes the statistic that reads the tables of those terms.
        measures: What two systems are compared by.
        tables: The names under which a tally stores the tables. A binned one ends in "_bins".
        along: The dimension of the results that have a last axis.
        headline: The measure that `skill` is of, if not the first.
        details: Further results that a scorecard holds.
        printed: Further tables of results that a summary prints.
        mapped: What a figure shows unasked, if not the measures.
        from_sums: Whether the sums alone give the variances for independent cases.
        skill: The name of its skill score, if it can be held against a climate.
        components: Its reliability, resolution and uncertainty, as a verdict shows them.
        sums_thresholds: Whether it is a sum over the events' thresholds.
        rests_on_episodes: Whether it is a ratio to the events, which its first table counts.
        needs_climate: Whether its terms are of the departures from the climate's mean.
        needs_neighbours: Whether a point's result depends on those around it.
        finding: Gives sentences for the verdict, from one event's result for the whole area.
        flags: Those of its own options that the commands offer.
        planner: Stands in for `plan`, where a score has estimators or climates to set up.
    """

    name: str
    of_events: bool
    quantities: Quantities
    terms: Callable[..., Terms]
    statistic: Callable[[Parameters], Statistic]
    measures: tuple[Measure, ...]
    tables: tuple[str, ...]
    along: str = "estimator"
    headline: str | None = None
    details: tuple[str, ...] = ()
    printed: tuple[tuple[str, ...], ...] = ()
    mapped: tuple[str, ...] = ()
    from_sums: bool = False
    skill: str | None = None
    components: tuple[str, ...] = ()
    sums_thresholds: bool = False
    rests_on_episodes: bool = False
    needs_climate: bool = False
    needs_neighbours: bool = False
    finding: Callable[[xr.Dataset], list[str]] | None = None
    flags: tuple[Flag, ...] = ()
    planner: Callable[..., Plan[xr.Dataset]] | None = None

    @property
    def main(self) -> Measure:
        return next(measure for measure in self.measures if self.headline in (None, measure.name))

    def shown_components(self, result: xr.Dataset, as_estimated: bool) -> list[str]:
        """Return the `components` that a result has, or with `as_estimated` its estimator's own."""
        shown = []
        for plain, usual in zip(("rel", "res", "unc"), self.components, strict=False):
            names = (plain, usual) if as_estimated else (usual, plain)
            shown += [name for name in names if name in result][:1]
        return shown

    def name_of(self, measure: Measure) -> str:
        """Return what a sentence calls a measure: its acronym, or else its long name."""
        return measure.title if measure.title.isupper() else self.quantities[measure.name].long_name

    @property
    def own_options(self) -> set[str]:
        """The options that decide its terms, such as `bins` or `levels`."""
        return _keywords(self.terms)

    @property
    def options(self) -> set[str]:
        """All options of `plan`."""
        of_planner = set() if self.planner is None else _keywords(self.planner)
        return {"confidence", *self.own_options, *of_planner}

    def plan(self, call: Call, **options: Any) -> Plan[xr.Dataset]:
        """Plan the score's results at each point, with their variances."""
        if self.planner is not None:
            return self.planner(call, **options)
        confidence = options.pop("confidence", None)
        return self.plan_of(self.terms(call, **options), confidence)

    def plan_of(self, terms: Terms, confidence: float | None) -> Plan[xr.Dataset]:
        statistic = self.statistic(terms.parameters(confidence))
        request = terms.request
        estimation = Estimation(
            statistic, request.dependence, terms.edges, self.along, self.from_sums
        )
        attrs = {**terms.attrs, "confidence": confidence}
        return request.result(estimation, self.name, self.quantities, attrs, terms.coords)


def _keywords(function: Callable[..., Any]) -> set[str]:
    parameters = inspect.signature(function).parameters.values()
    return {each.name for each in parameters if each.kind is each.KEYWORD_ONLY}
