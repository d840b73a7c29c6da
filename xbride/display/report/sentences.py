"""The findings, one function for each question. Each says only what its `Bounds` support."""

import math
from functools import partial

import numpy as np

from xbride.display.report import phrases
from xbride.display.report.bounds import RATE_OF_COMPARISON, RATE_OF_SKILL, Reading
from xbride.display.report.phrases import at, course
from xbride.meaning.conventions.messages import joined
from xbride.scores.differences import goes_by_fair_scores

CLOSE = 0.03  # a skill, or a loss of it, that is surely smaller counts as none
WORTH_SAYING = 0.01  # of skill
VAGUE = 0.5  # a bound on a gain of skill that is too large to tell anything
SPREAD_MARGIN = 0.05  # a perfect ensemble's anomalies can seem up to 3% too wide
SPREAD_CLOSE = 0.2
TOO_SHORT = "The record is too short to tell"


def skill_name(area: Reading) -> str:
    return "crpss" if "crps" in area.result else "bss"


def of_skill(area: Reading, maps: Reading | None, name: str) -> list[str]:
    """Up to which lead, and over how much of the area, the forecast beats the climate."""
    skill = area.bounds_of_skill(name)
    leads = area.leads
    better = area.beyond_zero(name, 1, RATE_OF_SKILL)
    worse = skill.upper < 0
    alike = ~better & ~worse & (skill.lower > -CLOSE) & (skill.upper < CLOSE)
    open_ = ~(better | worse | alike) & np.isfinite(skill.value)

    said: list[str] = []
    for chosen, verb in ((better, "beats"), (worse, "is worse than")):
        if chosen.any():
            who = "It" if said else "The forecast"
            by = _by_how_much(area, chosen, skill.value)
            said.append(f"{who} {verb} the climate{at(leads, chosen)}{by}.")
    if alike.any():
        who = "It" if said else "The forecast"
        said.append(f"{who} is within {CLOSE} of the climate's skill{at(leads, alike)}.")
    if open_.any():
        said.append(f"{TOO_SHORT} whether the forecast beats the climate{at(leads, open_, '')}.")
    if not said:
        return ["There is no skill to measure, as the observations are too few or do not vary."]
    if maps is not None:
        where = _where(maps, maps.shares(name, 1, better), "Its skill is significant")
        if better.any():
            said[1:1] = where or ["No single place has enough cases to show that."]
        else:
            said += where
    return said


def _by_how_much(area: Reading, chosen: np.ndarray, skill: np.ndarray) -> str:
    if "msss_climate" in area.result:
        change = np.sqrt(1 - skill) - 1
        way = "above" if change[chosen][0] > 0 else "below"
        by = course(area.leads, chosen, np.abs(change), phrases.percent)
        return f": its RMSE is {way} that of the climate's mean by {by}"
    score = f"a {_crps_of(area)} skill" if "crps" in area.result else "a Brier skill"
    return f", with {score} of {course(area.leads, chosen, skill, phrases.skill)}"


def of_correlation(errors: Reading) -> list[str]:
    """Give the anomaly correlation where it is surely positive, whatever the errors are."""
    correlation = errors.bounds("acc")
    positive = correlation.lower > 0
    if not positive.any():
        return []
    values = course(errors.leads, positive, correlation.value, phrases.skill)
    says_when = " at " in values
    when = "" if says_when else at(errors.leads, positive)
    return [f"Its anomaly correlation{when} is {values}."]


def of_members(area: Reading, members: int | None) -> list[str]:
    """What the ensemble's size costs."""
    name = f"{skill_name(area)}_climate"
    skill = area.bounds_of_skill(name)
    fair = area.bounds_of_skill(f"{skill_name(area)}_fair_climate")
    known = skill.known & fair.known
    cost = (fair.value - skill.value)[known]
    if not members or not known.any() or cost.max() < WORTH_SAYING:
        return []
    said = [
        f"Having only {members} members costs {phrases.about(cost)} of skill, "
        "which more members could gain."
    ]
    gained = (fair.lower > 0) & ~area.beyond_zero(name, 1, RATE_OF_SKILL)
    explained = (skill.upper < 0) & ~gained & (fair.upper >= 0)
    if gained.any():
        said.append(f"With unlimited members it would beat the climate{at(area.leads, gained)}.")
    if explained.any():
        said.append(f"That alone could explain its negative skill{at(area.leads, explained)}.")
    return said


def of_reliability(area: Reading, with_local_biases: bool) -> list[str]:
    """What one recalibration could gain, and whether that is most of the way to a perfect score."""
    skill = area.bounds_of_skill(f"{skill_name(area)}_climate")
    reliability = area.bounds_of_square("rel_corrected")
    if not skill.known.any():
        return _of_reliability_alone(area, reliability.lower)
    least_reference = area.values("unc_climate_lower")
    with np.errstate(all="ignore"):
        least = reliability.lower / area.values("unc_climate_upper")
        most = reliability.upper / np.where(least_reference > 0, least_reference, np.nan)
    most = np.fmin(most, 1 - skill.lower)
    leads = area.leads
    known = skill.known & reliability.known
    good = known & (most <= CLOSE)
    poor = known & ~good & (least >= WORTH_SAYING)
    open_ = known & ~poor & ~good

    said = []
    if poor.any():
        lowest = phrases.at_least(least[poor].min())
        cost = f"at least {lowest}"
        if most[poor].max() < VAGUE:
            cost = f"between {lowest} and {phrases.at_most(most[poor].max())}"
        said.append(f"Poor reliability costs {cost} of skill{at(leads, poor)}, {_remedy(area)}.")
    if good.any():
        gain = phrases.at_most(most[good].max())
        said.append(
            f"Its reliability is good{at(leads, good)}: recalibration could add at most {gain}."
        )
    if open_.any():
        unsure = f"{TOO_SHORT} whether it is reliable{at(leads, open_, '')}"
        if most[open_].max() < VAGUE:
            unsure += f"; recalibration could add at most {phrases.at_most(most[open_].max())}"
        said.append(f"{unsure}.")

    has_loss = known & (1 - skill.upper >= WORTH_SAYING)
    or_biases = ", or in biases that differ by place or season" if with_local_biases else ""
    for chosen, part in (
        (has_loss & (most < (1 - skill.upper) / 2), f"resolution{or_biases}"),
        (has_loss & (least > (1 - skill.lower) / 2), "reliability"),
    ):
        if chosen.any():
            is_usual = 0.5 < chosen.mean() < 1
            when = " at most leads" if is_usual else at(leads, chosen, "")
            said.append(f"The loss against a perfect forecast{when} is mainly in {part}.")
    return said


def _of_reliability_alone(area: Reading, least_loss: np.ndarray) -> list[str]:
    """With no climate to measure skill by, the loss is told as a share of the score."""
    name, title = ("crps", _crps_of(area)) if "crps" in area.result else ("brier", "Brier score")
    with np.errstate(all="ignore"):
        least = least_loss / area.bounds(name).upper
    poor = least >= WORTH_SAYING
    if not poor.any():
        return []
    return [
        f"Poor reliability makes up at least {math.floor(100 * least[poor].min())}% of the "
        f"{title}{at(area.leads, poor)}, {_remedy(area)}."
    ]


def _remedy(area: Reading) -> str:
    if "calibration" in area.result.attrs:
        return "though it is calibrated"
    return "which calibrate=True could win back"


def of_calibration(raw: Reading, gain: Reading) -> list[str]:
    """What the forecast has gained by `calibrate=`, and the skill that it had before."""
    said = of_comparison(gain, None, "the raw one", "calibrated forecast")
    skill = raw.values(f"{skill_name(raw)}_climate")
    if (known := np.isfinite(skill)).any():
        said.append(f"Before, its skill was {course(raw.leads, known, skill, phrases.skill)}.")
    return said


def of_spread(ranks: Reading, errors: Reading, is_ensemble: bool) -> list[str]:
    """Whether the spread suits the errors, once their mean is taken out."""
    ratio = ranks.bounds("spread_error_ratio")
    with np.errstate(all="ignore"):
        left = 1 - (errors.values("bias") / errors.values("rmse")) ** 2  # of the square error
        value = ratio.value / np.sqrt(left)
        # What is left of the error is at most as uncertain as the whole.
        lower, upper = (
            value * (np.maximum(limit, 0) / ratio.value) ** (1 / left)
            for limit in (ratio.lower, ratio.upper)
        )
    narrow = (upper < 1 - SPREAD_MARGIN) | (ratio.value == 0)
    wide = (lower > 1 + SPREAD_MARGIN) & np.isfinite(value)
    off = np.maximum(1 - lower, upper - 1)
    right = ~narrow & ~wide & (off <= SPREAD_CLOSE)
    open_ = ~(narrow | wide | right) & np.isfinite(ratio.value)

    leads = ranks.leads
    noun = "ensemble" if is_ensemble else "distribution"
    said = []
    for chosen, word in ((narrow, "narrow"), (wide, "wide")):
        if chosen.any():
            said.append(
                f"The {noun} is too {word}{at(leads, chosen)}: of the spread that its errors call "
                f"for, it has {course(leads, chosen, value, phrases.percent)}."
            )
    if right.any():
        within = math.ceil(100 * off[right].max())
        said.append(f"The spread is right to within {within}%{at(leads, right)}.")
    if open_.any():
        said.append(f"{TOO_SHORT} whether the spread is right{at(leads, open_, '')}.")
    return said


def of_bias(errors: Reading, counts: bool) -> list[str]:
    """A bias that `counts` is one that the event is not free of."""
    bias = errors.bounds("bias")
    units = errors.result["bias"].attrs.get("units")
    leads = errors.leads
    high = bias.lower > 0
    low = bias.upper < 0
    unseen = bias.known & ~high & ~low

    said = []
    for chosen, word in ((high, "high"), (low, "low")):
        if chosen.any():
            by = course(leads, chosen, np.abs(bias.value), partial(phrases.amount, units=units))
            said.append(f"On average the forecast is too {word}{at(leads, chosen)}, by {by}.")
    if said and not counts:
        said.append("That does not count here, as each side has its own quantiles.")
    if unseen.any():
        most = phrases.amount(np.maximum(-bias.lower, bias.upper)[unseen].max(), units, up=True)
        said.append(f"Any mean bias{at(leads, unseen, '')} is at most {most}.")
    return said


def compared_skill(comparison: Reading) -> str:
    """The fair one, where the ensembles differ in size and both have it."""
    members = np.ravel(comparison.result.attrs.get("members", 0))
    has_fair = np.isfinite(comparison.values("skill_fair")).any()
    return "skill_fair" if goes_by_fair_scores(members[0], members[-1]) and has_fair else "skill"


def of_comparison(
    comparison: Reading, maps: Reading | None, reference: str, who: str = "forecast"
) -> list[str]:
    """When and where the forecast is better or worse than the reference."""
    name = compared_skill(comparison)
    skill = comparison.bounds_of_skill(name)
    score = _crps_of(comparison) if "crps_diff" in comparison.result else "Brier score"
    score = f"fair {score}" if name == "skill_fair" else score
    leads = comparison.leads
    better = comparison.beyond_zero(name, 1, RATE_OF_COMPARISON)
    worse = comparison.beyond_zero(name, -1, RATE_OF_COMPARISON)
    alike = ~better & ~worse & (skill.lower > -CLOSE) & (skill.upper < CLOSE)
    open_ = ~(better | worse | alike)

    said = []
    for chosen, verb, way in ((better, "beats", "lower"), (worse, "is worse than", "higher")):
        if chosen.any():
            by = course(leads, chosen, np.abs(skill.value), phrases.percent)
            said.append(
                f"The {who} {verb} {reference}{at(leads, chosen)}: its {score} is {way} by {by}."
            )
    if alike.any():
        whose = "Its" if said else f"The {who}'s"
        said.append(
            f"{whose} {score} is within {CLOSE:.0%} of that of {reference}{at(leads, alike)}."
        )
    if open_.any():
        said.append(f"{TOO_SHORT} whether the {who} beats {reference}{at(leads, open_, '')}.")
    if maps is not None:
        said += _where(maps, maps.shares(name, 1, better), "It is significantly better")
        said += _where(maps, maps.shares(name, -1, worse), "It is significantly worse")
    return said


def of_regions(regions: dict[str, Reading]) -> list[str]:
    """Which regions or groups show a difference from the reference."""
    said = []
    for sign, word in ((1, "better"), (-1, "worse")):
        parts = []
        for label, region in regions.items():
            skill = region.bounds_of_skill(compared_skill(region))
            chosen = skill.lower > 0 if sign > 0 else skill.upper < 0
            if chosen.any():
                parts.append(f"in {label}{at(region.leads, chosen)}")
        if parts:
            said.append(f"It is {word} {joined(parts)}.")
    return said


def _crps_of(reading: Reading) -> str:
    return "weighted CRPS" if "event" in reading.result.attrs else "CRPS"


def _where(maps: Reading, shares: np.ndarray, start: str) -> list[str]:
    marked = shares > 0
    if not marked.any():
        return []
    whole = "area" if len(maps.result["n"].dims) - (maps.lead is not None) > 1 else "places"
    of_whole = course(maps.leads, marked, shares, phrases.percent).replace(
        "%", f"% of the {whole}", 1
    )
    says_when = " at " in of_whole
    return [f"{start} for {of_whole}{'' if says_when else at(maps.leads, marked)}."]
