"""From a command's archives and flags to the evidence that it shows."""

import os
from collections.abc import Hashable, Sequence
from dataclasses import fields, replace
from typing import Any

import click
import xarray as xr

from xbride.cli import inputs
from xbride.cli import options as flags
from xbride.cli.options import Options, was_given
from xbride.cli.running import Run
from xbride.cli.values import advice_on_drift
from xbride.files.checkpoints import saved_options
from xbride.inference.cases.options import Dependence
from xbride.meaning.conventions.messages import warn
from xbride.pairing.systems import on_shared_cases
from xbride.scores.registry import SCORES
from xbride.verification import settings
from xbride.verification.calibrated import Calibrating
from xbride.verification.evidence import Evidence
from xbride.verification.settings import Settings
from xbride.verification.subject import Subject, are_of_values


def patterns_with(forecast: str, reference: str | None, observed: str) -> dict[str, str]:
    """Return the files of each role. Persistence has none of its own."""
    if reference is None or (reference == "persistence" and not os.path.exists(reference)):
        return {"forecast": forecast, "observed": observed}
    return {"forecast": forecast, "reference": reference, "observed": observed}


def prepared(run: Run, scores: Sequence[str], has_reference: bool) -> tuple[Evidence, list[str]]:
    """Pair the archives, make any events, and settle the options. Notes on any drift come too."""
    options = run.options
    forecast = run.archives["forecast"].data
    if has_reference:
        paired, subject = _both_systems(run, scores)
    else:
        paired = inputs.make_pairs(forecast, run.archives["observed"].data, options)
        subject = _subject_of(paired, forecast.name, scores, options)
    subject, named = inputs.with_fields(subject, options)
    asked = _options_of(scores, inputs.case_dims(forecast, options), named, options)
    calibrating = Calibrating(
        calibrate=options["calibrate"],
        calibrate_by=flags.seasons_of_calibration(options),
        nonnegative=options["nonnegative"],
        combine=options["combine"],
    )
    with run.compute.watching():
        subject = calibrating.applied_to(subject, asked)
    chosen = _as_begun(subject, Settings.of(subject, asked), options)
    notes = advice_on_drift(paired, forecast.name, chosen.dims, options)
    return Evidence(subject, chosen), notes


def _subject_of(
    paired: xr.Dataset, name: Hashable, scores: Sequence[str], options: Options
) -> Subject:
    of_events = [SCORES[score].of_events for score in scores]
    if any(of_events):
        has_values = not all(of_events) or are_of_values(options)
        is_probability = options["kind"] == "probability"
        values = paired if has_values and not is_probability else None
        return Subject(inputs.make_events(paired, name, options), values)
    if options["threshold"] is not None or options["quantile"] is not None:
        raise ValueError(f"--score {scores[0]} has no event. Leave out --threshold and --quantile.")
    if options["neighbourhood"] is not None:
        raise ValueError(f"--score {scores[0]} has no probabilities. Leave out --neighbourhood.")
    for unused in ("window", "climatology"):
        if options[unused] is not None and not flags.wants_anomalies(options):
            warn(f"--{unused} has no effect on --score {scores[0]}. Add --anomalies.")
    return Subject(values=paired)


def _both_systems(run: Run, scores: Sequence[str]) -> tuple[xr.Dataset, Subject]:
    """Return the forecast's pairs and the subject, where both systems have starts and leads."""
    options = run.options
    forecast = run.archives["forecast"].data
    truth = run.archives["observed"].data
    has_archive = "reference" in run.archives
    if has_archive:
        other = run.archives["reference"].data
        forecast, other = on_shared_cases(forecast, other, options["member_dim"], or_by_time=True)
        step = inputs.case_dims(forecast, options)[0]
        if step in other.dims:
            click.echo(f"Both systems have {forecast.sizes[step]:,} values of {step}")
    else:
        other = inputs.make_persistence(forecast, truth, options)
    # What the options say of the forecast's kind does not hold for a reference of another.
    of_reference = dict(options)
    if options["member_dim"] not in other.dims:
        of_reference["member_dim"] = None
    if options["kind"] == "quantiles" or not has_archive:
        of_reference["kind"] = None

    click.echo("For the forecast:")
    paired = inputs.make_pairs(forecast, truth, options)
    subject = _subject_of(paired, forecast.name, scores, options)
    click.echo("For the reference:")
    if set(inputs.case_dims(forecast, options)) <= set(other.dims):
        its_pairs = inputs.make_pairs(other, truth, of_reference)
    else:
        its_pairs = inputs.make_pairs_by_time(other, truth, paired, of_reference)
    rival = _subject_of(its_pairs, other.name, scores, of_reference)
    name = options.get("reference_name") or ("the reference" if has_archive else "persistence")
    return paired, replace(
        subject, reference_events=rival.events, reference_values=rival.values, reference_name=name
    )


def _options_of(
    scores: Sequence[str], dims: Sequence[Hashable], named: Options, options: Options
) -> settings.Options:
    """`named` is from `inputs.with_fields`. A flag that was not given leaves its option open."""
    own = {name for score in SCORES.values() for name in score.own_options}
    of_scores: dict[str, Any] = {name: options.get(name) for name in own}
    of_scores |= {side: named[side] for side in ("above", "below")}
    of_scores["bins"] = options["bins"] if was_given("bins") else None
    tuning = [each.name for each in fields(Dependence) if each.name != "variance"]
    return settings.Options(
        scores=scores,
        dim=list(dims),
        independent_dim=options["independent_dim"],
        variance=options["variance"],
        confidence=options["confidence"],
        estimator=options["estimator"] if was_given("estimator") else None,
        climate_by=named["climate_by"],
        estimated_thresholds=options.get("estimated_thresholds") or None,
        weights=named["weights"],
        group_by=named["by"],
        tuning={name: options[name] for name in tuning},
        of_scores={name: value for name, value in of_scores.items() if value is not None},
    )


def _as_begun(subject: Subject, chosen: Settings, options: Options) -> Settings:
    """A checkpoint keeps the variance that it was begun with, unless the flags name another."""
    saved = saved_options(options.get("checkpoint"))
    if saved is None:
        return chosen
    asked = chosen.options
    allowed = bool(saved.get("estimated_thresholds"))
    if asked.variance is None and saved["variance"] != chosen.grouped.variance.value:
        asked = replace(asked, variance=saved["variance"])
    if asked.estimated_thresholds is None and chosen.grouped.estimated_thresholds and not allowed:
        asked = replace(asked, estimated_thresholds=False)
    return Settings.of(subject, asked)
