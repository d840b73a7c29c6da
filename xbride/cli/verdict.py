"""From a command's options to the evidence for its findings; and printing those."""

import warnings
from collections.abc import Collection, Hashable, Sequence
from dataclasses import replace

import click
import xarray as xr

from xbride.cases.call import with_variables
from xbride.cases.pinning import Pinning
from xbride.cases.request import forecast_of_values
from xbride.cli.options import Options, was_given
from xbride.conventions import roles
from xbride.conventions.doubts import VerificationWarning
from xbride.conventions.plane import places_of
from xbride.conventions.precision import in_units_of
from xbride.report.evidence import Choices, Compute, Evidence, computed
from xbride.report.findings import findings
from xbride.report.subject import Subject, are_values

MOST_BYTES = 2**26  # of forecasts that are read again unasked, for the findings

_TUNING = ("bandwidth", "block_length", "replicates", "seed")


def subject_of(cases: xr.Dataset, paired: xr.Dataset, of_values: bool, options: Options) -> Subject:
    """`cases` are the events or the values, among other variables; `paired` is what they are of."""
    kept = [name for name in ("forecast", "observed", "ensemble_size") if name in cases]
    sides = cases[kept]
    if of_values:
        return Subject(sides, sides)
    return Subject(sides, paired if _can_be_subtracted(paired, options) else None)


def _can_be_subtracted(paired: xr.Dataset, options: Options) -> bool:
    """An event may also be of two different quantities, or of a direction."""
    forecast = paired["forecast"]
    observed = paired["observed"]
    if options["observed_threshold"] is not None:
        return False
    if not are_values(forecast, observed, options["kind"]):
        return False
    try:
        with warnings.catch_warnings(action="ignore", category=VerificationWarning):
            forecast_of_values(forecast, "forecast", observed, None)
            in_units_of(observed, forecast, "The observations and the forecast")
    except ValueError:
        return False
    return True


def choices_of(
    cases: xr.Dataset, dims: Sequence[Hashable], named: Options, options: Options
) -> Choices:
    """`named` is from `inputs.with_fields`. A default of the command gives way to what suits."""
    given = {name: options[name] if was_given(name) else None for name in ("estimator", "variance")}
    return Choices(
        dim=list(dims),
        regions=named["by"],
        bins=options["bins"] or 10,
        estimator=given["estimator"],
        variance=given["variance"],
        confidence=options["confidence"] or 0.95,
        climate_by=named["climate_by"],
        weights=named["weights"],
        tuning={name: options[name] for name in _TUNING},
        limits={side: with_variables(cases, named[side]) for side in ("above", "below")},
    )


def reference_name(archives: Collection[str]) -> str:
    """Persistence has no archive of its own."""
    return "the reference" if "reference" in archives else "persistence"


def evidence_of(
    subject: Subject, cases: xr.Dataset, dims: Sequence[Hashable], named: Options, options: Options
) -> Evidence | None:
    """None where the cases are not a record in time, as the findings take them to be."""
    in_time = [dim for dim in dims if dim not in places_of(cases)]
    if not in_time:
        return None
    if roles.alias(cases, options["independent_dim"]) not in (None, roles.step_of(cases, in_time)):
        return None
    return Evidence(subject, choices_of(cases, dims, named, options))


def wants_findings(forecast: xr.DataArray, options: Options) -> bool:
    """Whether the forecasts are to be read again for them."""
    if options["findings"] is not None:
        return options["findings"]
    return forecast.nbytes <= MOST_BYTES and not options["checkpoint"]


def print_findings(evidence: Evidence, compute: Compute) -> None:
    """The report's. They come after the result is saved, so a failure here loses nothing."""
    choices = evidence.choices
    if not isinstance(choices.estimator, str):  # there may be several
        choices = replace(choices, estimator=None)
    if evidence.has_fitted_bins:  # whose reliability has no interval
        choices = replace(choices, bins=10)
    evidence = replace(evidence, choices=choices)
    try:
        with warnings.catch_warnings(action="ignore", category=VerificationWarning):
            results = computed(evidence.for_findings(), compute)
    except ValueError as error:
        click.echo(f"There are no findings. {error}")
        return
    _print(evidence, results)


def print_findings_of_summary(evidence: Evidence, pooled: xr.Dataset | None) -> None:
    """Those that cost no reading: if the pooled result is the one that a report would have."""
    if pooled is not None and (name := _as_evidence(evidence, pooled)):
        _print(evidence, {name: pooled})
    click.echo("For all the findings in words, add --findings, which reads the forecasts again.")


def _as_evidence(evidence: Evidence, pooled: xr.Dataset) -> str | None:
    """Which of the evidence's results a pooled one can stand for."""
    if "by" in pooled.attrs or "scores" in pooled.attrs or "estimator" in pooled.dims:
        return None
    if {"brier_diff", "crps_diff"} & set(pooled):
        return "comparison"
    pinning = Pinning.of(evidence.cases["observed"])
    knows_the_seasons = (
        evidence.choices.climate_by is not None
        or (pinning is not None and pinning.of_quantiles and bool(pinning.by))
        or not evidence.strata
    )
    is_decomposed = {"brier", "crps"} & set(pooled) and {"rel", "unc_climate"} <= set(pooled)
    return "area" if is_decomposed and knows_the_seasons else None


def _print(evidence: Evidence, results: dict[str, xr.Dataset]) -> None:
    click.echo("Findings:")
    for about, text in findings(evidence, results):
        click.echo(f"- {about}: {text}" if about else f"- {text}")
