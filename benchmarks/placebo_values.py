"""The placebo study's rows for anomalies, for the errors, and for forecasts that are not members.

Usage: python benchmarks/placebo_values.py [TRIALS] [PART ...], with the parts in `PARTS`.
"""

import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from coverage_study import table
from placebo_study import PLACES, TERCILES, Advice, Finding, how_to_verify, trials_of
from placebos import DECADAL, MONTHLY, RAIN, SEASONAL, TEMPERATURE, Placebo, Record
from scipy import stats

import xbride
from xbride.meaning.conventions.periods import LONGEST

RAINY_YEARS = replace(SEASONAL, name="24 years of rain", rain=True)
FEW_LEVELS = [0.1, 0.5, 0.9]
MANY_LEVELS = [0.01, 0.025, *np.round(np.arange(1, 20) / 20, 2), 0.975, 0.99]
EXTREME = 1.0  # the weather above which the weighted CRPS counts

Results = Mapping[str, tuple[xr.Dataset, str]]  # for each column, a result and the name in it


def findings(
    placebo: Placebo,
    trials: int,
    pooled: bool,
    verify: Callable[[xr.Dataset, dict[str, Any]], Results],
    truths: Mapping[str, float],
) -> dict[str, Finding | float]:
    """For a column with no truth, which is of p-values, the share below 0.05."""
    how = how_to_verify(placebo.record, pooled) | {"confidence": 0.95}

    def columns(hindcast: xr.Dataset) -> xr.Dataset:
        return xr.Dataset(
            {
                column + end: result[name + end].variable
                for column, (result, name) in verify(hindcast, how).items()
                for end in ("", "_lower", "_upper")
                if name + end in result
            }
        )

    result = trials_of(placebo, trials, placebo.record.side if pooled else 1, columns)
    names = [str(name) for name in result if not str(name).endswith(("_lower", "_upper"))]
    return {
        name: Finding.of(result, name, truths[name])
        if name in truths
        else float((result[name] < 0.05).mean())
        for name in names
    }


def error_truths(placebo: Placebo) -> dict[str, float]:
    """Of a perfect ensemble, for normal weather with no seasons."""
    signal = placebo.correlation**2
    square = placebo.noise**2 * (1 + 1 / placebo.members)
    return {
        "bias": 0.0,
        "mae": np.sqrt(2 * square / np.pi),
        "rmse": np.sqrt(square),
        "rmse_fair": placebo.noise,
        "spread": placebo.noise,
        "correlation": signal / np.sqrt(signal + placebo.noise**2 / placebo.members),
        "msss": 1 - square,
    }


def error_findings(placebo: Placebo, trials: int, pooled: bool) -> dict[str, Finding | float]:
    def verify(hindcast: xr.Dataset, how: dict[str, Any]) -> Results:
        errors = hindcast.bride.errors(**how)
        return {name: (errors, name) for name in error_truths(placebo)}

    return findings(placebo, trials, pooled, verify, error_truths(placebo))


def _with_drift(hindcast: xr.Dataset, record: Record, trend: bool) -> xr.Dataset:
    """A bias of 1 sd and a shared rise of 2, with the periods' length as `pair` notes it."""
    rise = xr.DataArray(np.linspace(-1, 1, record.steps, dtype="f4") * trend, dims="init")
    observed = hindcast.observed + rise
    if record.window > 1:
        observed.attrs[LONGEST] = 365.0 * record.window
    return xr.Dataset({"forecast": hindcast.forecast + rise + 1, "observed": observed})


def anomaly_findings(
    placebo: Placebo, trials: int, pooled: bool, detrend: bool
) -> dict[str, Finding | float]:
    advice = Advice.of(placebo.record)
    climates = {"climate_by": [*advice.quantile_strata, *PLACES]}

    def verify(hindcast: xr.Dataset, how: dict[str, Any]) -> Results:
        paired = _with_drift(hindcast, placebo.record, detrend)
        anomalies = paired.bride.anomalies(detrend=detrend, **advice.quantile_options).bride
        errors, ranks = anomalies.errors(**how), anomalies.ranks(**how)
        of_events = how | climates | {"bins": 3, "estimator": "corrected"}
        above = anomalies.events(0).bride.decompose(**of_events)
        terciles = anomalies.events(quantile=TERCILES, **advice.quantile_options).bride
        return {
            "crpss": (anomalies.crps(**how, **climates), "crpss_fair_climate"),
            "bss above 0": (above, "bss_fair_climate"),
            "tercile rpss": (
                terciles.rps(estimated_thresholds=True, **of_events),
                "rpss_fair_climate",
            ),
            "correlation": (errors, "correlation"),
            "msss": (errors, "msss"),
            "spread_error_ratio": (ranks, "spread_error_ratio"),
            "flatness": (ranks, "flatness_pvalue"),
        }

    truths = error_truths(placebo) | {
        "crpss": placebo.fair_crps_skill(),
        "bss above 0": placebo.fair_skill(placebo.season[None]),
        "tercile rpss": placebo.fair_skill(placebo.quantiles(TERCILES)),
        "spread_error_ratio": 1.0,
    }
    return findings(placebo, trials, pooled, verify, truths)


def issued(placebo: Placebo, hindcast: xr.Dataset, levels: list[float] | None) -> xr.Dataset:
    """The true distribution: as its quantiles, or with no `levels` as a mean and a spread."""
    if levels is None:
        return xbride.pair(
            hindcast.known, hindcast.observed, spread=placebo.noise, roles={"init": "time"}
        )
    weather = hindcast.known + placebo.noise * xr.DataArray(stats.norm.ppf(levels), dims="quantile")
    forecast = weather.copy(data=placebo.record.amount(weather.values))
    return xr.Dataset({"forecast": forecast, "observed": hindcast.observed}, {"quantile": levels})


def _true_pinball(placebo: Placebo, levels: list[float]) -> float:
    """The interval score of the true quantiles, for weather with no seasons."""
    z = stats.norm.ppf((np.arange(1500) + 0.5) / 1500)
    amount, known = placebo.record.amount, placebo.correlation * z[::3, None]
    weather = amount(known + placebo.noise * z)
    excesses = (weather - amount(known + placebo.noise * stats.norm.ppf(tau)) for tau in levels)
    return 2 * np.mean(
        [(e * (tau - (e < 0))).mean() for e, tau in zip(excesses, levels, strict=True)]
    )


def kind_findings(
    placebo: Placebo, levels: list[float] | None, trials: int, pooled: bool
) -> dict[str, Finding | float]:
    limit = float(placebo.record.amount(EXTREME))

    def verify(hindcast: xr.Dataset, how: dict[str, Any]) -> Results:
        forecast = issued(placebo, hindcast, levels).bride
        skill = how | {"climate_by": PLACES}
        ranks = forecast.ranks(**how)
        by_level = forecast.quantile_score(levels=FEW_LEVELS, **how)
        return {
            "crpss": (forecast.crps(**skill), "crpss_climate"),
            "weighted crpss": (forecast.crps(above=limit, **skill), "crpss_climate"),
            "bss": (forecast.events(limit).bride.decompose(bins=3, **skill), "bss_climate"),
            "interval_score": (by_level, "interval_score"),
            "coverage of 0.9": (by_level.isel(quantile=-1), "coverage"),
            "spread_error_ratio": (ranks, "spread_error_ratio"),
            "flatness": (ranks, "flatness_pvalue"),
        }

    truths = {
        "crpss": placebo.fair_crps_skill(),
        "weighted crpss": placebo.fair_crps_skill(EXTREME),
        "bss": placebo.fair_skill(np.array([[EXTREME]])),
        "interval_score": _true_pinball(placebo, FEW_LEVELS),
        "coverage of 0.9": 0.9,
        "spread_error_ratio": 1.0,
    }
    return findings(placebo, trials, pooled, verify, truths)


def comparison_findings(placebo: Placebo, trials: int, pooled: bool) -> dict[str, Finding | float]:
    """Two draws of one system: of 15 and 5 members for the fair scores, and else of 10 each."""
    limit = float(placebo.record.amount(EXTREME))

    def verify(hindcast: xr.Dataset, how: dict[str, Any]) -> Results:
        def compared(first: int, **options: Any) -> xr.Dataset:
            systems = hindcast.forecast[..., :first], hindcast.forecast[..., first:]
            return xbride.compare(*systems, hindcast.observed, **options, **how)

        return {
            "rmse_fair_diff": (compared(15, score="errors"), "rmse_fair_diff_pvalue"),
            "mae_diff": (compared(10, score="errors"), "mae_diff_pvalue"),
            "interval_score_diff": (
                compared(10, score="quantile_score"),
                "interval_score_diff_pvalue",
            ),
            "weighted crps_fair_diff": (
                compared(15, score="crps", above=limit),
                "crps_fair_diff_pvalue",
            ),
        }

    return findings(replace(placebo, members=20), trials, pooled, verify, {})


def _table(title: str, rows: Iterator[tuple[str, dict[str, Finding | float]]]) -> None:
    def cell(finding: Finding | float) -> str:
        if isinstance(finding, Finding):
            return f"{finding.bias:+.3f}, {100 * finding.covered:.0f}"
        return f"{100 * finding:.1f}"

    found = dict(rows)
    columns = list(next(iter(found.values())))
    table([title, *columns], [[label, *map(cell, row.values())] for label, row in found.items()])


def _label(placebo: Placebo, pooled: bool, more: str = "") -> str:
    return f"{placebo.record.name}: r = {placebo.correlation}{more}" + (
        ", pooled" if pooled else ""
    )


def anomalies(trials: int) -> None:
    def rows() -> Iterator[tuple[str, dict[str, Finding | float]]]:
        for record, trends in (
            (SEASONAL, (False, True)),
            (MONTHLY, (True,)),
            (DECADAL, (False, True)),
            (TEMPERATURE, (False,)),
        ):
            for detrend in trends:
                for r, pooled in ((0.0, True), (0.7, True), (0.7, False)):
                    placebo = Placebo("", record, 10, r, seasons=record.cycle > 0)
                    label = _label(placebo, pooled, ", a trend" if detrend else "")
                    yield label, anomaly_findings(placebo, trials, pooled, detrend)

    _table("anomalies", rows())


def errors(trials: int) -> None:
    placebos = [Placebo("", record, 10, 0.7) for record in (SEASONAL, DECADAL, TEMPERATURE)]
    settings = [(placebo, pooled) for placebo in placebos for pooled in (False, True)]
    _table(
        "errors", ((_label(p, pooled), error_findings(p, trials, pooled)) for p, pooled in settings)
    )


def kinds(trials: int) -> None:
    def rows() -> Iterator[tuple[str, dict[str, Finding | float]]]:
        for record, r, levels, pooled in (
            (SEASONAL, 0.0, None, True),
            (SEASONAL, 0.7, None, True),
            (SEASONAL, 0.7, None, False),
            (SEASONAL, 0.7, FEW_LEVELS, True),
            (TEMPERATURE, 0.7, FEW_LEVELS, False),
            (RAINY_YEARS, 0.7, FEW_LEVELS, True),
            (RAINY_YEARS, 0.7, MANY_LEVELS, True),
            (RAIN, 0.7, MANY_LEVELS, False),
        ):
            placebo = Placebo("", record, 0, r)
            kind = ", normal" if levels is None else f", {len(levels)} quantiles"
            yield _label(placebo, pooled, kind), kind_findings(placebo, levels, trials, pooled)

    _table("calibrated", rows())


def comparisons(trials: int) -> None:
    placebos = [Placebo("", record, 10, 0.3) for record in (SEASONAL, DECADAL, RAIN)]
    settings = [(placebo, pooled) for placebo in placebos for pooled in (False, True)]
    rows = ((_label(p, pooled), comparison_findings(p, trials, pooled)) for p, pooled in settings)
    _table("p below 0.05", rows)


PARTS = {part.__name__: part for part in (anomalies, errors, kinds, comparisons)}

if __name__ == "__main__":
    for name in sys.argv[2:] or PARTS:
        PARTS[name](int(sys.argv[1]) if sys.argv[1:] else 2000)
