"""The command line's options, in the groups that commands share."""

import os
import re
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any

import click

from xbride.cases.options import VARIANCES
from xbride.conventions.doubts import POINTER
from xbride.events.thresholds import WITH_UNITS
from xbride.kernels.members import OPERATORS
from xbride.kernels.quantiles import METHODS as RULES
from xbride.meaning.kinds import KINDS
from xbride.meaning.labels import ROLES, TURNS
from xbride.meaning.methods import WAYS, WORDS
from xbride.pairing.regridding import METHODS

Decorator = Callable[[Any], Any]

OF_MEMBERS = ("crps", "ranks")  # the scores that need no event

_KEYWORD = re.compile(
    r"(?<![\w(-])(\w+)=(True|False|'[^']*'|\{[^}]*\}|\[[^]]*\]|-?\d[\d./]*(?:e[-+]?\d+)?(?<!\.))?"
    r"(?=[\s,.;:)]|$)(?: \(--[\w-]+\))?"
)
_IN_THE_SHELL = {
    POINTER: "'xbride describe FILE' shows what each side is taken for.",
    "Match them with xbride.pair(forecast, observed)": "Leave out --no-pair",
    "Use xbride.pair first": "Leave out --no-pair",
}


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
    if len(values) == 1 and not values[0].isdigit() and field_path(values[0]):
        return values[0]
    words = _words(context, option, values)
    if words and all(
        WITH_UNITS.fullmatch(word) and not re.fullmatch(r"[-\d.]+/\d+", word) for word in words
    ):
        return words if len(words) > 1 else words[0]
    return _numbers(context, option, values)


def _leads(context: Any, option: Any, values: Sequence[str]) -> Any:
    windows = {}
    for word in _words(context, option, values):
        name, _, span = word.rpartition("=")
        ends = re.split(r":|(?<=\w)-", span)
        windows[name or "-".join(ends)] = (ends[0], ends[-1]) if len(ends) < 3 else ends
    return windows or None


def _period(_: Any, __: Any, value: str | None) -> list[str] | None:
    return None if value is None else re.split(r"[,:]|(?<=^\d{4})-(?=\d{4}$)", value)


def _columns(_: Any, __: Any, values: Sequence[str]) -> dict[str, Any] | None:
    pairs = (value.partition("=") for value in values)
    return {role: names.split(",") if "," in names else names for role, _, names in pairs} or None


def _roles(context: Any, option: Any, values: Sequence[str]) -> dict[str, str] | None:
    pairs = [word.rpartition("=") for word in _words(context, option, values)]
    if not all(name for name, _, _ in pairs):
        raise click.BadParameter(f"{','.join(values)!r} is not like horizon=lead,run=member.")
    return {name: role for name, _, role in pairs} or None


def field_path(spec: Any) -> tuple[str, str | None] | None:
    """FILE[:VARIABLE] as its two parts, or None for anything that is not meant as a file."""
    if not isinstance(spec, str):
        return None
    path, _, name = spec.rpartition(":")
    if os.path.exists(spec) and spec != "coslat":
        return spec, None
    if not os.path.exists(path) and re.search(
        r"\.(nc4?|zarr|gri?b2?|csv|txt)(:|$)", spec, re.IGNORECASE
    ):
        raise FileNotFoundError(f"The file {path or spec!r} does not exist. Check the path.")
    return (path, name) if os.path.exists(path) else None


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


def scores(names: Sequence[str]) -> Decorator:
    def chosen(context: Any, option: Any, values: Sequence[str]) -> list[str]:
        return [
            click.Choice(names).convert(w, option, context)
            for w in dict.fromkeys(_words(context, option, values))
        ]

    return _list("--score", "NAMES", f"Any of {', '.join(names)}.  [default: brier]", chosen)


output = _together(
    click.option(
        "-o",
        "--output",
        required=True,
        type=Path,
        help="A NetCDF file, a .zarr store or a .csv table.",
    ),
    click.option("--overwrite", is_flag=True, help="Replace the output if it exists."),
)

tables = _together(
    click.option(
        "--column",
        "columns",
        multiple=True,
        callback=_columns,
        metavar="ROLE=NAME",
        help="A table's date, lead, station, member or category column; or A,B,C side by side.",
    ),
    click.option("--date-format", metavar="FORMAT", help="Of a table's dates, such as %d/%m/%Y."),
)

reading = _together(
    click.option("--forecast-var", metavar="NAME", help="The forecast variable, among several."),
    click.option("--observed-var", metavar="NAME", help="The observed variable, among several."),
    click.option("--member-dim", metavar="NAME", help="The member dimension, if it is not found."),
    tables,
    click.option(
        "--observed-column",
        "observed_columns",
        multiple=True,
        callback=_columns,
        metavar="ROLE=NAME",
        help="A column of the observed table alone.",
    ),
    click.option("--observed-date-format", metavar="FORMAT", help="Of the observed table alone."),
    click.option(
        "--start", metavar="DATE", help="The first start or time to use, such as 2001-03."
    ),
    click.option("--end", metavar="DATE", help="The last one, inclusive."),
)

reference = _together(
    click.option(
        "--reference-var", metavar="NAME", help="The reference's variable, among several."
    ),
    click.option("--reference-units", metavar="UNITS", help="Those that its values are in."),
)


def _meaning(prefix: str, whose: str) -> Decorator:
    """The options that both sides have."""
    return _together(
        click.option(f"--{prefix}units", metavar="UNITS", help=f"Those that {whose} are in."),
        _list(
            f"--{prefix}roles",
            "DIM=ROLE",
            f"Of the dimensions of {whose}: {', '.join(ROLES)}.",
            _roles,
        ),
        click.option(
            f"--{prefix}period", metavar="SPAN", help=f"What {whose} cover: 7D, 3MS, -24h, or 0h."
        ),
        click.option(
            f"--{prefix}statistic",
            metavar="NAME",
            help=f"What {whose} are of their periods: {', '.join(WORDS)}, or CF's cell_methods.",
        ),
        click.option(
            f"--{prefix}accumulated/--no-{prefix}accumulated",
            default=None,
            help=f"Whether {whose} are totals since the start, or since the step before.",
        ),
        click.option(
            f"--{prefix}resets",
            metavar="SPAN",
            help=f"How often running totals of {whose} go back to zero: 6h, 1D.",
        ),
    )


forecast_meaning = _together(
    click.option("--kind", type=click.Choice(KINDS), help="Of a forecast with no members."),
    _meaning("", "the forecasts"),
    click.option("--lead-units", metavar="UNIT", help="Of a lead that is a plain number."),
    _list("--missing", "X", "Values that stand for a missing one, on either side.", _numbers),
)

pairing = _together(
    _list("--leads", "WINDOWS", "Windows of leads, such as DJF=2:4 or 6h:24h,30h:48h.", _leads),
    click.option("--over", type=click.Choice(WAYS), help="How values combine over a period."),
    click.option(
        "--same-dates", is_flag=True, help="Keep only the valid times that every lead has."
    ),
    click.option(
        "--regrid",
        type=click.Choice(METHODS),
        help="Observations to the grid, or the grid to stations.",
    ),
    forecast_meaning,
    _meaning("observed-", "the observations"),
    click.option(
        "--observed-offset", metavar="SPAN", help="Added to the observed stamps, such as 9h."
    ),
    click.option(
        "--reorient", type=click.Choice(TURNS), help="Turn forecast maps that defy their labels."
    ),
    click.option(
        "--observed-reorient", type=click.Choice(TURNS), help="The same for observed maps."
    ),
    click.option("--no-pair", is_flag=True, help="Take both as already matched, label for label."),
    click.option("--no-check", is_flag=True, help="Do not check the pairs on a sample of values."),
)

quantiles = _together(
    _list("--quantile", "Q", "Climatological quantiles, such as 1/3,2/3.", _numbers),
    click.option(
        "--climatology", metavar="FIRST,LAST", callback=_period, help="The dates they come from."
    ),
    click.option("--window", type=click.IntRange(0), help="Days on each side of a case's date."),
    click.option("--method", type=click.Choice(list(RULES)), help="Their rule.  [default: linear]"),
    _list(
        "--by",
        "LABELS",
        "Groups, such as init.month: those of the climatology with --quantile or a threshold "
        "file, else the same as --group-by.",
    ),
    _list("--dim", "NAME", "Dimensions of the cases.  [default: the start or time]"),
)

cases = _together(
    reading,
    pairing,
    _list("--threshold", "X", "Numbers, with or without units; or FILE[:VARIABLE].", _threshold),
    _list("--observed-threshold", "X", "The observations' own, if it differs.", _threshold),
    quantiles,
    click.option(
        "--op",
        type=click.Choice(OPERATORS),
        default=">",
        help="The event.  [default: as declared, or >]",
    ),
    click.option(
        "--cross-validate", is_flag=True, help="Leave each year out of its own quantiles."
    ),
    click.option("--categories", is_flag=True, help="Score the intervals between the thresholds."),
    _list(
        "--mask-below", "X", "Drop cases whose observed threshold is at or below this.", _threshold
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

climates = _together(
    _list(
        "--climate-by",
        "LABELS",
        "Also skill against each stratum's climate: valid_time.month,lat,lon.",
    ),
    click.option(
        "--estimated-thresholds", is_flag=True, help="Allow for quantiles of the same cases."
    ),
)

estimates = _together(
    _list("--estimator", "NAME", "traditional (the default), corrected or bounded.", _estimator),
    click.option("--confidence", type=float, help="Add intervals at a level such as 0.95."),
)

error_bars = _together(
    click.option(
        "--variance",
        type=click.Choice(VARIANCES),
        default="independent",
        help="[default: independent, or serial if periods overlap]",
    ),
    click.option("--weights", metavar="W", help="coslat, a coordinate, or FILE[:VARIABLE]."),
    click.option(
        "--independent-dim", metavar="NAME", help="Of pooled dimensions, the variance's unit."
    ),
    click.option("--bandwidth", type=int, help="For serial: the number of cosines."),
    click.option("--block-length", type=int, help="For bootstrap: the steps in a block."),
    click.option("--replicates", type=int, default=1000, show_default=True, help="For bootstrap."),
    click.option("--seed", type=int, default=0, show_default=True, help="For bootstrap."),
)

checkpoint = click.option(
    "--checkpoint", type=Path, metavar="DIR", help="Save finished parts here, and resume."
)

computing = _together(
    click.option("--workers", type=click.IntRange(1), help="Use this many processes, not threads."),
    click.option("--memory-limit", metavar="SIZE", help="For each worker process, such as 2GB."),
    click.option(
        "--scheduler", metavar="WHERE", help="A dask address or scheduler file; or threads."
    ),
)


def was_given(name: str) -> bool:
    """Whether the user passed an option, though perhaps with its default value."""
    source = click.get_current_context().get_parameter_source(name)
    return source is not click.core.ParameterSource.DEFAULT


def with_flags(message: str, commands: Iterable[click.Command] = ()) -> str:
    """A message that names Python's options, with the flags of the commands or the running one."""
    commands = commands or [click.get_current_context().command]
    known = {flag for command in commands for option in command.params for flag in option.opts}

    def flag(found: re.Match[str]) -> str:
        name, value = "--" + found[1].replace("_", "-"), found[2]
        if name not in known:
            return found[0]
        if value in (None, "True"):
            return name
        if value == "False":
            return f"--no-{name[2:]}"
        if value[0] in "{[(":  # {'step': 'lead'} is step=lead, and [1, 2] is 1,2
            value = re.sub(r"[][{}()' ]", "", value.replace(":", "="))
        return f"{name} {value}"

    for python, shell in _IN_THE_SHELL.items():
        message = message.replace(python, shell)
    return _KEYWORD.sub(flag, message)
