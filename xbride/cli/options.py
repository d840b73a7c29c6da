"""The command line's options, in the groups that commands share."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import click

from xbride._kernels.members import OPERATORS
from xbride._kernels.quantiles import METHODS as RULES
from xbride.cli import parsing
from xbride.files.formats.tables.repeats import CHOICES as REPEATS
from xbride.inference.cases.options import VARIANCES
from xbride.meaning.conventions.messages import POINTER
from xbride.meaning.kinds import KINDS
from xbride.meaning.labels import ROLES, TURNS
from xbride.meaning.methods import WAYS, WORDS
from xbride.pairing.regridding import METHODS
from xbride.scores.registry import FLAGS, SCORES
from xbride.scores.score import Flag

Decorator = Callable[[Any], Any]
Options = Mapping[str, Any]


_SPREAD = (
    "The standard deviation of a normal {}, whose mean is its variable: another variable beside "
    "it, FILE[:VARIABLE] or a number."
)
_KEYWORD = re.compile(
    r"(?<![\w(-])(\w+)=(True|False|'[^']*'|\{[^}]*\}|\[[^]]*\]|-?\d[\d./]*(?:e[-+]?\d+)?(?<!\.))?"
    r"(?=[\s,.;:)]|$)(?: \(--[\w-]+\))?"
)
_IN_THE_SHELL = {
    POINTER: "'xbride describe FILE' shows what each side is taken for.",
    "Match them with xbride.pair(forecast, observed)": "Leave out --no-pair",
    "anomalies() or": "--anomalies or",
    "Use xbride.pair first": "Leave out --no-pair",
}


def together(*options: Decorator) -> Decorator:
    def decorate(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def value(name: str, metavar: str | None, text: str, **settings: Any) -> Decorator:
    return click.option(name, metavar=metavar, help=text, **settings)


def _flag(name: str, text: str) -> Decorator:
    return click.option(name, is_flag=True, help=text)


def choice(name: str, choices: Iterable[str], text: str, **settings: Any) -> Decorator:
    return click.option(name, type=click.Choice(list(choices)), help=text, **settings)


def several(
    name: str, metavar: str, text: str, parse: Callable[..., object] = parsing.as_words
) -> Decorator:
    return click.option(name, multiple=True, callback=parse, metavar=metavar, help=text)


def _columns(name: str, text: str) -> Decorator:
    return click.option(
        f"--{name}",
        f"{name.replace('-', '_')}s",
        multiple=True,
        callback=parsing.as_columns,
        metavar="ROLE=NAME",
        help=text,
    )


def scores(names: Sequence[str], default: str = "brier") -> Decorator:
    def chosen(context: click.Context, option: click.Parameter, values: Sequence[str]) -> list[str]:
        words = dict.fromkeys(parsing.as_words(context, option, values))
        return [click.Choice(names).convert(word, option, context) for word in words]

    text = f"The scores to compute, of {', '.join(names)}.  [default: {default}]"
    return several("--score", "NAMES", text, chosen)


def output_of(kinds: str) -> Decorator:
    return together(
        click.option("-o", "--output", required=True, type=Path, help=f"Where to write: {kinds}."),
        _flag("--overwrite", "Replace the output if it exists."),
    )


output = output_of("a NetCDF file, a .zarr store or a .csv table")
stored_output = output_of("a NetCDF file or a .zarr store")

tables = together(
    _columns(
        "column",
        "Which column has the date, lead, station, member, quantile or category, in each table "
        "that has it. member=A,B,C names columns that stand side by side.",
    ),
    value("--date-format", "FORMAT", "How tables write their dates, such as %d/%m/%Y."),
    choice("--repeats", REPEATS, "Which to keep of a table's rows with the same labels."),
)

period = together(
    value("--start", "DATE", "The first start or time to use, such as 2001-03."),
    value("--end", "DATE", "The last start or time to use. 2001-03 includes all of March."),
)

select = click.option(
    "--select",
    multiple=True,
    metavar="DIM=A,B",
    help="Only these levels, leads or other labels of the forecasts, such as level=500,850.",
)

reading = together(
    value("--forecast-var", "NAME", "The forecast variable, among several; or A,B,C for members."),
    value("--spread", "NAME", _SPREAD.format("forecast")),
    value("--observed-var", "NAME", "The observed variable, among several."),
    value("--member-dim", "NAME", "The member dimension, if it is not found."),
    tables,
    _columns("observed-column", "Which column of the observed table alone has a role."),
    value("--observed-date-format", "FORMAT", "How the observed table alone writes its dates."),
    period,
    select,
)

reference = together(
    value(
        "--reference-var", "NAME", "The reference's variable, among several; or A,B,C for members."
    ),
    value("--reference-spread", "NAME", _SPREAD.format("reference")),
    value("--reference-units", "UNITS", "The units of the reference's values."),
)


def _meaning(prefix: str, whose: str) -> Decorator:
    """The options that both sides have."""
    return together(
        value(f"--{prefix}units", "UNITS", f"The units of {whose}, such as K or mm/day."),
        several(
            f"--{prefix}roles",
            "DIM=ROLE",
            f"What a dimension of {whose} stands for: {', '.join(ROLES)}.",
            parsing.as_roles,
        ),
        value(
            f"--{prefix}period",
            "SPAN",
            f"The time that each of {whose} covers: 7D or 3MS from its stamp, -24h up to it, or "
            "0h for an instant.",
        ),
        value(
            f"--{prefix}statistic",
            "NAME",
            f"How {whose} sum up their periods: {', '.join(WORDS)}, or CF's cell_methods.",
        ),
        click.option(
            f"--{prefix}accumulated/--no-{prefix}accumulated",
            default=None,
            help=f"Whether {whose} are totals since the start, or since the step before.",
        ),
        value(
            f"--{prefix}resets",
            "SPAN",
            f"How often running totals of {whose} go back to zero: 6h, 1D.",
        ),
    )


forecast_meaning = together(
    choice("--kind", KINDS, "What a forecast with no members holds."),
    _meaning("", "the forecasts"),
    value("--lead-units", "UNIT", "The unit of leads that are plain numbers, such as hours."),
    several(
        "--missing", "X", "Values that stand for a missing one, on either side.", parsing.as_numbers
    ),
)

of_pair = together(
    several(
        "--leads",
        "WINDOWS",
        "Windows of leads to combine, such as DJF=2:4 or 6h:24h,30h:48h.",
        parsing.as_leads,
    ),
    choice("--over", WAYS, "How values combine over a period or a window of leads."),
    _flag("--same-dates", "Keep only the valid times that every lead has."),
    value("--tolerance", "SPAN", "How far an observation's stamp may be off, such as 10min."),
    choice(
        "--regrid",
        METHODS,
        "How to bring observations to the forecast's grid, or that grid to stations.",
    ),
    value(
        "--orography",
        "FILE",
        "The model's heights, as FILE[:VARIABLE], to bring temperatures to the stations' own. On a "
        "scorecard, name the temperatures first, as in t2m=FILE.",
    ),
    value("--lapse-rate", "K/KM", "The cooling with height for that.  [default: 6.5]", type=float),
    forecast_meaning,
    _meaning("observed-", "the observations"),
    value("--observed-offset", "SPAN", "A time to add to the observations' stamps, such as 9h."),
    choice("--reorient", TURNS, "Turn forecast maps that are stored against their labels."),
    choice(
        "--observed-reorient", TURNS, "Turn observed maps that are stored against their labels."
    ),
    _flag("--no-check", "Do not check the pairs on a sample of their values."),
)

pairing = together(
    of_pair,
    _flag("--no-pair", "Take forecasts and observations as matched already, label for label."),
)

climatology = together(
    value(
        "--climatology",
        "FIRST,LAST",
        "The period of the climatology, such as 1993,2016.  [default: all cases]",
        callback=parsing.as_period,
    ),
    value(
        "--window",
        "DAYS",
        "Take each case's climatology from so many days on each side of its day of the year.",
        type=click.IntRange(0),
    ),
    several(
        "--by",
        "LABELS",
        "Groups, such as init.month: those of the climatology with --quantile, --anomalies or a "
        "threshold file, else the same as --group-by.",
    ),
)

quantiles = together(
    several(
        "--quantile",
        "Q",
        "Thresholds as quantiles of each side's own climatology, such as 1/3,2/3.",
        parsing.as_numbers,
    ),
    climatology,
    choice("--method", RULES, "NumPy's rule for computing quantiles.  [default: linear]"),
    several(
        "--dim",
        "NAMES",
        "The dimensions whose cases are scored together.  [default: the start or time]",
    ),
)

climate = value(
    "--climate",
    "FILES",
    "Observations of other years, or a climatology by day of the year and hour, for the skill and "
    "any anomalies or quantiles.  [default: all the observed years, for the skill]",
)

anomalies = together(
    climate,
    _flag("--anomalies", "Take from each side its own climate, at each lead and point."),
    _flag("--detrend", "Take anomalies, and from a straight line in time."),
    _flag("--plain", "Take anomalies, and do not narrow the spread for the fitted climate."),
)

nonnegative = click.option(
    "--nonnegative/--no-nonnegative",
    default=None,
    help="Whether to calibrate the values as amounts that pile up at zero, as rain does.  "
    "[default: by their name, or a sample]",
)
calibrate_by = several(
    "--calibrate-by",
    "LABELS",
    "The seasons with a calibration of their own, such as init.season; or none.  "
    "[default: the start's month and hour]",
)
calibrate = _flag(
    "--calibrate", "Calibrate each system first, by fits that have not seen a case's own year."
)
calibrating = together(
    calibrate,
    calibrate_by,
    nonnegative,
    value(
        "--combine",
        "DIM",
        "Score the calibrated systems along this dimension as one, against the best of them.",
    ),
)

observed_quantiles = _flag(
    "--observed-quantiles", "Hold a calibrated forecast against the observations' quantiles."
)

neighbourhood = value(
    "--neighbourhood",
    "POINTS",
    "Average the probabilities over a square with so many points along a side.",
    type=int,
)

events = together(
    several(
        "--threshold",
        "X",
        "The events' thresholds: numbers such as 1,10 or '16 degC', or maps as FILE[:VARIABLE].",
        parsing.as_threshold,
    ),
    several(
        "--observed-threshold",
        "X",
        "The observations' thresholds, if they differ from the forecast's.",
        parsing.as_threshold,
    ),
    quantiles,
    choice(
        "--op",
        OPERATORS,
        "On which side of the threshold the event lies.  [default: as declared, or >]",
        default=">",
    ),
    observed_quantiles,
    neighbourhood,
    _flag("--cross-validate", "Leave each year out of its own quantiles."),
    _flag("--categories", "Score the intervals between the thresholds."),
    several(
        "--mask-below",
        "X",
        "Drop cases whose observed threshold is at or below this, as in a dry season.",
        parsing.as_threshold,
    ),
)

cases = together(
    reading,
    pairing,
    anomalies,
    events,
    several(
        "--group-by", "LABELS", "Give a result for each group: time.season, or FILE[:VARIABLE]."
    ),
    value(
        "--bins",
        "BINS",
        "The bins of probability: a count, edges such as 0,0.1,1, or members, auto, kernel or "
        "isotonic.",
        default="10",
        show_default=True,
        callback=parsing.as_bins,
    ),
)

extremes = together(
    *(
        several(
            f"--{side}",
            "X",
            f"Weigh the CRPS to the thresholds {side} this: numbers, or maps as FILE[:VARIABLE].",
            parsing.as_threshold,
        )
        for side in ("above", "below")
    )
)


def _of_score(flag: Flag) -> Decorator:
    name = f"--{flag.option.replace('_', '-')}"
    if flag.is_single:
        return value(name, flag.metavar, flag.help, type=float)
    return several(name, flag.metavar, flag.help, parsing.as_numbers)


of_scores = together(*map(_of_score, FLAGS))
climates = together(
    several(
        "--climate-by",
        "LABELS",
        "Fit the climate that skill is measured against to the verified cases alone, in strata "
        "such as valid_time.month.",
    ),
    _flag(
        "--estimated-thresholds",
        "Let the variances allow for thresholds that are quantiles of the verified cases.  "
        "[default: where they are, unless --variance is independent]",
    ),
)

estimates = together(
    several(
        "--estimator",
        "NAMES",
        "How rel, res and unc are estimated: traditional, corrected for bias, or bounded.  "
        "[default: traditional, beside rel_corrected and the like]",
        parsing.as_estimator,
    ),
    value("--confidence", "LEVEL", "The level of the intervals, such as 0.95.", type=float),
)

about_time = together(
    value("--bandwidth", "N", "The number of cosines in the serial variance.", type=int),
    value("--block-length", "N", "The number of steps in a block of the bootstrap.", type=int),
    value(
        "--replicates",
        "N",
        "The number of the bootstrap's resamples.",
        type=int,
        default=1000,
        show_default=True,
    ),
    value(
        "--seed",
        "N",
        "The seed of the bootstrap's random numbers.",
        type=int,
        default=0,
        show_default=True,
    ),
)

error_bars = together(
    choice(
        "--variance",
        VARIANCES,
        "How variances treat dependence in time.  "
        "[default: as suits the cases; independent is the paper's]",
    ),
    value(
        "--weights",
        "W",
        "The cases' weights: area, equal, coslat, a coordinate, or FILE[:VARIABLE].  "
        "[default: area, for the pooled places]",
    ),
    value(
        "--independent-dim",
        "NAME",
        "The dimension whose steps count as the samples, where several are pooled.",
    ),
    about_time,
)

findings = click.option(
    "--findings/--no-findings",
    default=True,
    help="Print the report's findings. Leaving them out saves time, and changes no number.",
)
checkpoint = value(
    "--checkpoint",
    "DIR",
    "A folder to save finished parts in, so that the same command goes on after a kill.",
    type=Path,
)

computing = together(
    value("--workers", "N", "Use this many processes, not threads.", type=click.IntRange(1)),
    value("--memory-limit", "SIZE", "The memory of each worker process, such as 2GB."),
    value(
        "--scheduler",
        "WHERE",
        "Run on a dask cluster, by its address or scheduler file; or on threads.",
    ),
)


def was_given(name: str) -> bool:
    """Whether the user passed an option, though perhaps with its default value."""
    source = click.get_current_context().get_parameter_source(name)
    return source is not click.core.ParameterSource.DEFAULT


def scores_values(options: Options) -> bool:
    """Whether any score is of the values themselves, and not of an event."""
    scores = options.get("score") or []
    return not all(
        SCORES[name].of_events for name in ([scores] if isinstance(scores, str) else scores)
    )


def wants_anomalies(options: Options) -> bool:
    return bool(options.get("anomalies") or options.get("detrend") or options.get("plain"))


def seasons_of_calibration(options: Options) -> list[str] | None:
    words = options["calibrate_by"]
    return [word for word in words if word != "none"] if words else None


def with_flags(message: str, commands: Iterable[click.Command] = ()) -> str:
    """A message that names Python's options, with the flags of the commands or the running one."""
    commands = commands or [click.get_current_context().command]
    known = {flag for command in commands for option in command.params for flag in option.opts}

    def flag(found: re.Match[str]) -> str:
        name = "--" + found[1].replace("_", "-")
        value = found[2]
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
