"""The command line's options, in the groups that commands share."""

import os
from collections.abc import Callable, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any

import click

from xbride.cases.options import VARIANCES
from xbride.kernels.members import OPERATORS
from xbride.pairing.regridding import METHODS

Decorator = Callable[[Any], Any]


def _words(_: Any, __: Any, values: Sequence[str]) -> list[str]:
    """A repeated or comma-separated option as one list."""
    return [word.strip() for value in values for word in value.split(",") if word.strip()]


def _numbers(context: Any, option: Any, values: Sequence[str]) -> float | list[float] | None:
    try:
        numbers = [float(Fraction(word)) for word in _words(context, option, values)]
    except (ValueError, ZeroDivisionError):
        raise click.BadParameter(
            f"{','.join(values)!r} is not numbers such as 0.2 or 1/3,2/3."
        ) from None
    return numbers if len(numbers) > 1 else next(iter(numbers), None)


def _threshold(context: Any, option: Any, values: Sequence[str]) -> Any:
    if len(values) == 1 and os.path.exists(values[0].rsplit(":", 1)[0]) and not values[0].isdigit():
        return values[0]
    return _numbers(context, option, values)


def _bins(context: Any, option: Any, value: str) -> Any:
    if "," in value:
        return _numbers(context, option, [value])
    return int(value) if value.lstrip("-").isdigit() else value


def _estimator(context: Any, option: Any, values: Sequence[str]) -> str | list[str]:
    names = _words(context, option, values) or ["traditional"]
    return names if len(names) > 1 else names[0]


def _together(*options: Decorator) -> Decorator:
    def decorate(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def _list(name: str, metavar: str, text: str, parse: Any = _words) -> Decorator:
    return click.option(name, multiple=True, callback=parse, metavar=metavar, help=text)


output = _together(
    click.option(
        "-o", "--output", required=True, type=Path, help="A NetCDF file, or a .zarr store."
    ),
    click.option("--overwrite", is_flag=True, help="Replace the output if it exists."),
)

cases = _together(
    click.option("--forecast-var", metavar="NAME", help="The forecast variable, among several."),
    click.option("--observed-var", metavar="NAME", help="The observed variable, among several."),
    click.option("--member-dim", metavar="NAME", help="The member dimension, if it is not found."),
    click.option(
        "--regrid", type=click.Choice(METHODS), help="Bring observations to the forecast's grid."
    ),
    click.option("--no-pair", is_flag=True, help="Take both as already matched, label for label."),
    click.option(
        "--start", metavar="DATE", help="The first start or time to use, such as 2001-03."
    ),
    click.option("--end", metavar="DATE", help="The last one, inclusive."),
    _list("--threshold", "X", "Numbers in the forecast's units, or FILE[:VARIABLE].", _threshold),
    _list("--quantile", "Q", "Climatological quantiles, such as 1/3,2/3.", _numbers),
    click.option(
        "--op", type=click.Choice(OPERATORS), default=">", show_default=True, help="The event."
    ),
    click.option(
        "--cross-validate", is_flag=True, help="Leave each year out of its own quantiles."
    ),
    _list("--dim", "NAME", "Dimensions of the cases.  [default: the start or time]"),
    _list(
        "--by",
        "LABELS",
        "Groups, such as init.month: those of the climatology with --quantile or a threshold "
        "file, else the same as --group-by.",
    ),
    _list("--group-by", "LABELS", "A result for each group: time.season, or FILE[:VARIABLE]."),
    click.option(
        "--bins",
        default="10",
        show_default=True,
        callback=_bins,
        help="A count, edges such as 0,0.1,1, or members, auto, kernel or isotonic.",
    ),
)

estimates = _together(
    _list("--estimator", "NAME", "traditional (the default), corrected or bounded.", _estimator),
    click.option("--confidence", type=float, help="Add intervals at a level such as 0.95."),
)

error_bars = _together(
    click.option(
        "--variance", type=click.Choice(VARIANCES), default="independent", show_default=True
    ),
    click.option("--weights", metavar="W", help="coslat, a coordinate, or FILE[:VARIABLE]."),
    click.option(
        "--independent-dim", metavar="NAME", help="Of pooled dimensions, the variance's unit."
    ),
    click.option("--bandwidth", type=int, help="For serial: the number of cosines."),
    click.option("--block-length", type=int, help="For bootstrap: the steps in a block."),
    click.option("--replicates", type=int, default=1000, show_default=True, help="For bootstrap."),
    click.option("--seed", type=int, default=0, show_default=True, help="For bootstrap."),
    click.option(
        "--checkpoint", type=Path, metavar="DIR", help="Save finished parts here, and resume."
    ),
)

computing = _together(
    click.option("--workers", type=click.IntRange(1), help="Processes.  [default: the job's CPUs]"),
    click.option("--memory-limit", metavar="SIZE", help="For each worker process, such as 2GB."),
    click.option(
        "--scheduler", metavar="WHERE", help="A dask address or scheduler file; or threads."
    ),
)
