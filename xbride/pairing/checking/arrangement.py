"""Faults in which observation meets which forecast: in time, on the map, and by the event's side.

Each function gives its evidence and the mend, or None.
"""

from collections.abc import Hashable

import numpy as np

from xbride.meaning.two_sides import is_probability
from xbride.pairing.checking import fits
from xbride.pairing.checking.subsample import Sides, Subsample

_TURNED = {
    "north-south": "upside down",
    "east-west": "mirrored from east to west",
    "both": "upside down and mirrored",
    "half-turn": "moved round by half its width",
}
FEWEST_POINTS = 30  # for the mean maps alone to tell


def opposite_event(
    subsample: Subsample, sides: Sides, op: str, categories: Hashable | None
) -> str | None:
    """Probabilities should rise with the observations if `op` is > or >=.

    Of a dimension of `categories`, the subsample has the highest.
    """
    lead = _first_lead(subsample)
    groups = subsample.clock.groups[:, lead]
    sign = 1 if op[0] == ">" else -1
    p, y = fits.rank_anomalies(
        [subsample.members[:, lead, :, 0], subsample.observed[:, lead]], groups
    )
    against = -sign * fits.mean(p * y) > fits.LEAST_CORRELATION
    if not against or fits.chance_of_no_skill(-sign * p, y, groups) > 2 * fits.LEVEL_OF_FIT:
        return None
    evidence = (
        f"The probabilities of {sides.forecast.name!r} {'fall' if sign > 0 else 'rise'} as the "
        f"observations rise, with a correlation of {float(fits.mean(p * y)):.2f}"
    )
    if categories is not None:
        return (
            f"{evidence} for the highest category. If {categories!r} runs from high to low, label "
            "it, as 'above', 'near', 'below'."
        )
    if np.isin(subsample.observed[np.isfinite(subsample.observed)], (0, 1)).all():
        return (
            f"{evidence}. If they are of the opposite event, reverse op=; for ready-made outcomes, "
            "pass threshold=0.5 and op='<'."
        )
    opposite = {">": "<=", ">=": "<", "<": ">=", "<=": ">"}[op]
    side = "below" if sign > 0 else "above"
    return f"{evidence}. If they are of values {side} the threshold, pass op={opposite!r}."


def shifted_in_time(subsample: Subsample, sides: Sides) -> str | None:
    """Only the first lead tells. At later ones a model lags behind the weather."""
    lead = _first_lead(subsample)
    forecast = fits.mean(subsample.members[:, lead], -1)
    groups = subsample.clock.groups[:, lead]
    for steps, word, sign in ((1, "later", "-"), (-1, "earlier", "")):
        rival = subsample.neighbours[steps][:, lead]
        contest = fits.contest(forecast, subsample.observed[:, lead], rival, groups)
        if not contest.rival_wins or (steps < 0 and _may_be_persistence(subsample, sides, lead)):
            continue
        span = subsample.clock.span
        mend = "Move the observations by one step."
        if span is not None:
            option = f"observed_offset='{sign}{span}'"
            mend = f"If they are stamped wrongly, pass {option}, or add that to your offset."
        if steps < 0:
            mend += " A forecast of persistence can look like this too."
        return (
            f"{sides.forecast.name!r} fits the observations one step {word} better than its own: "
            f"the anomalies correlate by {contest.rival:.2f} against {contest.paired:.2f}, in "
            f"{contest.cases} cases. {mend}"
        )
    return None


def _may_be_persistence(subsample: Subsample, sides: Sides, lead: int) -> bool:
    """A forecast made from the last observation fits that one best, and rightly so.

    But then its second lead knows no more of the next observation than its first does.
    """
    clock = subsample.clock
    forecast = fits.mean(subsample.members, -1)
    apart = np.diff(clock.ticks[:, lead : lead + 2], axis=1)
    if not apart.size or (apart[np.isfinite(apart)] != clock.step).any():
        issued = is_probability(sides.forecast, sides.observed) and subsample.members.shape[-1] == 1
        return _is_calibrated(_as_outcomes(subsample) if issued else subsample, lead)
    groups = clock.groups[:, lead]
    change = forecast[:, lead + 1] - forecast[:, lead]
    series = [change, subsample.observed[:, lead], subsample.neighbours[-1][:, lead]]
    change, today, earlier = map(fits.standardized, fits.anomalies(series, groups))
    news = today - fits.mean(today * earlier, 0) * earlier
    change = change - fits.mean(change * earlier, 0) * earlier
    return fits.chance_of(fits.mean(change * news, 1), groups) > fits.LEVEL_OF_FIT


def _as_outcomes(subsample: Subsample) -> Subsample:
    """Observed values as events that are as frequent as the probabilities say."""
    observed = subsample.observed
    if np.unique(observed[np.isfinite(observed)]).size <= 2:
        return subsample
    rates = np.nan_to_num(fits.mean(subsample.members, (0, 1, 3))).clip(0, 1)
    ordered = np.sort(observed.reshape(-1, observed.shape[-1]), axis=0)  # NaN goes last
    places = ((1 - rates) * (np.isfinite(ordered).sum(0) - 1)).astype(int)
    limits = ordered[places, np.arange(places.size)]
    return subsample.with_observed(lambda x: np.where(np.isfinite(x), x > limits, np.nan))


def _is_calibrated(subsample: Subsample, lead: int) -> bool:
    """Whether the paired observations follow the forecast's anomalies as fully as they should."""
    members = subsample.members[:, lead]
    groups = subsample.clock.groups[:, lead]
    forecast = fits.mean(members, -1)
    sides = [forecast, subsample.observed[:, lead], subsample.neighbours[-1][:, lead]]
    f, today, earlier = fits.anomalies(sides, groups)
    # The mean of a few members has noise of its own, which no observation follows.
    counts = np.isfinite(members).sum(-1)
    noise = fits.mean((members - forecast[..., None]) ** 2, -1) / np.maximum(counts - 1, 1)
    signal = f**2 - noise
    weights = fits.mean(f**2, 0)
    weights = 1 / np.where(weights > 0, weights, np.nan)
    slopes = [fits.mean(weights * f * y) / fits.mean(weights * signal) for y in (today, earlier)]
    shortfall = fits.mean(weights * (signal - f * today), 1)
    return bool(slopes[0] * slopes[1] >= 1 or fits.chance_of(shortfall, groups) > 0.05)


def turned_map(subsample: Subsample, sides: Sides) -> str | None:
    """By the anomalies; or for a forecast with no skill, by the mean maps."""
    lead = _first_lead(subsample)
    forecast = fits.mean(subsample.members[:, lead], -1)
    groups = subsample.clock.groups[:, lead]
    observed = subsample.observed[:, lead]
    candidates = []
    for turn, sources in subsample.turns.items():
        rival = np.where(sources >= 0, observed[:, sources], np.nan)
        contest = fits.contest(forecast, observed, rival, groups)
        maps = _correlation_of_means(forecast, observed), _correlation_of_means(forecast, rival)
        if contest.rival_wins and not maps[1] < maps[0] - 0.3:
            candidates.append((1 + contest.rival, turn, "anomalies", contest.rival, contest.paired))
        elif (
            maps[1] > 0.6
            and 1 - maps[1] < 0.6 * (1 - maps[0])
            and contest.rival > contest.paired - 0.15
        ):
            candidates.append((maps[1], turn, "mean maps", maps[1], maps[0]))
    if not candidates:
        return None
    _, turn, what, better, worse = max(candidates)
    return (
        f"{sides.forecast.name!r} fits the observed map better if that is {_TURNED[turn]}: the "
        f"{what} correlate by {better:.2f} against {worse:.2f}. Pass observed_reorient={turn!r}, "
        f"or reorient={turn!r} if it is the forecast that defies its labels."
    )


def _correlation_of_means(forecast: np.ndarray, observed: np.ndarray) -> float:
    """Over the points."""
    means = np.stack([fits.mean(forecast, 0), fits.mean(observed, 0)], -1)
    means = means[np.isfinite(means).all(-1)]
    if len(means) < FEWEST_POINTS:
        return np.nan
    return float(fits.standardized(means - means.mean(0)).prod(-1).mean())


def _first_lead(subsample: Subsample) -> int:
    """The first that has pairs. A total at the start has none."""
    known = np.isfinite(subsample.members[..., 0] + subsample.observed).sum((0, 2))
    return int(np.argmax(known > known.max() / 4))
