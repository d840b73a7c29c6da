"""`xbride verify` and `xbride compare`."""

import inspect
from collections.abc import Callable, Collection, Hashable, Sequence
from functools import partial
from typing import Any

import click
import xarray as xr

from xbride.cases.call import Call
from xbride.cases.options import Shared
from xbride.cli import inputs
from xbride.cli import options as flags
from xbride.cli.inputs import Options
from xbride.cli.options import OF_MEMBERS
from xbride.cli.pooling import Pooling
from xbride.cli.running import Run, deliver, settings_of, settle_variance, started
from xbride.cli.usage import Command
from xbride.conventions import roles
from xbride.engine.plans import Finished, Plan, together
from xbride.pairing.systems import on_shared_cases
from xbride.scores import (
    comparison,
    crps,
    decomposition,
    fitted_bins,
    ignorance,
    ranks,
    reliability,
    roc,
    rps,
)
from xbride.storage.checkpoints import Work

SCORES: dict[str, Callable[..., Plan[xr.Dataset]]] = {
    "brier": decomposition.plan,
    "rps": rps.plan,
    "crps": crps.plan,
    "ignorance": ignorance.plan,
    "reliability": reliability.plan,
    "roc": roc.plan,
    "ranks": ranks.plan,
}
_MEMBERS = ("_members", "_values")  # the paired variables' names, beside the events'


@click.command(cls=Command)
@click.argument("forecast")
@click.argument("observed", required=False)
@flags.output
@flags.scores(list(SCORES))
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
                lambda summary: Finished(summary.bride.decompose(**final)),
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


def _parameters(score: str) -> Collection[str]:
    """The options that a score has beside the shared ones."""
    return inspect.signature(SCORES[score]).parameters


def _require_used(scores: Sequence[str], settings: Options) -> None:
    for name in ("climate_by", "estimated_thresholds", "pseudocount"):
        if settings[name] and not any(name in _parameters(score) for score in scores):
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
    given = {name: value for name, value in settings.items() if value is not None}
    shared = {name: value for name, value in given.items() if name in Shared.__annotations__}
    options = {name: value for name, value in given.items() if name in _parameters(score)}
    if score in OF_MEMBERS and _MEMBERS[0] in cases:
        shared |= {"forecast": _MEMBERS[0], "observed": _MEMBERS[1]}
    if score == "roc" and "bins" not in options:  # the members' bins are exact
        options["bins"] = "members" if "members" in cases["forecast"].attrs else 10
    return SCORES[score](Call.on(cases, dims, shared), **options)


def _joined(scores: Sequence[str], results: Sequence[xr.Dataset]) -> xr.Dataset:
    """Each score but the Brier score prefixes its variables."""
    renamed = []
    for score, result in zip(scores, results, strict=True):
        bare = [name for name in result if score != "brier" and not str(name).startswith(score)]
        renamed.append(result.rename({name: f"{score}_{name}" for name in bare}))
    attrs = {key: value for result in reversed(results) for key, value in result.attrs.items()}
    joined = xr.merge(renamed, join="exact", compat="override")
    return joined.assign_attrs(attrs, xbride_content="scores", scores=" ".join(scores))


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
    forecast, other, truth = (
        run.archives[role].data for role in ("forecast", "reference", "observed")
    )
    forecast, other = on_shared_cases(forecast, other, run.options["member_dim"])
    step = inputs.case_dims(forecast, run.options)[0]
    click.echo(f"Both systems have {forecast.sizes[step]:,} values of {step}")

    def prepared(role: str, data: xr.DataArray) -> tuple[xr.Dataset, xr.Dataset]:
        click.echo(f"For the {role}:")
        paired = inputs.make_pairs(data, truth, run.options)
        return paired, _cases(paired, data.name, [score], run.options)

    paired, cases = prepared("forecast", forecast)
    _, reference_cases = prepared("reference", other)
    return paired, cases, reference_cases


def _compare(dims: Sequence[Hashable], settings: Options, cases: xr.Dataset) -> Plan[xr.Dataset]:
    settings = {name: value for name, value in settings.items() if name != "stratified_unc"}
    reference = cases["reference"]
    if "_other" in reference.dims:
        reference = reference.rename(_other="member")
    sizes = cases.get(roles.ENSEMBLE_SIZE), cases.get("reference_size")
    return comparison.plan(
        cases["forecast"], reference, cases["observed"], dims, ensemble_size=sizes, **settings
    )
