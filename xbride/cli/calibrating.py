"""`xbride calibrate`: fitting a calibration to a hindcast, and applying it to new forecasts."""

from typing import Any

import click
import xarray as xr

import xbride
from xbride._engine.memory import require_memory
from xbride.cli import inputs, printing
from xbride.cli import options as flags
from xbride.cli.running import Run, started
from xbride.cli.usage import Command
from xbride.files.opening import open_archive
from xbride.files.writing import require_space
from xbride.meaning.conventions.metadata import stamp
from xbride.meaning.conventions.roles import CALIBRATED
from xbride.verification.subject import declares_its_event


@click.command(cls=Command)
@click.argument("forecast")
@click.argument("observed", required=False)
@flags.value("--fit", "FILE", "Apply this calibration to FORECAST, which needs no observations.")
@flags.stored_output
@flags.reading
@flags.pairing
@flags.events
@flags.calibrate_by
@flags.nonnegative
@flags.value("--combine", "DIM", "With --fit, make the systems along this dimension one forecast.")
@flags.computing
def calibrate(forecast: str, observed: str | None, **options: Any) -> None:
    """Fit a calibration to a hindcast, or with --fit apply one to new forecasts.

    With an event it is of probabilities, and else of the values. New forecasts take the same flags
    as the hindcast. To see what skill it gains, use 'xbride verify --calibrate'.

    \b
    xbride calibrate 'hindcast_*.nc' era5.nc -o fit.nc
    xbride calibrate november.nc --fit fit.nc -o calibrated.nc
    """
    if options["fit"] is None:
        if options["combine"] is not None:
            raise ValueError("--combine is for new forecasts. Leave it out until you pass --fit.")
        patterns = {"forecast": forecast, "observed": observed or forecast}
        with started(patterns, options, "calibration") as run:
            _fit(run)
    elif observed is not None:
        raise click.UsageError("--fit takes new forecasts alone. Leave out the observations.")
    else:
        with started({"forecast": forecast}, options, "calibrated forecast") as run:
            _apply(run)
    click.echo(f"Wrote {options['output']}")


def _fit(run: Run) -> None:
    options = run.options
    forecast = run.archives["forecast"].data
    cases = inputs.make_pairs(forecast, run.archives["observed"].data, options)
    regrid = {key: cases.attrs[key] for key in cases.attrs.keys() & {"regrid"}}
    if inputs.has_event(options) or declares_its_event(cases["forecast"], cases["observed"]):
        cases = inputs.make_events(cases, forecast.name, options).assign_attrs(regrid)
    fit = xbride.calibration(
        cases,
        by=flags.seasons_of_calibration(options),
        nonnegative=options["nonnegative"],
        dim=inputs.climate_dims(forecast, options),
        member_dim=options["member_dim"] if options["member_dim"] in cases.dims else None,
    )
    require_memory(2 * fit.nbytes, "Take fewer thresholds or leads at a time.")
    require_space(options["output"], fit.nbytes)
    fit = run.compute(fit)
    if not fit["n"].any():
        raise ValueError(
            "No forecast has an observation that is not missing. Check the two inputs."
        )
    click.echo(f"Calibration: {fit.attrs['calibration']}, from {int(fit['n'].sum()):,} cases")
    printing.save(fit, options["output"], options["overwrite"])


def _apply(run: Run) -> None:
    options = run.options
    archive = run.archives["forecast"]
    fit = open_archive(options["fit"]).compute()
    cases = inputs.make_alone(archive.data, options)
    if inputs.has_event(options):
        name = archive.data.name
        cases = inputs.make_events(cases.rename({name: "forecast"}), name, options)
    made: xr.Dataset = cases.bride.calibrate(
        fit, by=flags.seasons_of_calibration(options), nonnegative=options["nonnegative"]
    )
    if options["combine"] is not None:
        made = made.bride.combine(options["combine"])
    click.echo(f"Calibrated by {next(iter(made.values())).attrs[CALIBRATED]}")
    require_space(options["output"], made.nbytes)
    made.attrs = archive.attrs | made.attrs | stamp("forecast", {})
    with run.compute.watching():
        printing.save(made, options["output"], options["overwrite"])
