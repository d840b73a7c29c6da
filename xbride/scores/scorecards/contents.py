"""Which tables a tally keeps for which scores. docs/formats.md describes how they are stored."""

from collections.abc import Hashable, Sequence

import xarray as xr

from xbride.meaning.conventions.roles import listed
from xbride.scores.registry import SCORES, measures_by_name
from xbride.scores.score import Measure, Score

USUAL = ("crps", "rmse", "spread")
COUNTS = ("count", "weight", "observed_weight")  # of the cases, which all systems share
SIZES = ("members", "stand_ins", "ranks")  # of each system and variable
VERSIONS = ("version", "forecast_version", "forecast_files")  # which `--tally` adds
BY_START = ("climate_starts", *VERSIONS)  # of each variable, and not by level or region
NOISE = "brier_noise"  # the `MemberNoise` of each system beside each `RIVAL`
RIVAL = "rival"
FIT_TABLES = {False: "fit_errors", True: "brier_fit_errors"}  # of a calibration; True is of events
CLIMATES = ("crps_climate", "brier_climate", "rps_climate", "errors_climate")
LEFT_OUT = "_left_out"  # ends the name of a table of those cases that have no climate
BINNED_DIMS = {"brier": ("bin", "outcome", "moment"), "brier_fair": ("outcome", "moment")}


def checked_scores(scores: Sequence[str] | str | None, has_events: bool) -> tuple[str, ...]:
    """Return the names as a tally records them. A score of several measures is spelled out."""
    if scores is None:
        return (*USUAL, "brier") if has_events else USUAL
    names = [scores] if isinstance(scores, str) else list(scores)
    if not names or any(name not in choices() for name in names):
        raise ValueError(f"scores={scores!r} must be some of {listed(choices())}.")
    if has_events != any(score.of_events for score in scores_of(names)):
        raise ValueError(
            "threshold= and quantile= are for scores of events, such as 'brier' and 'rps', which "
            "need one. Give both an event and its score, or neither."
        )
    spelled_out = []
    for name in names:
        measures = [measure.name for _, measure in measures_of([name])]
        spelled_out += measures if len(measures) > 1 else [name]
    return tuple(dict.fromkeys(spelled_out))


def choices() -> list[str]:
    """List what a tally can be asked for: any score, or one of a score's several measures."""
    with_several = (score for name, score in SCORES.items() if measures_of([name])[1:])
    return [*SCORES, *(measure.name for score in with_several for measure in score.measures)]


def measures_of(names: Sequence[str]) -> list[tuple[Score, Measure]]:
    """Return the measures that a card shows for these names of scores or measures."""
    found = []
    for name in names:
        if name in SCORES:
            found += [(SCORES[name], each) for each in SCORES[name].measures if each.on_card]
        else:
            found.append(measures_by_name()[name])
    return found


def scores_of(names: Sequence[str]) -> list[Score]:
    return list({score.name: score for score, _ in measures_of(names)}.values())


def compared(tally: xr.Dataset) -> list[tuple[Score, Measure]]:
    """Return the measures that the card of a tally shows. A card may stand for its tally."""
    return measures_of(tally.attrs["scores"].split())


def tallied_options() -> set[str]:
    """Return the scores' own options that hold alike for every variable and system."""
    options = {name for score in SCORES.values() for name in score.own_options}
    return options - {"above", "below", "member_dim", "threshold_dim"}


def is_size(table: Hashable) -> bool:
    """Say whether a variable describes a system's tables, and so is no sum."""
    return table in SIZES or str(table).endswith(("_sizes", "_edges", "_levels"))


def goes_by_event(table: Hashable) -> bool:
    of_scores = (name for score in SCORES.values() if score.of_events for name in score.tables)
    return str(table).removesuffix(LEFT_OUT) in (
        *of_scores,
        NOISE,
        "brier_climate",
        FIT_TABLES[True],
    )


def entry_dims(table: str) -> tuple[str, ...]:
    """Return the dimensions of one table in a tally."""
    table = table.removesuffix(LEFT_OUT)
    return BINNED_DIMS.get(table, (f"{table}_entry",))


def is_of_climate(table: Hashable) -> bool:
    """Say whether a table is made anew whenever the climate is."""
    return table in (*CLIMATES, "climate_starts") or str(table).endswith(LEFT_OUT)
