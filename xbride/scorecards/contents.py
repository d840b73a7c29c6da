"""Which tables a tally keeps for which scores. docs/formats.md describes how they are stored."""

from collections.abc import Sequence
from typing import Literal, get_args

from xbride.cases.value_terms import Table
from xbride.conventions.roles import listed
from xbride.forecasts.distribution import Distribution
from xbride.scores import crps, errors, ranks

Score = Literal["crps", "rmse", "mae", "bias", "spread", "errors", "ranks", "brier", "rps"]
SCORES = get_args(Score)
USUAL = ("crps", "rmse", "spread")
OF_EVENTS = ("brier", "rps")
ERRORS = ("bias", "mae", "rmse", "spread")

COUNTS = ("count", "weight", "observed_weight")  # of the cases, which all systems share
SIZES = ("members", "stand_ins", "ranks")  # of each system and variable; they are no sums
BY_START = ("climate_starts", "version")  # of each variable, and not by level or region

# Each family's tables of values, in the order that its statistic takes them.
FAMILIES = {
    "crps": ("crps", "crps_fair", "crps_gaps"),
    "errors": ("errors", "errors_fair"),
    "ranks": ("rank_shares", "rank_spread", "rank_scatter"),
}
EVENT_TABLES = ("brier", "brier_fair", "brier_climate")  # which go by threshold
CLIMATES = ("crps_climate", "brier_climate", "rps_climate")
EVENT_DIMS = ("threshold", "quantile")
BINNED_DIMS = {"brier": ("bin", "outcome", "moment"), "brier_fair": ("outcome", "moment")}


def checked_scores(scores: Sequence[str] | str | None, has_events: bool) -> tuple[str, ...]:
    if scores is None:
        return (*USUAL, "brier") if has_events else USUAL
    names = [scores] if isinstance(scores, str) else list(scores)
    if not names or any(name not in SCORES for name in names):
        raise ValueError(f"scores={scores!r} must be some of {listed(SCORES)}.")
    if has_events != any(name in OF_EVENTS for name in names):
        raise ValueError(
            "threshold= and quantile= are for the scores 'brier' and 'rps', which need one. "
            "Give both an event and its score, or neither."
        )
    spelled_out = (each for name in names for each in (ERRORS if name == "errors" else [name]))
    return tuple(dict.fromkeys(spelled_out))


def value_tables(scores: Sequence[str], distribution: Distribution) -> dict[str, Table]:
    """By name, the kernel's rows that the scores need."""
    tables = {
        "crps": crps.tables_of(distribution),
        "errors": errors.TABLES,
        "ranks": ranks.tables_of(distribution, independent=False),
    }
    families = dict.fromkeys("errors" if name in ERRORS else name for name in scores)
    return {
        name: table
        for family in families
        if family in FAMILIES
        for name, table in zip(FAMILIES[family], tables[family], strict=True)
    }


def entry_dims(table: str) -> tuple[str, ...]:
    """The dimensions of one table in a tally."""
    return BINNED_DIMS.get(table, (f"{table}_entry",))
