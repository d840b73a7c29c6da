"""The options of `xbride scorecard`, of which some go by variable or name a region."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click
import xarray as xr
from click import Context, Parameter

from xbride._kernels.members import OPERATORS
from xbride.cli import inputs, parsing
from xbride.cli import options as flags
from xbride.cli.options import Options
from xbride.files.paths import expand
from xbride.inference.cases.options import VARIANCES
from xbride.scores.scorecards.contents import choices
from xbride.scores.scorecards.regions import Region, regions_of_labels

Parse = Callable[[Context, Parameter, Sequence[str]], Any]

# What a card can be asked for once its tally is made.
_WITHOUT_READING = """files output overwrite tally reference variable start end by group_by
    confidence variance bandwidth block_length replicates seed"""


def _by_variable(parse: Parse) -> Parse:
    """Values as in `t2m=1,10` give a dict. Those with no name hold for all variables."""

    def parsed(context: Context, option: Parameter, values: Sequence[str]) -> Any:
        named: dict[str, list[str]] = {}
        for value in values:
            name, sign, rest = value.partition("=")
            is_named = sign and "/" not in name
            named.setdefault(name if is_named else "", []).append(rest if is_named else value)
        if "" in named and len(named) > 1:
            raise click.BadParameter("Name the variable of each, or of none, as in t2m=273.15.")
        by_name = {name: parse(context, option, words) for name, words in named.items()}
        return by_name.get("", by_name or None)

    return parsed


def _as_variables(context: Context, option: Parameter, values: Sequence[str]) -> Any:
    pairs = (word.partition("=") for word in parsing.as_words(context, option, values))
    return {name: observed or name for name, _, observed in pairs} or None


options = flags.together(
    flags.value("--reference", "NAME", "The system to compare with.  [default: the last]"),
    flags.several(
        "--variable",
        "NAMES",
        "Only these variables. t2m=tas also names the observed one. wind_speed, wind_vector, "
        "10m_wind_speed and the like are made from u and v.  [default: all shared]",
        _as_variables,
    ),
    flags.tables,
    flags.period,
    flags.select,
    flags.of_pair,
    flags.of_scores,
    flags.scores(choices(), "crps, rmse, spread; and brier with an event"),
    click.option(
        "--region",
        multiple=True,
        metavar="NAME=WHERE",
        help="A region, as europe=SOUTH,NORTH,WEST,EAST or land=FILE[:VARIABLE] for a mask. Or a "
        "map of labels, as FILE[:VARIABLE]; or WeatherBench's names, as global,europe. Repeat it "
        "for more.  "
        "[default: globe, north, tropics, south; or all]",
    ),
    flags.several(
        "--threshold",
        "[VARIABLE=]X",
        "The events' thresholds: numbers such as tp=1,10 or 't2m=16 degC', or maps as FILE.",
        _by_variable(parsing.as_threshold),
    ),
    flags.several(
        "--quantile",
        "[VARIABLE=]Q",
        "Thresholds as quantiles of each side's own climatology, such as t2m=1/3,2/3.",
        _by_variable(parsing.as_numbers),
    ),
    flags.anomalies,
    flags.climatology,
    flags.observed_quantiles,
    flags.neighbourhood,
    flags.calibrate,
    flags.choice("--op", OPERATORS, "On which side of the threshold the event lies.  [default: >]"),
    flags.several("--group-by", "LABELS", "Give a card for each group, such as init.season."),
    flags.value(
        "--bins",
        "BINS",
        "The bins of probability: a count, or edges such as 0,0.1,1.",
        default="10",
        show_default=True,
        callback=parsing.as_bins,
    ),
    flags.value(
        "--weights",
        "W",
        "The places' weights: area, equal, coslat, a coordinate, or FILE[:VARIABLE].  "
        "[default: area]",
    ),
    flags.several(
        "--climate-by",
        "LABELS",
        "Fit each place's climate to the verified cases alone, in strata such as "
        "valid_time.month; or none.",
    ),
    flags.value(
        "--confidence",
        "LEVEL",
        "Add intervals at this level, which is also that of the marks.  [default: marks at 0.95]",
        type=float,
    ),
    flags.choice(
        "--variance",
        VARIANCES,
        "How variances treat dependence in time.  [default: as suits the starts]",
    ),
    flags.about_time,
    flags.value(
        "--tally",
        "FILE",
        "Keep the sums in this NetCDF file, so that the next run adds only what is new or has "
        "changed, and a killed one goes on.",
        type=Path,
    ),
    click.option(
        "--drop-withdrawn",
        is_flag=True,
        help="At the starts and leads of these forecasts, remove from the tally the cases that "
        "are no longer given.  [default: they stay]",
    ),
)


def require_none_for_reading() -> None:
    for name in click.get_current_context().params:
        if name not in _WITHOUT_READING.split() and flags.was_given(name):
            raise ValueError(
                f"--{name.replace('_', '-')} has no effect on a tally that is made already. Drop "
                "it, or pass the forecasts and observations too."
            )


def field_files(options: Options) -> list[str]:
    """The files that the options name."""
    thresholds = options["threshold"]
    specs = list(thresholds.values()) if isinstance(thresholds, dict) else [thresholds]
    specs += [options["weights"], *(_name_and_place(word)[1] for word in options["region"])]
    specs.append(_name_and_place(options["orography"] or "")[1] or None)
    fields = filter(None, map(parsing.field_path, specs))
    patterns = [pattern for pattern, _ in fields] + inputs.climate_files(options)
    return [path for pattern in patterns for path in expand(pattern)]


def with_fields(thresholds: Any, forecast: xr.DataArray) -> Any:
    if isinstance(thresholds, dict):
        return {name: inputs.load_field(spec, forecast) for name, spec in thresholds.items()}
    return inputs.load_field(thresholds, forecast)


def heights(options: Options) -> dict[str, Any]:
    """Return the options of `pair` for --orography, which may be for only some variables."""
    names, spec = _name_and_place(options["orography"] or "")
    given = {"orography": inputs.open_orography(spec or None), "lapse_rate": options["lapse_rate"]}
    if not names:
        return given
    return {option: dict.fromkeys(names.split(","), value) for option, value in given.items()}


def regions(words: Sequence[str], forecast: xr.DataArray) -> dict[str, Region] | None:
    named: dict[str, Region] = {}
    for word in words:
        name, place = _name_and_place(word)
        field = inputs.load_field(place, forecast)
        more: dict[str, Region]
        if isinstance(field, xr.DataArray):
            more = {name: field} if name else regions_of_labels(field)
        elif name:
            more = {name: _as_box(word, place)}
        else:
            more = {each: each for each in place.split(",")}
        if twice := named.keys() & more.keys():
            raise ValueError(f"--region names {min(twice)!r} twice. Give each its own name.")
        named |= more
    return named or None


def _name_and_place(word: str) -> tuple[str, str]:
    name, sign, place = word.partition("=")
    return (name, place) if sign and "/" not in name else ("", word)


def _as_box(word: str, place: str) -> Region:
    try:
        south, north, west, east = map(float, place.split(","))
    except ValueError:
        raise ValueError(
            f"--region {word} is neither a file nor a box. Write NAME=SOUTH,NORTH,WEST,EAST in "
            "degrees, as in europe=35,75,-12.5,42.5."
        ) from None
    return south, north, west, east
