"""`xbride verify` and `xbride compare`."""

import inspect
from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any

import click
import xarray as xr

from xbride.accessor import BrideDataset
from xbride.cases.request import Request
from xbride.cli import inputs
from xbride.cli import options as flags
from xbride.cli.inputs import Options
from xbride.cli.options import OF_MEMBERS
from xbride.cli.pooling import Pooling
from xbride.cli.running import Run, deliver, settings_of, settle_variance, started
from xbride.cli.usage import Command
from xbride.conventions import roles
from xbride.conventions.units import units_of
from xbride.engine.sharing import sharing_reads
from xbride.pairing.systems import on_shared_cases
from xbride.scores import comparison, fitted_bins
from xbride.scores.crps import crps
from xbride.storage.checkpoints import Work

SCORES = ("brier", "rps", "crps", "ignorance", "reliability", "roc", "ranks")
_MEMBERS = ("_members", "_values")  # the paired variables' names, beside the events'


@click.command(cls=Command)
@click.argument("forecast")
@click.argument("observed", required=False)
@flags.output
@flags.scores(SCORES)
@flags.cases
@flags.estimates
@flags.climates
@click.option(
    "--pseudocount",
    type=float,
    help="The members that the ignorance score adds for and against the event, to stay finite.",
)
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
        cases, named = inputs.with_fields(_cases(paired, members.name, scores, options), options)
        dims = inputs.case_dims(members, options)
        suited = settle_variance(options, cases, paired, dims, named["by"])
        settings = settings_of(options, named)
        settings |= {
            name: options[name] for name in ("estimated_thresholds", "pseudocount", "member_dim")
        }
        _require_used(scores, settings)
        work = Work(dims, partial(_scored, scores, dims, settings))
        summable = scores == ["brier"] and len(dims) == 1 and options["variance"] == "independent"
        summable &= options["quantile"] is None and options["bins"] not in fitted_bins.METHODS
        in_batches = None
        if summable and not any(named.values()):
            final = {name: options[name] for name in ("estimator", "confidence")}
            in_batches = Work(
                dims,
                lambda summary: summary.bride.decompose(**final),
                lambda part: part.bride.summarize(dims[0], bins=options["bins"]),
            )
        printed = [score for score in scores if score != "reliability"]
        pooling = Pooling(partial(_scored, printed), dims, settings, suited)
        deliver(run, cases, work, paired, pooling if printed else None, in_batches)


def _cases(
    paired: xr.Dataset, name: Hashable, scores: Sequence[str], options: Options
) -> xr.Dataset:
    """The events, the members and values, or both: as the scores need."""
    if set(scores) <= set(OF_MEMBERS):
        if options["threshold"] is not None or options["quantile"] is not None:
            raise ValueError(
                f"--score {scores[0]} has no event. Leave out --threshold and --quantile."
            )
        return paired
    cases = inputs.make_events(paired, name, options)
    if set(scores) & set(OF_MEMBERS):
        return cases.assign(
            dict(zip(_MEMBERS, (paired["forecast"], paired["observed"]), strict=True))
        )
    return cases


def _parameters(score: str) -> Any:
    return inspect.signature(
        getattr(BrideDataset, "decompose" if score == "brier" else score)
    ).parameters


def _require_used(scores: Sequence[str], settings: Options) -> None:
    for name in ("climate_by", "estimated_thresholds", "pseudocount"):
        if settings[name] and not any(name in _parameters(score) for score in scores):
            raise ValueError(
                f"--{name.replace('_', '-')} has no effect on {', '.join(scores)}. Drop it."
            )


def _scored(
    scores: Sequence[str], dims: Sequence[Hashable], settings: Options, cases: xr.Dataset
) -> xr.Dataset:
    """Several scores share their reads. Then each but the Brier score prefixes its variables."""

    def one(score: str) -> xr.Dataset:
        own = {k: v for k, v in settings.items() if k in _parameters(score) and v is not None}
        if score in OF_MEMBERS and _MEMBERS[0] in cases:
            own |= {"forecast": _MEMBERS[0], "observed": _MEMBERS[1]}
        if score == "roc" and "bins" not in own:  # the members' bins are exact
            own["bins"] = "members" if "members" in cases["forecast"].attrs else 10
        if score == "crps" and settings.get("stratified_unc"):
            return _pooled_crps(cases, dims, own)
        return getattr(cases.bride, "decompose" if score == "brier" else score)(dims, **own)

    if len(scores) == 1:
        return one(scores[0])
    results = sharing_reads(lambda: [one(score) for score in scores])
    renamed = [
        own.rename(
            {
                n: f"{score}_{n}"
                for n in own.data_vars
                if score != "brier" and not str(n).startswith(score)
            }
        )
        for score, own in zip(scores, results, strict=True)
    ]
    attrs = {key: value for own in reversed(results) for key, value in own.attrs.items()}
    joined = xr.merge(renamed, join="exact", compat="override")
    return joined.assign_attrs(attrs, xbride_content="scores", scores=" ".join(scores))


def _pooled_crps(cases: xr.Dataset, dims: Sequence[Hashable], settings: Options) -> xr.Dataset:
    """The accessor's would hold all observations at once, for the score of their one climate."""
    rest = dict(settings)
    forecast = cases[rest.pop("forecast", "forecast")]
    observed = cases[rest.pop("observed", "observed")]
    named = {name: rest.pop(name) for name in ("estimator", "confidence", "climate_by")}
    request = Request.of_members({"forecast": forecast}, observed, dims, rest)
    return crps(request, units=units_of(forecast), stratified_unc=True, **named)


@click.command(cls=Command)
@click.argument("forecast")
@click.argument("reference")
@click.argument("observed")
@flags.reference
@flags.output
@click.option(
    "--score",
    type=click.Choice(comparison.SCORES),
    help="The score to compare by.  [default: brier]",
)
@flags.cases
@flags.estimates
@flags.error_bars
@flags.checkpoint
@flags.computing
def compare(forecast: str, reference: str, observed: str, **options: Any) -> None:
    """Test whether FORECAST is better than REFERENCE, on the cases that both have.

    The two need the same grid and the same event, and may differ in their members and periods.
    """
    score = options["score"] or "brier"
    with started(
        {"forecast": forecast, "reference": reference, "observed": observed}, options
    ) as run:
        paired, cases, other = both_systems(run, score)
        dim = roles.find_dim(other["forecast"], roles.MEMBER)
        if score == "crps" and dim is not None:
            other = other.drop_vars([n for n in other.coords if dim in other[n].dims]).rename(
                {dim: "_other"}
            )
        names = {"forecast": "reference", roles.ENSEMBLE_SIZE: "reference_size"}
        cases = cases.assign(
            {new: other[old].variable for old, new in names.items() if old in other}
        )
        cases, named = inputs.with_fields(cases, options)
        dims = inputs.case_dims(run.archives["forecast"].data, options)
        suited = settle_variance(options, cases, paired, dims, named["by"])
        settings = {k: v for k, v in settings_of(options, named).items() if k != "climate_by"}
        settings["score"] = score
        work = Work(dims, partial(_compare, dims, settings))
        deliver(run, cases, work, paired, Pooling(_compare, dims, settings, suited))


def both_systems(run: Run, score: str) -> tuple[xr.Dataset, xr.Dataset, xr.Dataset]:
    """The forecast's pairs and cases, and the reference's, where both have starts and leads."""
    own, other, truth = (run.archives[role].data for role in ("forecast", "reference", "observed"))
    own, other = on_shared_cases(own, other, run.options["member_dim"])
    step = inputs.case_dims(own, run.options)[0]
    click.echo(f"Both systems have {own.sizes[step]:,} values of {step}")

    def prepared(role: str, data: xr.DataArray) -> tuple[xr.Dataset, xr.Dataset]:
        click.echo(f"For the {role}:")
        paired = inputs.make_pairs(data, truth, run.options)
        return paired, _cases(paired, data.name, [score], run.options)

    paired, cases = prepared("forecast", own)
    _, reference_cases = prepared("reference", other)
    return paired, cases, reference_cases


def _compare(dims: Sequence[Any], settings: Options, cases: xr.Dataset) -> xr.Dataset:
    settings = {name: value for name, value in settings.items() if name != "stratified_unc"}
    reference, sizes = (
        cases["reference"],
        (cases.get(roles.ENSEMBLE_SIZE), cases.get("reference_size")),
    )
    if "_other" in reference.dims:
        reference = reference.rename(_other="member")
    return comparison.compare(
        cases["forecast"], reference, cases["observed"], dims, ensemble_size=sizes, **settings
    )
