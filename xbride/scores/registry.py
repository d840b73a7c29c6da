"""The list of all scores, in which every front looks them up."""

from collections.abc import Mapping, Sequence

import xarray as xr

from xbride.inference.statistics.quantities import CASES, Quantity, with_companions
from xbride.meaning.conventions.roles import listed
from xbride.scores.climate_errors import ACC
from xbride.scores.contingency import CONTINGENCY
from xbride.scores.crps import CRPS_SCORE
from xbride.scores.decisions import MURPHY, VALUE
from xbride.scores.decomposition import BRIER
from xbride.scores.differences import quantities_of
from xbride.scores.efficiency import EFFICIENCY
from xbride.scores.errors import ERRORS
from xbride.scores.fractions import FSS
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
        CONTINGENCY,
        FSS,
        RANKS,
        ERRORS,
        QUANTILE_SCORE,
        EFFICIENCY,
        ACC,
    )
}
FLAGS = [flag for score in SCORES.values() for flag in score.flags]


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


def score_of(result: xr.Dataset) -> Score | None:
    """Return the score that a result or a comparison is of, as its attributes or variables tell."""
    content = result.attrs.get("score", result.attrs.get("xbride_content"))
    if content in SCORES:
        return SCORES[content]
    if content in ("decomposition", "comparison"):
        return BRIER
    having = (score for score in SCORES.values() for each in score.measures if each.name in result)
    return next(having, None)


def quantity_named(name: str) -> Quantity | None:
    """Return what some score or its comparison declares about a result of this name."""
    declared = ({**score.quantities, **quantities_of(score)} for score in SCORES.values())
    return next((each[name] for each in declared if name in each), None)


def joined(results: Mapping[str, xr.Dataset], always_prefixed: bool = False) -> xr.Dataset:
    """Merge the results of several scores. A name that is taken gets its score's as a prefix.

    In a file every score but the Brier score has `always_prefixed` names.
    """
    if len(results) == 1:
        return next(iter(results.values()))
    renamed: list[xr.Dataset] = []
    with_quantiles = sum("quantile" in result.coords for result in results.values())
    for name in sorted(results, key=lambda name: not always_prefixed and name != BRIER.name):
        result = results[name]
        if SCORES[name].along == "quantile" and with_quantiles > 1:
            result = result.rename(quantile=level_dim(SCORES[name]))
        # The ROC curve has cutoffs, and they are the levels of the contingency scores too.
        levels = {SCORES[other].along for other in results} - {SCORES[name].along}
        taken = levels & result.variables.keys() & SCORES[name].quantities.keys()
        result = result.rename({key: f"{name}_{key}" for key in taken})
        if always_prefixed:
            bare = [key for key in result if name != BRIER.name and not str(key).startswith(name)]
        else:
            bare = [key for key in result if any(key in earlier for earlier in renamed)]
            bare = [key for key in bare if not str(key).startswith(name)]  # as the errors have acc
        renamed.append(result.rename({key: f"{name}_{key}" for key in bare}))
    attrs = {
        key: value for each in reversed(list(results.values())) for key, value in each.attrs.items()
    }
    merged = xr.merge(renamed, join="exact", compat="override")
    return merged.assign_attrs(attrs, xbride_content="scores", scores=" ".join(results))


def one_score(result: xr.Dataset, name: str) -> xr.Dataset:
    """Take one score out of a file that `joined` made, as if it had been written alone."""
    names = result.attrs["scores"].split()
    if name not in names:
        raise ValueError(f"score={name!r} is not in the file, which has {listed(names)}.")
    score = SCORES[name]
    declared = with_companions([*score.quantities, *CASES])
    stored = {
        key if score is BRIER or key.startswith(name) else f"{name}_{key}": key for key in declared
    }
    own = {key: plain for key, plain in stored.items() if key in result}
    of_others = {SCORES[other].along for other in names} & score.quantities.keys()
    selected = result[list(own)].drop_vars(of_others, errors="ignore").rename(own)
    if score.along != level_dim(score) and level_dim(score) in selected.dims:
        selected = selected.drop_vars(score.along, errors="ignore")
        selected = selected.rename({level_dim(score): score.along})
    return selected.assign_attrs(xbride_content=name)


def level_dim(score: Score) -> str:
    """Return the name of a score's last axis beside events, which have quantiles and bins too."""
    return f"{score.along}_level" if score.along in ("bin", "quantile") else score.along
