"""`xbride verify` and `xbride compare`."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import click
import xarray as xr

from xbride.cli import inputs
from xbride.cli import options as flags
from xbride.cli.inputs import Options
from xbride.cli.running import deliver, settings_of, started
from xbride.pairing.systems import on_shared_cases
from xbride.scores import fitted_bins
from xbride.scores.comparison import compare as compare_arrays
from xbride.storage.checkpoints import Work


@click.command()
@click.argument("forecast")
@click.argument("observed")
@flags.output
@flags.cases
@flags.estimates
@flags.error_bars
@flags.computing
def verify(forecast: str, observed: str, **options: Any) -> None:
    """Decompose the Brier score at every point, with variances.

    FORECAST and OBSERVED are files, quoted globs or Zarr stores. For example:

    xbride verify 'hindcast_*.nc' era5.nc --quantile 2/3 --by init.month -o maps.nc
    """
    with started({"forecast": forecast, "observed": observed}, options) as run:
        members, truth = run.archives["forecast"].data, run.archives["observed"].data
        cases, named = inputs.with_fields(inputs.make_cases(members, truth, options), options)
        dims, settings = inputs.case_dims(members, options), settings_of(options, named)
        work = Work(dims, lambda part: part.bride.decompose(dims, **settings))
        summable = len(dims) == 1 and options["variance"] == "independent"
        summable &= options["quantile"] is None and options["bins"] not in fitted_bins.METHODS
        if options["checkpoint"] and summable and named == {"weights": None, "by": None}:
            final = {name: options[name] for name in ("estimator", "confidence")}
            in_batches = Work(
                dims,
                lambda summary: summary.bride.decompose(**final),
                lambda part: part.bride.summarize(dims[0], bins=options["bins"]),
            )
            deliver(run, cases, work, in_batches)
        else:
            deliver(run, cases, work)


@click.command()
@click.argument("forecast")
@click.argument("reference")
@click.argument("observed")
@click.option("--reference-var", metavar="NAME", help="The reference's variable, among several.")
@flags.output
@flags.cases
@flags.estimates
@flags.error_bars
@flags.computing
def compare(forecast: str, reference: str, observed: str, **options: Any) -> None:
    """Test whether FORECAST is better than REFERENCE, on the cases that both have.

    The two need the same grid and the same event, and may differ in their members and periods.
    """
    patterns = {"forecast": forecast, "reference": reference, "observed": observed}
    with started(patterns, options) as run:
        own, other, truth = (run.archives[role].data for role in patterns)
        own, other = on_shared_cases(own, other, options["member_dim"])
        step = inputs.case_dims(own, options)[0]
        click.echo(f"Both systems have {own.sizes[step]:,} values of {step}")
        cases = inputs.make_cases(own, truth, options)
        cases["reference"] = inputs.make_cases(other, truth, options)["forecast"].variable
        cases, named = inputs.with_fields(cases, options)
        dims = inputs.case_dims(own, options)
        work = Work(dims, partial(_compare, dims=dims, settings=settings_of(options, named)))
        deliver(run, cases, work)


def _compare(cases: xr.Dataset, dims: Sequence[Any], settings: Options) -> xr.Dataset:
    return compare_arrays(
        cases["forecast"], cases["reference"], cases["observed"], dims, **settings
    )
