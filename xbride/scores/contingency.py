"""The scores of a warning that is given when the probability exceeds a cutoff."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from xbride._kernels.influence import mean_influence
from xbride.inference.cases.call import Call
from xbride.inference.cases.readers import WHOLE_RANGE
from xbride.inference.statistics import intervals
from xbride.inference.statistics.dependence import SamplingVariance
from xbride.inference.statistics.estimates import Estimate
from xbride.inference.statistics.quantities import Quantity
from xbride.inference.statistics.statistic import (
    Parameters,
    Results,
    Statistic,
    Tables,
    cases_in,
    effective_total,
    limits_around,
    with_variance,
)
from xbride.scores.decisions import Levels, checked_levels, shares_by_edge
from xbride.scores.score import Flag, Measure, Score, Terms

CELLS = ("hits", "misses", "false_alarms", "correct_negatives")
QUANTITIES = {
    **{name: Quantity(name.replace("_", " ")) for name in CELLS},
    "pod": Quantity("probability of detection"),
    "far": Quantity("false alarm ratio"),
    "pofd": Quantity("probability of false detection"),
    "csi": Quantity("critical success index"),
    "ets": Quantity("equitable threat score", neutral=0, counts_climate=True),
    "hss": Quantity("Heidke skill score", neutral=0, counts_climate=True),
    "pss": Quantity("Peirce skill score", neutral=0, counts_climate=True),
    "frequency_bias": Quantity("frequency bias", neutral=1, gains=False),
    "sedi": Quantity("symmetric extremal dependence index", neutral=0, counts_climate=True),
}

Cells = Sequence[np.ndarray]  # the shares of the `CELLS`, each (..., cutoff)
STEP = 1e-30  # along the imaginary axis, which gives a formula's slope to full precision


def _ets(h: np.ndarray, m: np.ndarray, f: np.ndarray, c: np.ndarray) -> np.ndarray:
    return (h * c - f * m) / (h * c - f * m + (m + f) * (h + m + f + c))


def _hss(h: np.ndarray, m: np.ndarray, f: np.ndarray, c: np.ndarray) -> np.ndarray:
    return 2 * (h * c - f * m) / ((h + m) * (m + c) + (h + f) * (f + c))


def _sedi(h: np.ndarray, m: np.ndarray, f: np.ndarray, c: np.ndarray) -> np.ndarray:
    return np.log(f * m / (h * c)) / np.log(h * m * f * c / ((h + m) * (f + c)) ** 2)


class Formula(NamedTuple):
    """A score `of` the four cells, and the range of its values."""

    of: Callable[..., np.ndarray]
    lowest: float = 0.0
    highest: float = 1.0

    def value(self, cells: Cells) -> np.ndarray:
        value = self.of(*cells)
        return np.where(np.isfinite(value), value, np.nan)

    def with_changed(self, cells: Cells, cell: int, share: np.ndarray) -> np.ndarray:
        return self.of(*cells[:cell], share, *cells[cell + 1 :])

    def slopes(self, cells: Cells) -> list[np.ndarray]:
        """Return N·ψ of a case in each cell. It is centred, as only the cells' ratios count."""
        undefined = 0 * self.value(cells)
        return [
            self.with_changed(cells, i, share + STEP * 1j).imag / STEP + undefined
            for i, share in enumerate(cells)
        ]

    def interval(self, cells: Cells, cases: np.ndarray, t: np.ndarray) -> intervals.Interval:
        """Move each cell in turn to the limits of its count, and add the effects in quadrature.

        That is the method of variance estimates recovery (Zou and Donner 2008), on the score
        limits of a Poisson count. An empty cell has an upper limit too, so a record with no miss
        still allows for some.
        """
        value = self.value(cells)
        pull = t**2 / cases
        changes = []
        for i, share in enumerate(cells):
            half = np.sqrt(pull * (share + pull / 4))
            for limit in (np.maximum(share + pull / 2 - half, 0), share + pull / 2 + half):
                changes.append(self.with_changed(cells, i, limit) - value)
        lower = value - np.linalg.norm(np.minimum(changes, 0), axis=0)
        upper = value + np.linalg.norm(np.maximum(changes, 0), axis=0)
        return np.maximum(lower, self.lowest), np.minimum(upper, self.highest)


FORMULAS = {
    "pod": Formula(lambda h, m, f, c: h / (h + m)),
    "far": Formula(lambda h, m, f, c: f / (h + f)),
    "pofd": Formula(lambda h, m, f, c: f / (f + c)),
    "csi": Formula(lambda h, m, f, c: h / (h + m + f)),
    "ets": Formula(_ets, lowest=-1 / 3),
    "hss": Formula(_hss, lowest=-1),
    "pss": Formula(lambda h, m, f, c: h / (h + m) - f / (f + c), lowest=-1),
    "frequency_bias": Formula(lambda h, m, f, c: (h + f) / (h + m), highest=np.inf),
    "sedi": Formula(_sedi, lowest=-1),
}


def terms(call: Call, *, cutoff: Levels = 0.5) -> Terms:
    cutoffs = checked_levels(cutoff, "cutoff")
    about = {"long_name": "cutoff of the probability"}
    labels = ("cutoff", cutoffs, about) if not np.isscalar(cutoff) else ((), cutoffs[0], about)
    edges = np.union1d(WHOLE_RANGE, cutoffs)
    return Terms(call.of_probabilities(), edges, tuple(cutoffs), coords={"cutoff": labels})


@dataclass(frozen=True)
class Contingency:
    """Each of the `FORMULAS` has a series for each cutoff. The cutoffs are among the edges."""

    edges: np.ndarray
    cutoffs: np.ndarray
    confidence: float | None

    @classmethod
    def of(cls, given: Parameters) -> "Contingency":
        return cls(given.edges, np.array(given.levels), given.confidence)

    def estimate(self, name: str, table: np.ndarray) -> Estimate:
        cells = self._cells(table)
        hit, miss, false_alarm, correct_negative = FORMULAS[name].slopes(cells)
        warned = np.stack([false_alarm, hit], -2)[..., None, :, :]
        quiet = np.stack([correct_negative, miss], -2)[..., None, :, :]
        warns = (self.edges[:-1, None] >= self.cutoffs)[:, None, :]
        influence = mean_influence(table, np.where(warns, warned, quiet))
        return Estimate(FORMULAS[name].value(cells), {0: influence})

    def influence(self, tables: Tables) -> list[np.ndarray]:
        estimates = (self.estimate(name, tables[0]) for name in FORMULAS)
        return [np.concatenate([each.influences[0] for each in estimates], -1)]

    def finalize(self, tables: Tables, sampling: SamplingVariance | None) -> Results:
        (table,) = tables
        n = cases_in(table)
        cells = self._cells(table)
        cases = np.where(n > 1, effective_total(table), np.nan)[..., None]
        independent = np.array([_variance(each, cells) / cases for each in FORMULAS.values()])
        variances = independent
        if sampling is not None:
            variances = np.array(np.split(sampling.variance, len(FORMULAS), -1))

        results = {
            name: np.nan_to_num(n[..., None] * share)
            for name, share in zip(CELLS, cells, strict=True)
        }
        for (name, formula), variance in zip(FORMULAS.items(), variances, strict=True):
            results |= with_variance(name, formula.value(cells), variance)
        if self.confidence is None:
            return results | {"n": n}

        dof = np.where(n > 1, n - 1, np.nan) if sampling is None else sampling.dof
        t = intervals.critical_value(self.confidence, dof)[..., None]
        equivalent = cases / _design_effects(variances, independent)
        for (name, formula), its_cases in zip(FORMULAS.items(), equivalent, strict=True):
            results |= limits_around(name, results[name], formula.interval(cells, its_cases, t))
        return results | {"n": n}

    def _cells(self, table: np.ndarray) -> Cells:
        at = np.searchsorted(self.edges, self.cutoffs)
        quiet, warned = (shares[..., at] for shares in shares_by_edge(table))
        return warned[..., 1, :], quiet[..., 1, :], warned[..., 0, :], quiet[..., 0, :]


def _variance(formula: Formula, cells: Cells) -> np.ndarray:
    """Return N times the variance for independent cases."""
    return np.sum(np.multiply(cells, np.square(formula.slopes(cells))), axis=0)


def _design_effects(variances: np.ndarray, independent: np.ndarray) -> np.ndarray:
    """Return how many cases count as one, for each score along the first axis.

    A score with a cell that is empty may show no variance. It takes the largest of the others'.
    """
    effects = np.where(independent > 1e-24, variances / independent, np.nan)
    return np.fmax(np.where(np.isnan(effects), np.fmax.reduce(effects), effects), 1)


@dataclass(frozen=True)
class _Score:
    name: str

    def __call__(self, statistic: Statistic, tables: Tables) -> Estimate:
        return cast(Contingency, statistic).estimate(self.name, tables[0])


CONTINGENCY = Score(
    name="contingency",
    of_events=True,
    quantities=QUANTITIES,
    terms=terms,
    statistic=Contingency.of,
    measures=(
        Measure("pod", "POD", _Score("pod"), better="higher", largest=1),
        Measure("far", "FAR", _Score("far"), largest=1),
        Measure("csi", "CSI", _Score("csi"), better="higher", largest=1),
        Measure("ets", "ETS", _Score("ets"), better="higher"),
        Measure("frequency_bias", "frequency bias", _Score("frequency_bias"), better=None),
        Measure("pofd", "POFD", _Score("pofd"), largest=1, on_card=False),
        Measure("hss", "HSS", _Score("hss"), better="higher", on_card=False),
        Measure("pss", "PSS", _Score("pss"), better="higher", on_card=False),
        Measure("sedi", "SEDI", _Score("sedi"), better="higher", on_card=False),
    ),
    tables=("contingency_bins",),
    along="cutoff",
    headline="ets",
    details=CELLS,
    printed=(("pofd", "hss", "pss", "sedi"),),
    mapped=("pod", "far", "ets"),
    from_sums=True,
    rests_on_episodes=True,
    flags=(Flag("cutoff", "P", "The probabilities above which to warn.  [default: 0.5]"),),
)
