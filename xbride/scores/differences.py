"""The paired difference of two systems in any score, and its test.

`compare` and the scorecard both give their tables to `Differences`.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from xbride._kernels.components import REL, RES, component_influence
from xbride._kernels.influence import total_weight
from xbride.core import components
from xbride.inference.cases.systems import NOISE, OTHER_SIZE
from xbride.inference.statistics import intervals
from xbride.inference.statistics.dependence import SamplingVariance
from xbride.inference.statistics.episodes import episodes, limited_to, on_base_rate
from xbride.inference.statistics.estimates import Estimate
from xbride.inference.statistics.jackknife import jackknife_influence, unbiased_variance
from xbride.inference.statistics.quantities import Quantity
from xbride.inference.statistics.statistic import (
    Results,
    Statistic,
    Tables,
    cases_in,
    effective_total,
    residual_variance,
    second_pass,
    side_by_side,
    stacked,
    with_variance,
)
from xbride.scores.score import Measure, Score

TAIL = 0.01  # of p-values. Above it the t-test holds its level for any two ensembles
LARGEST = {"rel": 1.0, "res": 0.25}  # that a difference of the Brier score's components can be


def quantities_of(score: Score) -> dict[str, Quantity]:
    """Declare the results of a comparison by this score."""
    declared = {
        "skill": Quantity("skill against the reference", neutral=0),
        "skill_fair": Quantity("fair skill against the reference", neutral=0),
        "rel_diff": Quantity("reliability difference", neutral=0, gains=False),
        "res_diff": Quantity("resolution difference", neutral=0),
    }
    for measure in score.measures:
        quantity = score.quantities[measure.name]
        text = f"{score.name_of(measure)} difference"
        plain = Quantity(text, quantity.units, neutral=0, gains=measure.better == "higher")
        declared[f"{measure.name}_diff"] = plain
        declared[f"{measure.name}_fair_diff"] = replace(plain, long_name=f"fair {text}")
    return declared


def goes_by_fair_scores(members: Any, of_reference: Any) -> Any:
    """Say where plain scores would favour the larger ensemble. A single value has no fair score."""
    return (members != of_reference) & (members != 1) & (of_reference != 1)


class _Compared(NamedTuple):
    """One measure, plain or fair, as each of the two systems estimates it."""

    measure: Measure
    is_fair: bool
    system: Estimate
    reference: Estimate

    @property
    def ending(self) -> str:
        return "_fair" if self.is_fair else ""


@dataclass(frozen=True)
class Differences:
    """The statistic of one system's tables, followed by its reference's.

    The first has `count` tables. If it is `guarded`, the last table is their `MemberNoise`. Each
    measure has three groups of series: its difference; the difference that is tested, which for a
    root is that of the squares; and for the skill, the reference's own estimate. If the
    measures rest `on_episodes`, the last series is the base rate.
    """

    measures: tuple[Measure, ...]
    headline: str | None
    statistics: tuple[Statistic, Statistic]
    count: int
    confidence: float | None
    fair: bool
    guarded: bool = False
    on_episodes: bool = False

    def influence(self, tables: Tables) -> list[np.ndarray]:
        parts = []
        for compared in self._compared(tables):
            ours, theirs = compared.system, compared.reference
            if compared.measure.root:
                parts.append(self._minus(ours.root(), theirs.root(), tables))
            parts.append(self._minus(ours, theirs, tables))
            if self._has_skill(compared, tables):
                parts.append(self._minus(Estimate(ours.value, {}), theirs, tables))
        if self.on_episodes:
            parts.append([on_base_rate(tables[0]), *[None] * (len(tables) - 1)])
        return side_by_side(parts, tables)

    def finalize(self, tables: Tables, sampling: SamplingVariance | None) -> Results:
        sampling = second_pass(sampling)
        if self.on_episodes:
            sampling = limited_to(episodes(tables[0], sampling.variance[..., -1]), sampling)
        results: Results = {}
        first = 0
        for compared in self._compared(tables):
            width = next(iter(compared.system.influences.values())).shape[-1]
            count = width * (1 + compared.measure.root + self._has_skill(compared, tables))
            results |= self._results(compared, tables, sampling.of(slice(first, first + count)))
            first += count
        return results | {"n": cases_in(tables[0])}

    def _compared(self, tables: Tables) -> Iterator[_Compared]:
        sides = tables[: self.count], tables[self.count : len(tables) - self.guarded]
        for measure in self.measures:
            for is_fair, estimate in enumerate([measure.estimate, measure.fair]):
                if estimate is not None and (self.fair or not is_fair):
                    system, reference = map(estimate, self.statistics, sides)
                    yield _Compared(measure, bool(is_fair), system, reference)

    def _has_skill(self, compared: _Compared, tables: Tables) -> bool:
        measure = compared.measure
        is_one_number = compared.system.value.ndim == tables[0].ndim - 3
        return measure.name == self.headline and measure.better is not None and is_one_number

    def _minus(self, ours: Estimate, theirs: Estimate, tables: Tables) -> list[np.ndarray | None]:
        negated = {self.count + i: -influence for i, influence in theirs.influences.items()}
        return [(ours.influences | negated).get(i) for i in range(len(tables))]

    def _results(self, compared: _Compared, tables: Tables, sampling: SamplingVariance) -> Results:
        measure = compared.measure
        ours, theirs = compared.system, compared.reference
        noise = np.zeros(())
        if compared.is_fair and self.guarded:
            guard = tables[-1][..., 0, 0, :]
            fair = tables[self.count - 1]
            ours = ours._replace(value=np.where(guard[..., OTHER_SIZE] > 0, np.nan, ours.value))
            noise = guard[..., NOISE] / total_weight(fair) / effective_total(fair)
        tested = ours.value - theirs.value
        difference = ours.root().value - theirs.root().value if measure.root else tested
        if tested.ndim > sampling.dof.ndim:  # one series for each level
            variance = of_tested = sampling.variance
            dof = sampling.dof[..., None]
        else:
            variance = sampling.variance[..., 0]
            of_tested = sampling.variance[..., int(measure.root)]
            dof = sampling.dof

        of_fit = np.zeros(())
        if measure.better is not None and np.any(sampling.of_fit):
            shortfall = ours.value - (measure.better == "higher")
            of_fit = np.expand_dims(sampling.of_fit, tuple(range(sampling.dof.ndim, tested.ndim)))
            of_fit = of_fit * shortfall**2
            of_tested = of_tested + of_fit
            variance = variance + (of_fit / (4 * shortfall) if measure.root else of_fit)

        name = f"{measure.name}{compared.ending}_diff"
        results = with_variance(name, difference, variance)
        pvalue = results[f"{name}_pvalue"] = _pvalue(tested, of_tested, dof, noise)
        if self.confidence is not None:
            t = intervals.critical_value(self.confidence, dof)
            limits = intervals.symmetric(difference, results[f"{name}_var"], t)
            largest = np.inf if compared.is_fair else measure.largest
            results[f"{name}_lower"], results[f"{name}_upper"] = np.clip(limits, -largest, largest)
        if not self._has_skill(compared, tables):
            return results

        # The skill is one less the ratio of the two distances from a perfect score.
        best = 0 if measure.better == "lower" else 1
        shortfall = theirs.value - best
        skill = np.where(np.abs(shortfall) > 0, -tested / shortfall, np.nan)
        skill = np.where((shortfall < 0) & (best == 0), np.nan, skill)
        variance = residual_variance(skill, sampling, int(measure.root), int(measure.root) + 1)
        name = f"skill{compared.ending}"
        results |= with_variance(name, skill, (variance + of_fit) / shortfall**2)
        # No skill and no difference in the score are one hypothesis, so they share one test.
        results[f"{name}_pvalue"] = np.where(np.isnan(skill), np.nan, pvalue)
        if self.confidence is not None:
            limits = intervals.for_skill(skill, results[f"{name}_var"], t)
            results[f"{name}_lower"], results[f"{name}_upper"] = limits
        return results


def _pvalue(
    difference: np.ndarray, variance: np.ndarray, dof: np.ndarray, noise: np.ndarray
) -> np.ndarray:
    """Test a difference by Student's t, with a guard in the tail.

    A few members that happen to make no large error look both better and steady. So a p-value in
    the `TAIL` must also hold against the `noise` that drawing the members alone would give.
    """
    from scipy.special import erfc

    pvalue = intervals.two_sided_pvalue(difference, variance, dof)
    by_noise = np.where(noise > 0, erfc(np.abs(difference) / np.sqrt(2 * noise)), 0)
    return np.maximum(pvalue, np.minimum(by_noise, TAIL))


@dataclass(frozen=True)
class WithComponents:
    """Adds the differences of the Brier score's reliability and resolution.

    The inner series are followed by each estimator's two, and then by the two of the jackknife.
    """

    inner: Differences
    estimators: tuple[str, ...]

    def influence(self, tables: Tables) -> list[np.ndarray]:
        of_components: list[np.ndarray | None] = [None] * len(tables)
        for position, sign in ((0, 1), (self.inner.count, -1)):
            table = tables[position]
            series = [component_influence(table, name)[..., [REL, RES]] for name in self.estimators]
            of_components[position] = sign * np.concatenate(
                [*series, jackknife_influence(table)], -1
            )
        return side_by_side([self.inner.influence(tables), of_components], tables)

    def finalize(self, tables: Tables, sampling: SamplingVariance | None) -> Results:
        sampling = second_pass(sampling)
        added = 2 * len(self.estimators) + 2
        shared = self.inner.finalize(tables, sampling.of(slice(-added)))
        *variances, of_jackknife = np.split(sampling.variance[..., -added:], added // 2, -1)
        by_estimator = {
            estimator: [components(tables[i], estimator) for i in (0, self.inner.count)]
            for estimator in {"traditional", "corrected", *self.estimators}
        }
        results = [dict(shared) for _ in self.estimators]
        for i, name in enumerate(LARGEST):
            # The test is of population values, so it takes the corrected difference. The
            # traditional one would favour the forecast that fills fewer bins, as a climatology
            # does.
            ours, theirs = (each[name] for each in by_estimator["corrected"])
            squares = np.add(*(each[name] for each in by_estimator["traditional"]))
            of_tested = unbiased_variance(of_jackknife[..., i], squares - ours - theirs, squares)
            pvalue = intervals.two_sided_pvalue(ours - theirs, of_tested, sampling.dof)
            for result, estimator, variance in zip(
                results, self.estimators, variances, strict=True
            ):
                system, reference = by_estimator[estimator]
                difference = system[name] - reference[name]
                result |= with_variance(f"{name}_diff", difference, variance[..., i])
                result[f"{name}_diff_pvalue"] = pvalue
                if self.inner.confidence is not None:
                    t = intervals.critical_value(self.inner.confidence, sampling.dof)
                    lower, upper = intervals.symmetric(ours - theirs, of_tested, t)
                    limits = np.minimum(lower, difference), np.maximum(upper, difference)
                    lower, upper = np.clip(limits, -LARGEST[name], LARGEST[name])
                    result |= {f"{name}_diff_lower": lower, f"{name}_diff_upper": upper}
        return stacked(results)
