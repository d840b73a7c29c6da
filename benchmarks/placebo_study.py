"""Whether a forecast with no skill is given none, by the route and options that the manual advises.

Usage: python benchmarks/placebo_study.py [TRIALS] [PART ...], with the parts in `PARTS`.
A new score joins by adding its truths to `skills` and its call to `_scored`.
"""

import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from coverage_study import SEED, table
from placebos import DECADAL, MONTHLY, RAIN, SEASONAL, TEMPERATURE, Placebo, Record
from scipy.special import ndtri

import xbride

BATCH_VALUES = 4e7  # of members that are simulated at once
PLACES = ["lat", "lon"]
TERCILES = [1 / 3, 2 / 3]
COST_LOSS = [0.1, 0.33, 0.7]
FIXED = [0.43, 1.0]  # thresholds of the weather. As rain they are 0.4 and 3.2 mm


def _placebos(record: Record, sizes: tuple[int, ...] = (10,)) -> list[Placebo]:
    seasons = record.cycle > 0
    found = [Placebo("noise", record, size) for size in sizes]
    found.append(Placebo("the constant climate", record))
    if seasons:
        found.append(Placebo("the season only", record, sizes[0], seasons=True))
    found += [Placebo("perfect, r = 0.3", record, size, 0.3, seasons) for size in sizes]
    found.append(Placebo("perfect, r = 0.7", record, sizes[0], 0.7, seasons))
    found.append(Placebo("calibrated, r = 0.7", record, 0, 0.7, seasons))
    return found


PLACEBOS = [
    *_placebos(SEASONAL, (10, 51)),
    *_placebos(MONTHLY),
    *_placebos(DECADAL),
    *_placebos(TEMPERATURE),
    *_placebos(RAIN),
]


@dataclass(frozen=True)
class Advice:
    """What docs/choosing.md advises for a record, and the report picks."""

    variance: str
    quantile_options: dict[str, Any]
    quantile_strata: list[str]
    fixed_strata: list[str]

    @classmethod
    def of(cls, record: Record) -> "Advice":
        if record.frequency == "D":
            return cls("serial", {"window": 15}, ["init.month"], ["init.pentad"])
        if record.frequency == "MS":
            return cls("serial", {"by": "init.month"}, ["init.month"], ["init.month"])
        return cls("serial" if record.window > 1 else "independent", {}, [], [])


@dataclass(frozen=True)
class Finding:
    """How an estimate and its interval fared. Each but the bias is a share of the trials."""

    bias: float
    covered: float
    wrong: float  # skill was significant where there is none, or had the wrong sign

    @classmethod
    def of(cls, result: xr.Dataset, name: str, truth: float) -> "Finding":
        lower, upper = result[f"{name}_lower"], result[f"{name}_upper"]
        covered = (lower <= truth + 1e-9) & (truth - 1e-9 <= upper)  # NaN covers nothing
        wrong = ((lower > 1e-9) & (truth <= 0)) | ((upper < -1e-9) & (truth >= 0))
        return cls(float(result[name].mean()) - truth, float(covered.mean()), float(wrong.mean()))

    def __str__(self) -> str:
        return f"{self.bias:+.3f}, {100 * self.covered:.0f}, {100 * self.wrong:.0f}"


def trials_of(
    placebo: Placebo, trials: int, side: int, verify: Callable[[xr.Dataset], xr.Dataset]
) -> xr.Dataset:
    """The results of many simulated hindcasts, along `trial`."""
    rng = np.random.default_rng(SEED)
    values = side**2 * placebo.record.steps * max(placebo.members, 4)
    batches = np.array_split(np.arange(trials), np.ceil(trials * values / BATCH_VALUES))
    results = [verify(placebo.simulate(rng, batch.size, side)) for batch in batches]
    return xr.concat(results, "trial", coords="minimal", compat="override")


def how_to_verify(record: Record, pooled: bool) -> dict[str, Any]:
    options = {"variance": Advice.of(record).variance, "dim": "init"}
    if pooled:
        return options | {"dim": ["init", *PLACES], "weights": "coslat"}
    return options


def _thresholds(placebo: Placebo, event: str) -> np.ndarray:
    if event == "terciles":
        return placebo.quantiles(TERCILES)
    return np.broadcast_to(np.array(FIXED)[:, None], (len(FIXED), placebo.record.steps))


def events_of(placebo: Placebo, hindcast: xr.Dataset, event: str) -> xr.Dataset:
    """Along `quantile` or `threshold`. Terciles come from the hindcast itself."""
    record = placebo.record
    if event == "terciles":
        dim, levels = "quantile", TERCILES
        options = {"quantile": levels, **Advice.of(record).quantile_options}
    else:
        dim, levels = "threshold", record.amount(np.array(FIXED)).tolist()
        options = {"threshold": levels}
    if not placebo.members:
        true = xr.DataArray(_thresholds(placebo, event), {dim: levels, "init": record.dates})
        hindcast = hindcast.assign(forecast=placebo.probability(hindcast["known"], true))
        options["kind"] = "probability"
    return hindcast.drop_vars("known").bride.events(**options)


def skills(placebo: Placebo) -> dict[str, float]:
    """The true skill against the climate, by the names that `_scored` gives."""
    fair = {}
    for event in ("terciles", "fixed"):
        thresholds = _thresholds(placebo, event)
        fair[f"{event} bss"] = placebo.fair_skill(thresholds[-1:])
        fair[f"{event} rpss"] = placebo.fair_skill(thresholds)
    if not placebo.members:
        return {f"{name}_climate": skill for name, skill in fair.items()}
    fair["values crpss"] = placebo.fair_crps_skill()
    plain = {f"{name}_climate": placebo.with_its_size(skill) for name, skill in fair.items()}
    return plain | {f"{name}_fair_climate": skill for name, skill in fair.items()}


def _scored(placebo: Placebo, hindcast: xr.Dataset, pooled: bool) -> xr.Dataset:
    advice = Advice.of(placebo.record)
    how = how_to_verify(placebo.record, pooled) | {"confidence": 0.95}
    results = {}
    for event, strata in (("terciles", advice.quantile_strata), ("fixed", advice.fixed_strata)):
        events = events_of(placebo, hindcast, event)
        options = how | {
            "bins": 3,
            "estimator": "corrected",
            "climate_by": [*strata, *PLACES],
            "estimated_thresholds": event == "terciles",
        }
        upper = events.isel(quantile=-1, threshold=-1, missing_dims="ignore")
        results[f"{event} bss"] = upper.bride.decompose(**options)
        results[f"{event} rpss"] = events.bride.rps(**options)
    if placebo.members:
        strata = [*advice.fixed_strata, *PLACES]
        results["values crpss"] = hindcast.bride.crps(climate_by=strata, **how)
    return xr.Dataset(
        {
            f"{key.split()[0]} {name}": values.variable
            for key, result in results.items()
            for name, values in result.items()
            if name.startswith(key.split()[1])
        }
    )


def skill_findings(placebo: Placebo, trials: int, pooled: bool) -> dict[str, Finding]:
    side = placebo.record.side if pooled else 1
    result = trials_of(placebo, trials, side, lambda own: _scored(placebo, own, pooled))
    known = {name: truth for name, truth in skills(placebo).items() if name in result}
    return {name: Finding.of(result, name, truth) for name, truth in known.items()}


def pvalues(placebo: Placebo, trials: int, pooled: bool, small: int = 5) -> xr.Dataset:
    """Of true hypotheses: flat ranks, and equal fair scores for two sizes of one system."""
    how = how_to_verify(placebo.record, pooled)

    def verify(hindcast: xr.Dataset) -> xr.Dataset:
        many = hindcast.isel(member=slice(small, None))
        few = hindcast.isel(member=slice(small))
        found = {"flatness": many.bride.ranks(**how).flatness_pvalue}
        first, second = (events_of(placebo, own, "terciles") for own in (many, few))
        systems = {
            "brier": (first.isel(quantile=-1), second.isel(quantile=-1)),
            "rps": (first, second),
            "crps": (many.forecast, few.forecast),
        }
        for score, (new, old) in systems.items():
            observed = hindcast.observed if score == "crps" else new.observed
            difference = xbride.compare(new, old, observed, score=score, bins=3, **how)
            found[f"{score}_fair_diff"] = difference[f"{score}_fair_diff_pvalue"]
        return xr.Dataset({name: values.variable for name, values in found.items()})

    both = replace(placebo, members=placebo.members + small)
    return trials_of(both, trials, placebo.record.side, verify)


def false_alarms(p: xr.DataArray) -> tuple[float, float, float]:
    """The shares below 0.05 and below 0.001, and of maps in which `fdr` finds something."""
    places = [dim for dim in PLACES if dim in p.dims]
    maps = xbride.fdr(p, dim=places).any(places).mean() if places else np.nan
    return float((p < 0.05).mean()), float((p < 0.001).mean()), float(maps)


def _diagnostic_truths(placebo: Placebo, threshold: float) -> dict[str, float]:
    p, shares = placebo.chances(threshold)
    quiet, events = shares.T
    rate, weight = events.sum(), shares.sum(1)
    truths = {
        "bss": placebo.with_its_size(placebo.fair_skill(np.array([[threshold]]))),
        "auc": events @ (quiet.cumsum() - quiet / 2) / (rate * (1 - rate)),
        "isotonic rel": weight @ (events / weight - p) ** 2,
        "isotonic res": weight @ (events / weight - rate) ** 2,
    }
    for ratio in COST_LOSS:
        expense = ratio * quiet[p > ratio].sum() + (1 - ratio) * events[p <= ratio].sum()
        truths[f"value at {ratio}"] = 1 - expense / min(ratio * (1 - rate), (1 - ratio) * rate)
    return truths


def diagnostic_findings(
    placebo: Placebo, threshold: float, trials: int, pooled: bool
) -> dict[str, Finding]:
    """Of the intervals beside the skill against the climate, for one fixed threshold."""
    how = how_to_verify(placebo.record, pooled) | {"confidence": 0.95}

    def verify(hindcast: xr.Dataset) -> xr.Dataset:
        if not placebo.members:
            hindcast["forecast"] = placebo.probability(hindcast["known"], xr.DataArray(threshold))
        kind = None if placebo.members else "probability"
        events = hindcast.drop_vars("known").bride.events(threshold, kind=kind).bride
        isotonic, value = (
            events.decompose(bins="isotonic", **how),
            events.value(cost_loss=COST_LOSS, **how),
        )
        found = {
            "bss": (events.decompose(bins=3, estimator="corrected", **how), "bss"),
            "auc": (events.roc(curve=False, **how), "auc"),
            "isotonic rel": (isotonic, "rel"),
            "isotonic res": (isotonic, "res"),
            **{f"value at {ratio}": (value.sel(cost_loss=ratio), "value") for ratio in COST_LOSS},
        }
        return xr.Dataset(
            {
                label + end: result[name + end].variable
                for label, (result, name) in found.items()
                for end in ("", "_lower", "_upper")
            }
        )

    result = trials_of(placebo, trials, placebo.record.side if pooled else 1, verify)
    truths = _diagnostic_truths(placebo, threshold)
    return {name: Finding.of(result, name, truth) for name, truth in truths.items()}


def reliability_findings(placebo: Placebo, trials: int, pooled: bool) -> dict[str, Finding]:
    """Of the CRPS's `rel`, by estimator."""
    how, estimators = how_to_verify(placebo.record, pooled), ["traditional", "corrected"]
    result = trials_of(
        placebo,
        trials,
        placebo.record.side if pooled else 1,
        lambda hindcast: hindcast.bride.crps(estimator=estimators, confidence=0.95, **how),
    )
    truth = placebo.crps_reliability()
    return {name: Finding.of(result.sel(estimator=name), "rel", truth) for name in estimators}


def _alarms_in_words(p: xr.DataArray) -> str:
    usual, tail, maps = false_alarms(p)
    text = f"{100 * usual:.1f}, {100 * tail:.2f}"
    return text if np.isnan(maps) else f"{text}, {100 * maps:.0f}"


def calibration_pvalues(placebo: Placebo, trials: int, pooled: bool) -> xr.DataArray:
    """`rel_pvalue` of the true probabilities of a fixed threshold."""
    how = how_to_verify(placebo.record, pooled) | {"bins": 3, "confidence": 0.95}

    def verify(hindcast: xr.Dataset) -> xr.Dataset:
        events = events_of(placebo, hindcast, "fixed").isel(threshold=0)
        return events.bride.decompose(**how)[["rel_pvalue"]]

    return trials_of(placebo, trials, placebo.record.side, verify).rel_pvalue


def skill(trials: int) -> None:
    for pooled in (True, False):
        found = {placebo: skill_findings(placebo, trials, pooled) for placebo in PLACEBOS}
        for suffix in ("_climate", "_fair_climate"):
            scores = ["terciles bss", "terciles rpss", "fixed bss", "fixed rpss", "values crpss"]
            names = [score + suffix for score in scores]
            rows = [
                [placebo, *(findings.get(name, "") for name in names)]
                for placebo, findings in found.items()
                if names[0] in findings
            ]
            table(["pooled" if pooled else "at a point", *names], rows)


def tests(trials: int) -> None:
    def rows() -> Iterator[list[str]]:
        perfect = [own for own in PLACEBOS if own.name == "perfect, r = 0.3"]
        tied = replace(perfect[1], record=replace(SEASONAL, name="24 years of rain", rain=True))
        for placebo in (*perfect[:2], tied, *perfect[2:]):
            for pooled in (False, True):
                cells = map(_alarms_in_words, pvalues(placebo, trials, pooled).values())
                yield [f"{placebo}, pooled" if pooled else str(placebo), *cells]

    table(["p-values", "flatness", "brier_fair_diff", "rps_fair_diff", "crps_fair_diff"], rows())


def calibration(trials: int) -> None:
    def row(placebo: Placebo) -> list[Any]:
        found = (calibration_pvalues(placebo, trials, pooled) for pooled in (False, True))
        return [placebo, *map(_alarms_in_words, found)]

    calibrated = [placebo for placebo in PLACEBOS if placebo.name.startswith("calibrated")]
    table(["rel_pvalue", "at the points", "pooled"], map(row, calibrated))


def intervals(trials: int) -> None:
    thirty = replace(SEASONAL, name="30 years", steps=30)
    settings = [
        (Placebo(f"r = {r}", record, members, r), rate, pooled)
        for record, rate, pooled in (
            (SEASONAL, 1 / 3, False),
            (thirty, 0.05, False),
            (SEASONAL, 1 / 3, True),
            (DECADAL, 1 / 3, False),
            (TEMPERATURE, 1 / 3, False),
            (TEMPERATURE, 0.05, False),
        )
        for r, members in ((0.0, 25), (0.5, 25), (0.9, 25), (0.7, 0))
    ]
    rows, names = [], []
    for placebo, rate, pooled in settings:
        found = diagnostic_findings(placebo, float(-ndtri(rate)), trials, pooled)
        label = f"{placebo}, a rate of {rate:.2f}" + (", pooled" if pooled else "")
        rows.append([label, *(f"{100 * finding.covered:.1f}" for finding in found.values())])
        names = list(found)
    table(["covered", *names], rows)


def reliability(trials: int) -> None:
    def rows() -> Iterator[list[Any]]:
        records = [(SEASONAL, 10), (SEASONAL, 25), (SEASONAL, 51), (DECADAL, 10)]
        for record, members in (*records, (TEMPERATURE, 25), (RAIN, 25)):
            for pooled in (False, True):
                placebo = Placebo("perfect", record, members, 0.5)
                found = reliability_findings(placebo, trials, pooled).values()
                cells = [f"{finding.bias:+.4f}, {100 * finding.covered:.1f}" for finding in found]
                label = f"{placebo}, pooled" if pooled else placebo
                yield [label, f"{placebo.crps_reliability():.4f}", *cells]

    table(["the CRPS's rel", "truth", "traditional", "corrected"], rows())


PARTS = {part.__name__: part for part in (skill, tests, calibration, intervals, reliability)}

if __name__ == "__main__":
    for name in sys.argv[2:] or PARTS:
        PARTS[name](int(sys.argv[1]) if sys.argv[1:] else 2000)
