"""Numbers and leads as parts of a sentence."""

import math
from collections.abc import Callable

import numpy as np

from xbride.meaning.conventions.titles import Leads, plain_units

Format = Callable[[float], str]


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
    if leads is None or len({show(value) for value in values[chosen]}) == 1:
        return show(values[first])
    return " and ".join(f"{show(values[i])} at {leads.named([i])}" for i in (first, last))


def about(skills: np.ndarray) -> str:
    """As in "about 0.10 to 0.12"."""
    if skills.min() < 0.005:
        return f"up to {skill(skills.max())}"
    return "about " + " to ".join(dict.fromkeys([skill(skills.min()), skill(skills.max())]))


def skill(value: float) -> str:
    digits = 3 if 0.0005 <= abs(value) < 0.005 or 0.995 <= value < 0.9995 else 2
    return f"{value:z.{digits}f}".replace("-", "−")


def at_least(value: float) -> str:
    return skill(math.floor(100 * value) / 100)


def at_most(value: float) -> str:
    return skill(math.ceil(100 * value) / 100)


def percent(share: float) -> str:
    return "under 1%" if 0 < share < 0.005 else f"{share:.0%}"


def amount(value: float, units: object, up: bool = False) -> str:
    """To two digits, which are rounded `up` for a bound."""
    if up and value > 0:
        step = 10.0 ** (math.floor(math.log10(value)) - 1)
        value = math.ceil(value / step) * step
    number = f"{float(f'{value:.2g}'):g}"
    return number if units in (None, "", "1") else f"{number} {plain_units(units)}"
