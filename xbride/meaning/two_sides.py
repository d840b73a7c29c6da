"""The kind of a forecast, which its observations may settle, and what that kind allows."""

from xbride.meaning.conventions.messages import warn
from xbride.meaning.conventions.units import is_percent
from xbride.meaning.kinds import UNITS_DESPITE_NAME, is_unitless
from xbride.meaning.meaning import Meaning


def is_probability(forecast: Meaning, observed: Meaning | None) -> bool:
    """By its own metadata. A pure number that nothing marks is one, unless both are in percent."""
    if forecast.kind.value is not None:
        return forecast.kind.value in ("probability", "outcome")
    if observed is None or observed.kind.value == "outcome":
        return True
    return not (is_percent(forecast.units.value) and is_percent(observed.units.value))


def warn_of_assumed_kind(forecast: Meaning, observed: Meaning) -> None:
    """For a forecast whose kind decides what is thresholded."""
    if forecast.kind.basis == UNITS_DESPITE_NAME:
        warn(
            f"{forecast.name!r} is named as a probability but has the units "
            f"{forecast.units.value!r}, so it is taken as a value. Pass kind='probability' if it "
            "only kept the members' units, or kind='value'."
        )
    unmarked = forecast.kind.value is None and is_unitless(observed.units.value)
    if unmarked and is_probability(forecast, observed):
        warn(
            f"{forecast.name!r} has neither members nor physical units, so it is taken as a "
            "probability and only the observations are thresholded. Pass kind='probability' if it "
            "is one, or kind='value' if it is a fraction such as humidity or cloud cover."
        )


def require_linear(forecast: Meaning, observed: Meaning, operation: str) -> None:
    """Refuse to subtract, order or average directions."""
    for side in (forecast, observed):
        if side.is_direction:
            raise ValueError(
                f"{side.name!r} is a direction, and 359° lies next to 1°, so {operation} would be "
                "wrong. Verify its eastward and northward components, or an event such as "
                "threshold=180."
            )
