"""`xbride climatology`."""

from typing import Any

import click
import xarray as xr

import xbride
from xbride._engine.memory import require_memory
from xbride.cli import inputs, printing
from xbride.cli import options as flags
from xbride.cli.running import started
from xbride.cli.usage import Command
from xbride.files.writing import require_space


@click.command(cls=Command)
@click.argument("forecast")
@click.argument("observed", required=False)
@flags.stored_output
@flags.reading
@flags.pairing
@flags.quantiles
@flags.computing
def climatology(forecast: str, observed: str | None, **options: Any) -> None:
    """Save quantiles, to pass back as --threshold FILE.

    With OBSERVED, it has both sides' quantiles, from the cases that both have. Without, it has
    those of the one archive, which may be of observations.
    """
    if options["quantile"] is None:
        raise ValueError("Say which quantiles to save, as with --quantile 1/3,2/3.")
    patterns = {"forecast": forecast} | ({} if observed is None else {"observed": observed})
    with started(patterns, options, "climatology") as run:
        data: Any = run.archives["forecast"].data
        dims = inputs.case_dims(data, options)
        if observed is not None:
            data = inputs.make_pairs(data, run.archives["observed"].data, options)
        elif any(options[name] for name in inputs.PAIRING):
            raise ValueError("Periods and places are made by pairing. Pass the observations too.")
        else:
            data = inputs.in_period(data, dims[-1], options)
        settings = {name: options[name] for name in ("climatology", "window", "member_dim")}
        settings |= {
            "dim": dims,
            "by": options["by"] or None,
            "method": options["method"] or "linear",
        }
        quantiles = xbride.climatology(data, options["quantile"], **settings)
        if isinstance(quantiles, xr.DataArray):
            quantiles = quantiles.to_dataset(promote_attrs=True)
        require_memory(2 * quantiles.nbytes, "Take fewer quantiles or leads at a time.")
        require_space(options["output"], quantiles.nbytes)
        printing.save(run.compute(quantiles), options["output"], options["overwrite"])
    click.echo(f"Wrote {options['output']}")
