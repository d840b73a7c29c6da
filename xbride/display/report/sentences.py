"""The findings about a score, with one function for each question.

Each begins with the estimate and its ordinary range, which are those of the charts. A `Verdict`
follows only where the stricter limits support one.
"""

from collections.abc import Mapping

import numpy as np

from xbride.display.report import phrases
from xbride.display.report.bounds import RATE_OF_COMPARISON, RATE_OF_SKILL, Bounds, Reading
from xbride.display.report.phrases import Verdict, at, course, estimates, verdicts
from xbride.meaning.conventions.messages import joined
from xbride.scores.differences import goes_by_fair_scores

CLOSE = 0.03  # a skill, or a loss of it, that is surely smaller counts as none
WORTH_SAYING = 0.01  # of skill
LEFT_OPEN = "That leaves open whether"


def of_score(area: Reading) -> list[str]:
    name = _score_name(area)
    return estimates(f"The {_title(area)} is", area.leads, area.ordinary(name), area.units(name))


def of_skill(area: Reading, maps: Reading | None, name: str) -> list[str]:
    """Up to which lead, and over how much of the area, the forecast beats the climate."""
    start = "Its skill against the climate is"
    if name == "msss_climate":
        start = "Its skill in squared error against the climate's mean is"
    said = estimates(start, area.leads, area.ordinary(name))
    if not said:
        return ["There is no skill to measure, as the observations are too few or do not vary."]
    better = area.beyond_zero(name, 1, RATE_OF_SKILL)
    worse = area.strict_skill(name).upper < 0
    said += _against(area, name, "the forecast", "the climate", better, worse)
    if maps is not None:
        where = _where(maps, maps.shares(name, 1, better), "Its skill is significant")
        said += where or ["No single place has enough cases to show that."] * bool(better.any())
    return said


def of_members(area: Reading, members: int | None) -> list[str]:
    """What the ensemble's size costs."""
    name = f"{_skill_name(area)}_climate"
    skill = area.strict_skill(name)
    fair = area.strict_skill(f"{_skill_name(area)}_fair_climate")
    known = skill.known & fair.known
    cost = (fair.value - skill.value)[known]
    if not members or not known.any() or cost.max() < WORTH_SAYING:
        return []
    gained = (fair.lower > 0) & ~area.beyond_zero(name, 1, RATE_OF_SKILL)
    said = [f"Having only {members} members costs {phrases.about(cost)} of skill."]
    said += verdicts(area.leads, {"With unlimited members it would beat the climate{}.": gained})
    explained = (skill.upper < 0) & ~gained
    explained &= area.ordinary(f"{_skill_name(area)}_fair_climate").upper >= 0
    if explained.any():
        said.append(f"That alone could explain its negative skill{at(area.leads, explained)}.")
    return said


def of_reliability(area: Reading, mixed: list[str]) -> list[str]:
    """What one recalibration could gain. It leaves biases that differ by what is `mixed`."""
    score = _score_name(area)
    leads = area.leads
    term = Bounds(*np.maximum(area.ordinary("rel_corrected"), 0))
    start = f"The part of the {_title(area)} that is due to miscalibration is"
    said = estimates(start, leads, term, area.units(score))

    # The loss counts as a share of the climate's score, or with no climate of the score itself.
    skill = area.strict_skill(f"{_skill_name(area)}_climate")
    whole = area.ordinary("unc_climate" if skill.known.any() else score)
    reliability = area.strict_square("rel_corrected")
    with np.errstate(all="ignore"):
        least = reliability.lower / whole.upper
        most = reliability.upper / np.where(whole.lower > 0, whole.lower, np.nan)
    most = np.where(reliability.known, np.fmin(most, 1 - skill.lower), np.nan)
    good = most <= CLOSE
    poor = ~good & (least >= WORTH_SAYING)
    remedy = "which calibrate=True could mend"
    if "calibration" in area.result.attrs:
        remedy = "though it is calibrated"
    claims = {"Its reliability is good{}.": good, f"Its reliability is poor{{}}, {remedy}.": poor}
    said += verdicts(leads, claims)

    has_loss = 1 - skill.upper >= WORTH_SAYING
    or_biases = f", or in biases that differ by {joined(mixed, 'or')}" if mixed else ""
    for part, chosen in (
        (f"resolution{or_biases}", has_loss & (most < (1 - skill.upper) / 2)),
        ("reliability", has_loss & (least > (1 - skill.lower) / 2)),
    ):
        if chosen.mean() > 0.5:
            when = "" if chosen.all() else " at most leads"
            said.append(Verdict(f"The loss against a perfect forecast{when} is mainly in {part}."))
    return said


def of_calibration(raw: Reading, gain: Reading) -> list[str]:
    """The skill that the forecast had before `calibrate=`, and what it has gained."""
    skill = raw.ordinary(f"{_skill_name(raw)}_climate")
    said = estimates("Before calibration, its skill against the climate was", raw.leads, skill)
    return said + of_comparison(gain, None, "the raw forecast", "the calibrated forecast")


def compared_skill(comparison: Reading) -> str:
    """The fair one, where the ensembles differ in size and both have it."""
    members = np.ravel(comparison.result.attrs.get("members", 0))
    has_fair = np.isfinite(comparison.values("skill_fair")).any()
    return "skill_fair" if goes_by_fair_scores(members[0], members[-1]) and has_fair else "skill"


def of_comparison(
    comparison: Reading, maps: Reading | None, reference: str, who: str = "the forecast"
) -> list[str]:
    """When and where the forecast is better or worse than the reference."""
    name = compared_skill(comparison)
    score = f"fair {_title(comparison)}" if name == "skill_fair" else _title(comparison)
    start = f"By the {score}, the skill of {who} against {reference} is"
    said = estimates(start, comparison.leads, comparison.ordinary(name))
    better = comparison.beyond_zero(name, 1, RATE_OF_COMPARISON)
    worse = comparison.beyond_zero(name, -1, RATE_OF_COMPARISON)
    said += _against(comparison, name, who, reference, better, worse)
    if maps is not None:
        said += _where(maps, maps.shares(name, 1, better), "It is significantly better")
        said += _where(maps, maps.shares(name, -1, worse), "It is significantly worse")
    return said


def of_regions(regions: Mapping[str, Reading]) -> list[str]:
    """Which regions or groups show a difference from the reference."""
    said: list[str] = []
    for sign, word in ((1, "better"), (-1, "worse")):
        parts = []
        for label, region in regions.items():
            skill = region.strict_skill(compared_skill(region))
            chosen = skill.lower > 0 if sign > 0 else skill.upper < 0
            if chosen.any():
                parts.append(f"in {label}{at(region.leads, chosen)}")
        if parts:
            said.append(Verdict(f"It is {word} {joined(parts)}."))
    return said


def _against(
    area: Reading, name: str, who: str, rival: str, better: np.ndarray, worse: np.ndarray
) -> list[str]:
    """Give the verdicts on a skill. Only where there is none at all is that worth saying."""
    skill = area.strict_skill(name)
    alike = ~better & ~worse & (skill.lower > -CLOSE) & (skill.upper < CLOSE)
    said: list[str] = []
    verbs = {"beats": better, "is about as good as": alike, "is worse than": worse}
    for verb, chosen in verbs.items():
        if chosen.any():
            subject = "It" if said else who.capitalize()
            said.append(Verdict(f"{subject} {verb} {rival}{at(area.leads, chosen)}."))
    if not said and skill.known.any():
        return [f"{LEFT_OPEN} {who} beats {rival}."]
    return said


def _where(maps: Reading, shares: np.ndarray, start: str) -> list[str]:
    marked = shares > 0
    if not marked.any():
        return []
    whole = "area" if len(maps.places) > 1 else "places"
    of_whole = course(maps.leads, marked, shares, phrases.percent)
    return [Verdict(f"{start} for {of_whole.replace('%', f'% of the {whole}', 1)}.")]


def _score_name(area: Reading) -> str:
    return "crps" if {"crps", "crps_diff"} & set(area.result) else "brier"


def _skill_name(area: Reading) -> str:
    return "crpss" if _score_name(area) == "crps" else "bss"


def _title(area: Reading) -> str:
    if _score_name(area) == "brier":
        return "Brier score"
    return "weighted CRPS" if "event" in area.result.attrs else "CRPS"
