"""Numbers and leads as parts of a sentence."""

import math
from collections.abc import Callable

import numpy as np

from xbride.display.report.bounds import Bounds
from xbride.meaning.conventions.messages import joined
from xbride.meaning.conventions.titles import Leads, with_units

NO_RANGE = "(no range)"
MOST_DECIMALS = 6  # beyond which a number gets an exponent

Format = Callable[[float], str]


class Verdict(str):
    """A sentence that has passed the stricter test of `bounds.py`."""


def verdicts(leads: Leads | None, claims: dict[str, np.ndarray]) -> list[str]:
    """Make a sentence of each claim that holds at some leads, which are named in place of `{}`."""
    return [
        Verdict(claim.replace("{}", at(leads, chosen)))
        for claim, chosen in claims.items()
        if chosen.any()
    ]


def at(leads: Leads | None, chosen: np.ndarray, every: str = " at every lead") -> str:
    """As in " up to day 5", with its space. Empty if there are no leads."""
    if leads is None:
        return ""
    positions = np.flatnonzero(chosen).tolist()
    if len(positions) > 1 and chosen.all():
        return every
    if len(positions) > 2 and positions[-1] == len(positions) - 1:
        return f" up to {leads.named(positions[-1:])}"
    return f" at {leads.named(positions)}"


def course(leads: Leads | None, chosen: np.ndarray, values: np.ndarray, show: Format) -> str:
    """As in "0.31 at day 1 and 0.08 at day 5": of the first and the last of the chosen leads."""
    first, last = np.flatnonzero(chosen)[[0, -1]]
    if len({show(value) for value in values[chosen]}) == 1:
        return show(values[first]) + at(leads, chosen)
    if show(values[first]) == show(values[last]):
        return show(values[first]) + at(leads, np.isin(np.arange(chosen.size), [first, last]))
    return " and ".join(
        show(values[i]) + at(leads, np.arange(chosen.size) == i) for i in (first, last)
    )


def estimates(start: str, leads: Leads | None, bounds: Bounds, units: object = None) -> list[str]:
    """As in "The bias is 0.3 K (0.1 to 0.5) at day 1 and ...". With no value, say nothing.

    It tells of the first lead and the last, and of any between that lies furthest from both.
    """
    value, lower, upper = numbers = np.where(np.isfinite(bounds), bounds, np.nan)
    known = np.flatnonzero(np.isfinite(value))
    if not known.size:
        return []
    ends = numbers[:, known[[0, -1]]]
    beyond = np.maximum(np.nanmin(ends) - value, value - np.nanmax(ends))
    told = {known[0], known[-1], *([np.nanargmax(beyond)] if np.nanmax(beyond) > 0 else [])}
    parts = [
        ranged(value[i], lower[i], upper[i], units) + at(leads, np.arange(beyond.size) == i)
        for i in sorted(told)
    ]
    return [f"{start} {joined(parts)}."]


def ranged(value: float, lower: float, upper: float, units: object = None) -> str:
    """As in "0.48 K (0.33 to 0.63)", with the digits that it takes to tell the three apart."""
    if not np.isfinite([lower, upper]).all():
        return f"{amount(value, units)} {NO_RANGE}"
    reach = min(value - lower, upper - value) or upper - lower
    usual = _decimals(max(abs(value), reach), 2)
    decimals = min(max(usual, _decimals(reach, 1) if reach > 0 else 0), usual + 2)
    middle, low, high = (_number(each, decimals) for each in (value, lower, upper))
    return with_units(middle, units) + ("" if low == high else f" ({low} to {high})")


def amount(value: float, units: object = None) -> str:
    return with_units(_number(value, _decimals(abs(value), 2)), units)


def about(skills: np.ndarray) -> str:
    """As in "about 0.10 to 0.12"."""
    if skills.min() < 0.005:
        return f"up to {skill(skills.max())}"
    return "about " + " to ".join(dict.fromkeys([skill(skills.min()), skill(skills.max())]))


def skill(value: float) -> str:
    return _number(value, 3 if 0.0005 <= abs(value) < 0.005 or 0.995 <= value < 0.9995 else 2)


def percent(share: float) -> str:
    return "under 1%" if 0 < share < 0.005 else f"{share:.0%}"


def _decimals(size: float, digits: int) -> int:
    """How many give a number of this `size` so many significant `digits`."""
    return max(0, digits - 1 - math.floor(math.log10(size))) if size > 0 else 0


def _number(value: float, decimals: int) -> str:
    is_short = decimals > MOST_DECIMALS or value == 0
    text = f"{value:z.3g}" if is_short else f"{value:z,.{decimals}f}"
    return text.replace("-", "−")
