"""The kind of a forecast, which its observations may settle, and what that kind allows."""

from typing import Any

import numpy as np
import xarray as xr

from xbride._engine.mapping import sample_of
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.messages import warn
from xbride.meaning.conventions.units import is_percent
from xbride.meaning.facts import Given
from xbride.meaning.kinds import UNITS_DESPITE_NAME, is_unitless
from xbride.meaning.meaning import Meaning

SAMPLED = 24  # positions along each axis, of pure numbers whose kind nothing tells


def is_probability(forecast: Meaning, observed: Meaning | None) -> bool:
    """By its own metadata. A pure number that nothing marks is one, unless both are in percent."""
    if forecast.kind.value is not None:
        return forecast.kind.value in ("probability", "outcome")
    if observed is None or observed.kind.value == "outcome":
        return True
    return not (is_percent(forecast.units.value) and is_percent(observed.units.value))


def are_values(forecast: xr.DataArray, observed: xr.DataArray, kind: Any = None) -> bool:
    """Whether they are amounts on both sides, and not probabilities or outcomes."""
    ours = Meaning.of(forecast, Given(kind=kind)).kind
    theirs = Meaning.of(observed).kind
    if "event" in observed.attrs or {ours.value, theirs.value} & {"probability", "outcome"}:
        return False
    if ours.value == "quantiles":  # along which the observations of events lie too
        return roles.quantile_dim(observed) is None
    if ours.value is not None:
        return True
    could_be_probabilities = ((issued := _sample(forecast)) >= 0).all() and (issued <= 1).all()
    return not (could_be_probabilities or np.isin(_sample(observed), (0, 1)).all())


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


def _sample(data: xr.DataArray) -> np.ndarray:
    values = sample_of(data.variable, SAMPLED).values
    return values[np.isfinite(values)]
