"""The list of all scores, in which every front looks them up."""

from collections.abc import Sequence

from xbride.conventions.roles import listed
from xbride.scores.crps import CRPS_SCORE
from xbride.scores.decisions import MURPHY, VALUE
from xbride.scores.decomposition import BRIER
from xbride.scores.errors import ERRORS
from xbride.scores.ignorance import IGNORANCE
from xbride.scores.likelihood import LIKELIHOOD
from xbride.scores.quantile_score import QUANTILE_SCORE
from xbride.scores.ranks import RANKS
from xbride.scores.reliability import RELIABILITY
from xbride.scores.roc import ROC
from xbride.scores.rps import RPS
from xbride.scores.score import Measure, Score

SCORES = {
    score.name: score
    for score in (
        BRIER,
        RPS,
        CRPS_SCORE,
        IGNORANCE,
        RELIABILITY,
        ROC,
        VALUE,
        MURPHY,
        LIKELIHOOD,
        RANKS,
        ERRORS,
        QUANTILE_SCORE,
    )
}


def score_named(name: str, option: str = "score") -> Score:
    if not isinstance(name, str) or name not in SCORES:
        raise ValueError(f"{option}={name!r} is unknown. Use one of {listed(SCORES)}.")
    return SCORES[name]


def measures_by_name() -> dict[str, tuple[Score, Measure]]:
    return {
        measure.name: (score, measure) for score in SCORES.values() for measure in score.measures
    }


def require_used(options: Sequence[str], scores: Sequence[Score]) -> None:
    """Refuse an option that none of the `scores` takes."""
    for option in options:
        if any(option in score.options for score in scores):
            continue
        owners = [name for name, score in SCORES.items() if option in score.options]
        if not owners:
            raise TypeError(f"{option!r} is not an option here. See help() for those that are.")
        raise ValueError(
            f"{option}= has no effect on {', '.join(score.name for score in scores)}. Drop it, as "
            f"it needs score={owners[0]!r}."
        )
