"""The event of issued probabilities: what they declare, held against what the user asks for."""

import numpy as np
import xarray as xr

from xbride.events.thresholds import as_levels, in_data_units
from xbride.meaning.conventions.messages import warn
from xbride.meaning.conventions.units import units_of
from xbride.meaning.facts import warn_of_contradiction
from xbride.meaning.issued import SIDES, Issued
from xbride.meaning.options import Threshold


def operator_of(issued: Issued, name: str, op: str | None, limits_given: bool) -> str:
    """The user's operator, or else the declared one."""
    if issued.op is None:
        raise ValueError(
            f"{name!r} declares the relation {issued.relation.value!r} to its limits, which is "
            "neither above nor below. Verify it against outcomes of 0 and 1, with no threshold=."
        )
    if op is None:
        if not (issued.relation.known or limits_given):
            warn(
                f"{name!r} does not say on which side of its thresholds the event lies, so it is "
                "taken to be above. Pass op='>' if so, or op='<'."
            )
        return issued.op
    agrees = op[0] == issued.op[0] if issued.relation.value in SIDES else op == issued.op
    if issued.relation.known and not agrees:
        warn_of_contradiction(f"op={op!r}", name, f"the event {issued}")
    return op


def at_limits(
    forecast: xr.DataArray, issued: Issued, observed: xr.DataArray, threshold: Threshold | None
) -> tuple[xr.DataArray, xr.DataArray, Threshold]:
    """The two sides and the declared limits, in the observations' units; or the wanted ones."""
    declared = as_levels(np.asarray(issued.limits), "threshold").values
    limits = declared
    if issued.units is not None and units_of(observed) is not None:
        with_units = [f"{limit!r} {issued.units}" for limit in declared.ravel().tolist()]
        limits = np.reshape(in_data_units(with_units, observed, "threshold"), declared.shape)

    names = [name for name in (issued.coord, "threshold") if name is not None]
    forecast, observed = (side.drop_vars(names, errors="ignore") for side in (forecast, observed))
    if issued.limits is not None and issued.limits.ndim:
        forecast = forecast.rename({issued.limits.dims[0]: "threshold"})
    if threshold is None:
        return forecast, observed, limits.tolist()

    wanted = as_levels(in_data_units(threshold, observed, "threshold"), "threshold").values
    plain = np.asarray(threshold, object).ravel().tolist() == wanted.ravel().tolist()
    positions = _positions(wanted, declared) if plain else None
    if positions is None:
        positions = _positions(wanted, limits)
    if positions is None:
        raise ValueError(
            f"threshold={threshold!r} is not among the events of {forecast.name!r}, which are "
            f"{issued}. Leave it out, or pass some of those."
        )
    if limits.ndim:
        forecast = forecast.isel(threshold=positions)
    return forecast, observed, limits.ravel()[positions].tolist()


def _positions(wanted: np.ndarray, limits: np.ndarray) -> np.ndarray | None:
    same = np.isclose(wanted[..., None], limits.ravel(), rtol=1e-5, atol=0)
    return same.argmax(-1) if same.any(-1).all() else None
