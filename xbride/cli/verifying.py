"""`xbride verify` and `xbride compare`."""

import os
from collections.abc import Collection, Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import click
import xarray as xr

from xbride.cases.call import Call, with_variables
from xbride.cases.options import Shared
from xbride.cli import inputs, verdict
from xbride.cli import options as flags
from xbride.cli.options import Options
from xbride.cli.pooling import Pooling
from xbride.cli.running import Run, deliver, settings_of, settle_variance, started
from xbride.cli.usage import Command
from xbride.conventions import roles
from xbride.conventions.doubts import doubt
from xbride.engine.plans import Finished, Plan, together
from xbride.forecasts.finding import values_dim
from xbride.pairing.systems import on_shared_cases
from xbride.scores import comparison, fitted_bins
from xbride.scores.registry import SCORES
from xbride.storage.checkpoints import Work

OF_VALUES = [name for name, score in SCORES.items() if not score.of_events]
_MEMBERS = ("_members", "_values")  # the paired variables' names, beside the events'
_OF_REFERENCE = "_other"  # the dimension of its members or quantiles
_LEVELS = "quantile_level"  # a forecast's own, as events and results have a `quantile` too


@click.command(cls=Command)
@click.argument("forecast")
@click.argument("observed", required=False)
@flags.output
@flags.findings
@flags.scores(list(SCORES))
@flags.cases
@flags.estimates
@flags.climates
@flags.extremes
@flags.of_scores
@flags.error_bars
@flags.checkpoint
@flags.computing
def verify(forecast: str, observed: str | None, **options: Any) -> None:
    """Decompose the Brier score, or others, at every point, with variances.

    FORECAST and OBSERVED are files, quoted globs or Zarr stores. One file may hold both:

    \b
    xbride verify 'hindcast_*.nc' era5.nc --quantile 2/3 --by init.month -o maps.nc
    """
    scores = options["score"] or ["brier"]
    if "roc" in scores and not flags.was_given("bins"):
        options["bins"] = None  # each score has its own default
    with started({"forecast": forecast, "observed": observed or forecast}, options) as run:
        members = run.archives["forecast"].data
        paired = inputs.make_pairs(members, run.archives["observed"].data, options)
        cases, named = inputs.with_fields(cases_for(paired, members.name, scores, options), options)
        dims = inputs.case_dims(members, options)
        suited = settle_variance(options, cases, paired, dims, named["by"])
        settings = settings_of(options, named)
        settings |= {
            name: options[name]
            for name in (
                "estimated_thresholds",
                "pseudocount",
                "member_dim",
                "levels",
                "cost_loss",
                "theta",
            )
        }
        _require_used(scores, settings)
        work = Work(dims, partial(_scored, scores, dims, settings))
        summable = scores == ["brier"] and len(dims) == 1 and options["variance"] == "independent"
        summable &= options["quantile"] is None and options["bins"] not in fitted_bins.METHODS
        in_batches = None
        if summable and not any(named.values()) and not flags.wants_anomalies(options):
            final = {name: options[name] for name in ("estimator", "confidence")}
            in_batches = Work(
                dims,
                lambda summary: Finished(summary.bride.decompose(**final)),
                lambda part: part.bride.summarize(dims[0], bins=options["bins"]),
            )
        printed = [score for score in scores if score != "reliability"]
        pooling = Pooling(partial(_scored, printed), dims, settings, suited)
        subject = verdict.subject_of(cases, paired, set(scores) <= set(OF_VALUES), options)
        evidence = verdict.evidence_of(subject, cases, dims, named, options)
        deliver(run, cases, work, paired, pooling if printed else None, evidence, in_batches)


def cases_for(
    paired: xr.Dataset, name: Hashable, scores: Sequence[str], options: Options
) -> xr.Dataset:
    """The events, the members and values, or both: as the scores need."""
    values = paired
    if (dim := roles.quantile_dim(paired["forecast"])) and options["member_dim"] is None:
        values = paired.rename({dim: _LEVELS})
    if set(scores) <= set(OF_VALUES):
        if options["threshold"] is not None or options["quantile"] is not None:
            raise ValueError(
                f"--score {scores[0]} has no event. Leave out --threshold and --quantile."
            )
        for unused in ("window", "climatology"):
            if options[unused] is not None and not flags.wants_anomalies(options):
                doubt(f"--{unused} has no effect on --score {scores[0]}. Add --anomalies.")
        return values
    cases = inputs.make_events(paired, name, options)
    if set(scores) & set(OF_VALUES):
        return cases.assign(
            dict(zip(_MEMBERS, (values["forecast"], values["observed"]), strict=True))
        )
    return cases


def _parameters(score: str) -> Collection[str]:
    """The options that a score has beside the shared ones."""
    return SCORES[score].options


def _require_used(scores: Sequence[str], settings: Options) -> None:
    given = [
        name for name in ("climate_by", "estimated_thresholds", "pseudocount") if settings[name]
    ]
    given += [name for name in ("above", "below", "levels") if settings[name] is not None]
    for name in given:
        if not any(name in _parameters(score) for score in scores):
            raise ValueError(
                f"--{name.replace('_', '-')} has no effect on {', '.join(scores)}. Drop it."
            )


def _scored(
    scores: Sequence[str], dims: Sequence[Hashable], settings: Options, cases: xr.Dataset
) -> Plan[xr.Dataset]:
    plans = [_one_score(score, dims, settings, cases) for score in scores]
    return plans[0] if len(plans) == 1 else together(plans).map(partial(_joined, scores))


def _one_score(
    score: str, dims: Sequence[Hashable], settings: Options, cases: xr.Dataset
) -> Plan[xr.Dataset]:
    settings = _with_limits(settings, cases)
    given = {name: value for name, value in settings.items() if value is not None}
    shared = {name: value for name, value in given.items() if name in Shared.__annotations__}
    options = {name: value for name, value in given.items() if name in _parameters(score)}
    if score in OF_VALUES and _MEMBERS[0] in cases:
        shared |= {"forecast": _MEMBERS[0], "observed": _MEMBERS[1]}
    if score == "roc" and "bins" not in options:  # the members' bins are exact
        options["bins"] = "members" if "members" in cases["forecast"].attrs else 10
    return SCORES[score].plan(Call.on(cases, dims, shared), **options)


def _with_limits(settings: Options, cases: xr.Dataset) -> dict[str, Any]:
    """A field for --above or --below is among the cases, so that a checkpoint cuts it with them."""
    limits = {side: with_variables(cases, settings[side]) for side in ("above", "below")}
    return {**settings, **limits}


def _joined(scores: Sequence[str], results: Sequence[xr.Dataset]) -> xr.Dataset:
    """Each score but the Brier score prefixes its variables."""
    renamed = []
    with_quantiles = sum("quantile" in result.coords for result in results)
    for score, result in zip(scores, results, strict=True):
        if score == "quantile_score" and with_quantiles > 1:
            result = result.rename(quantile=_LEVELS)
        bare = [name for name in result if score != "brier" and not str(name).startswith(score)]
        renamed.append(result.rename({name: f"{score}_{name}" for name in bare}))
    attrs = {key: value for result in reversed(results) for key, value in result.attrs.items()}
    joined = xr.merge(renamed, join="exact", compat="override")
    return joined.assign_attrs(attrs, xbride_content="scores", scores=" ".join(scores))


@click.command(cls=Command)
@click.argument("forecast")
@click.argument("others", nargs=-1, metavar="REFERENCE OBSERVED")
@click.option(
    "--reference",
    metavar="FILES",
    help="The reference, in place of the argument: another system's files, or persistence.",
)
@flags.reference
@flags.output
@flags.findings
@click.option(
    "--score",
    type=click.Choice(list(SCORES)),
    help="The score to compare by.  [default: brier]",
)
@flags.cases
@flags.estimates
@flags.extremes
@flags.of_scores
@flags.error_bars
@flags.checkpoint
@flags.computing
def compare(forecast: str, others: tuple[str, ...], reference: str | None, **options: Any) -> None:
    """Test whether FORECAST is better than REFERENCE, on the cases that both have.

    The two need the same grid and the same event, and may differ in kind, members and periods. The
    REFERENCE persistence is the last observation that is known at each start.
    """
    files = [*others] if reference is None else [reference, *(others or [forecast])]
    if len(files) != 2:
        raise click.UsageError(
            "compare takes FORECAST REFERENCE OBSERVED. Put a glob in quotes, as in 'old_*.nc'."
        )
    score = options["score"] or "brier"
    with started(patterns_with(forecast, *files), options) as run:
        paired, cases, rival = both_systems(run, score)
        other = rival
        dim = values_dim(other["forecast"]) if score in OF_VALUES else None
        if dim is not None:  # which need not have the labels of the forecast's
            labels = _OF_REFERENCE, other[dim].values, other[dim].attrs | {"name": dim}
            cases = cases.assign_coords({_OF_REFERENCE: labels})
            other = other.drop_vars([n for n in other.coords if dim in other[n].dims])
            other = other.rename({dim: _OF_REFERENCE})
        names = {"forecast": "reference", roles.ENSEMBLE_SIZE: "reference_size"}
        cases = cases.assign(
            {new: other[old].variable for old, new in names.items() if old in other}
        )
        cases, named = inputs.with_fields(cases, options)
        dims = inputs.case_dims(run.archives["forecast"].data, options)
        suited = settle_variance(options, cases, paired, dims, named["by"])
        settings = {k: v for k, v in settings_of(options, named).items() if k != "climate_by"}
        settings |= {"score": score, "levels": options["levels"]}
        work = Work(dims, partial(_compare, dims, settings))
        subject = replace(
            verdict.subject_of(cases, paired, score in OF_VALUES, options),
            reference=rival,
            reference_name=verdict.reference_name(run.archives),
        )
        evidence = verdict.evidence_of(subject, cases, dims, named, options)
        deliver(run, cases, work, paired, Pooling(_compare, dims, settings, suited), evidence)


def patterns_with(forecast: str, reference: str | None, observed: str) -> dict[str, str]:
    """The files of each role. Persistence has none of its own."""
    if reference is None or (reference == "persistence" and not os.path.exists(reference)):
        return {"forecast": forecast, "observed": observed}
    return {"forecast": forecast, "reference": reference, "observed": observed}


def both_systems(run: Run, score: str) -> tuple[xr.Dataset, xr.Dataset, xr.Dataset]:
    """The forecast's pairs and cases, and the reference's, where both have starts and leads."""
    options = run.options
    forecast = run.archives["forecast"].data
    truth = run.archives["observed"].data
    if "reference" in run.archives:
        other = run.archives["reference"].data
        forecast, other = on_shared_cases(forecast, other, options["member_dim"])
        step = inputs.case_dims(forecast, options)[0]
        click.echo(f"Both systems have {forecast.sizes[step]:,} values of {step}")
    else:
        other = inputs.make_persistence(forecast, truth, options)
    # What the options say of the forecast's kind does not hold for a reference of another.
    of_reference = dict(options)
    if options["member_dim"] not in other.dims:
        of_reference["member_dim"] = None
    if options["kind"] == "quantiles" or "reference" not in run.archives:
        of_reference["kind"] = None

    def prepared(role: str, data: xr.DataArray, given: Options) -> tuple[xr.Dataset, xr.Dataset]:
        click.echo(f"For the {role}:")
        paired = inputs.make_pairs(data, truth, given)
        return paired, cases_for(paired, data.name, [score], given)

    paired, cases = prepared("forecast", forecast, options)
    _, reference_cases = prepared("reference", other, of_reference)
    return paired, cases, reference_cases


def _compare(dims: Sequence[Hashable], settings: Options, cases: xr.Dataset) -> Plan[xr.Dataset]:
    settings = _with_limits(settings, cases)
    settings.pop("strata_only", None)
    reference = cases["reference"]
    if _OF_REFERENCE in reference.dims:
        reference = reference.rename({_OF_REFERENCE: reference[_OF_REFERENCE].attrs["name"]})
    sizes = cases.get(roles.ENSEMBLE_SIZE), cases.get("reference_size")
    return comparison.plan(
        cases["forecast"], reference, cases["observed"], dims, ensemble_size=sizes, **settings
    )
