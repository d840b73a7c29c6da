"""What a result's reader should know: empty events, thin climatologies, and false skill."""

import math

import numpy as np
import xarray as xr

from xbride.inference.cases.fixed_rates import FixedRates
from xbride.inference.climates.advice import suited_climatology
from xbride.inference.climates.calendar import suited_strata
from xbride.inference.climates.checks import season_within_groups
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.event import Anomalies, Event
from xbride.meaning.conventions.messages import joined
from xbride.meaning.conventions.units import units_of
from xbride.scores.score import Score
from xbride.verification.evidence import Evidence


def notes_on(
    evidence: Evidence, maps: xr.Dataset, with_warnings: bool, is_said: bool = True
) -> list[str]:
    """List the notes on a verification's maps, `with_warnings` that have been raised or without.

    With `is_said`, the findings have told of any lack of a climate.
    """
    cases = evidence.cases
    has_skill = is_said or any("_climate" in str(name) for name in maps)
    notes: list[str | None] = []
    if with_warnings:
        notes += str(cases["observed"].attrs.get("warnings", "")).splitlines()
    notes += [
        _empty(maps, cases, evidence.subject.values),
        _thin(cases),
        _false_correlation(maps, cases),
        *(_one_climate(evidence, score) for score in evidence.settings.scores),
    ]
    times = cases.variables.get(evidence.settings.step)
    notes.append(season_within_groups(FixedRates.of(cases["observed"]), times))
    if evidence.settings.options.climate_by is not None:
        notes.append(_coarse_strata(evidence))
    if has_skill:
        notes += _of_climates(evidence, is_said)
    notes += [
        note for note, was_raised in evidence.notes.items() if with_warnings or not was_raised
    ]
    if evidence.settings.confidence.value is None:
        notes.append(
            f"There are no findings, as exact {evidence.settings.confidence.reason}. A ± comes "
            "from the variance alone. For findings and exact intervals, pass confidence=0.95."
        )
    return [str(note) for note in dict.fromkeys(notes) if note]


def _of_climates(evidence: Evidence, is_said: bool) -> list[str | None]:
    """A verdict that goes by the errors can have a climate where the main score has none."""
    of_verdict, of_score = evidence.climate, evidence.settings.climate
    if of_verdict is None or of_score is None:
        return []
    if not evidence.has_climate:
        return [] if is_said else [of_verdict.remark]
    if of_score.left_out.is_all:
        main = evidence.settings.main
        return [of_verdict.remark, of_score.lack(f"The {main.name_of(main.main)} gets no skill")]
    return [of_verdict.remark, of_score.remark]


def spans_seasons(cases: xr.Dataset, dims: list[str]) -> bool:
    """Say whether values that ignore the calendar are verified across months."""
    climates = Event.of(cases["observed"].attrs), Anomalies.of(cases["observed"].attrs)
    by_calendar = any(climate.follows_calendar for climate in climates if climate is not None)
    time = roles.valid_time(cases) or roles.time_like(cases, dims)
    dated = time is not None and time in cases.coords and roles.is_dates(cases[time].variable)
    if by_calendar or not dated or not set(cases[time].dims) & set(dims):
        return False
    months = cases[time].dt.month.isel({d: 0 for d in cases[time].dims if d not in dims})
    return np.unique(months).size > 3


def _empty(result: xr.Dataset, cases: xr.Dataset, paired: xr.Dataset | None) -> str | None:
    if "base_rate" not in result:
        return None
    rate = result["base_rate"].compute()
    never, always = (float((rate == end).sum() / max(1, int(rate.count()))) for end in (0, 1))
    if never + always == 0:
        return None
    shares = [
        f"{word} happens at {_percent(share)}"
        for word, share in (("never", never), ("always", always))
        if share
    ]
    text = f"The event {' and '.join(shares)} of the points, where the score says nothing of skill."
    event = Event.of(result.attrs)
    if event is not None and event.limit.kind == "quantile":
        return (
            f"{text} Tied values, as in a dry season, hold the quantile; --mask-below drops those "
            "cases."
        )
    if paired is None or "threshold" not in cases.coords:
        return text
    step = str(result.attrs["independent_dim"])
    some = (
        paired["observed"]
        .isel({step: slice(None, None, -(-paired.sizes[step] // 24))}, missing_dims="ignore")
        .compute()
    )
    low = float(some.min())
    high = float(some.max())
    units = units_of(some) or ""
    outside = [
        threshold for threshold in np.ravel(cases["threshold"]) if not low <= threshold <= high
    ]
    if not outside:
        return f"{text} The threshold lies outside their climate; a quantile suits every point."
    span = f"{low:.4g} to {high:.4g} {units}".strip()
    return (
        f"{text} The threshold {outside[0]:g} lies outside the data, of which a sample runs from "
        f"{span}. It may carry units, as in '15 degC'."
    )


def _thin(cases: xr.Dataset) -> str | None:
    if "climatology_thin" not in cases["observed"].attrs or "quantile" not in cases.coords:
        return None
    sizes = cases["observed"].attrs["climatology_sizes"]
    tail = float(np.minimum(cases["quantile"], 1 - cases["quantile"]).min())
    needed = int(np.ceil(1 / tail - 1e-6))
    if sizes[0] >= needed:
        return None
    return (
        f"{_percent(cases['observed'].attrs['climatology_thin'])} of the climatologies have too "
        f"few cases for their quantile: as few as {sizes[0]}, where it takes {needed}. Use wider "
        "groups, or --window."
    )


def _false_correlation(result: xr.Dataset, cases: xr.Dataset) -> str | None:
    dims = str(result.attrs["dim"]).split()
    grouped = any(part in result.attrs.get("by", "") for part in ("month", "season"))
    if not {"correlation", "errors_correlation"} & set(result) or grouped:
        return None
    if not spans_seasons(cases, dims):
        return None
    return (
        "The correlation and msss count knowing the season as skill, which acc and msss_climate "
        "do not. For those of each side's own anomalies, add "
        f"--anomalies{suited_climatology(cases, dims)}."
    )


def _one_climate(evidence: Evidence, score: Score) -> str | None:
    """Of measures that are defined against one climate for all the cases."""
    names = [each.name for each in score.measures if score.quantities[each.name].counts_climate]
    if not names:
        return None
    cases = evidence.subject.cases_for(score)
    settings = evidence.settings
    places = math.prod(cases.sizes[dim] for dim in (*settings.places, *settings.pooled_places))
    known = []
    if places > 1 and FixedRates.of(cases["observed"]) is None:
        known.append("the pooled places")
    if spans_seasons(cases, list(map(str, settings.dims))):
        known.append("the seasons")
    if not known:
        return None
    return (
        f"By their definition, {joined(names)} count it as skill to know how {joined(known)} "
        "differ. For what the forecast adds, compare it with a reference."
    )


def _coarse_strata(evidence: Evidence) -> str | None:
    """Of strata that the user has named."""
    if not evidence.settings.in_time:
        return None
    named = {
        str(name).rpartition(".")[2]
        for name in evidence.settings.strata.value
        if isinstance(name, str)
    }
    suited = {
        name.rpartition(".")[2] for name in suited_strata(evidence.cases, evidence.settings.step)
    }
    coarse = sorted(named & {"month", "season"}) if "pentad" in suited else []
    if not coarse and not ("hour" in suited and "hour" not in named):
        return None
    known = f"the season within each {coarse[0]}" if coarse else "the hour"
    return (
        f"The strata of climate_by= are coarse, so a forecast that knew only {known} would seem "
        "skilful. Leave the option out."
    )


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.01 else "under 1%"
