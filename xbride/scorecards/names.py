"""What the variables of a scorecard are called, and their units."""

import xarray as xr

from xbride.scores import crps, differences, errors, ranks, rps
from xbride.statistics import decomposition
from xbride.statistics.quantities import OF_FORECAST, Quantity, attrs_of

_COMPONENTS = ("rel", "res", "unc")
QUANTITIES = {
    **crps.QUANTITIES,
    **rps.QUANTITIES,
    **errors.QUANTITIES,
    **ranks.QUANTITIES,
    **decomposition.QUANTITIES,
    **differences.QUANTITIES,
    **{
        f"crps_{n}": Quantity(f"CRPS {crps.QUANTITIES[n].long_name}", OF_FORECAST)
        for n in _COMPONENTS
    },
    **{f"rps_{n}": Quantity(f"RPS {rps.QUANTITIES[n].long_name}") for n in _COMPONENTS},
    "bias_diff": Quantity("bias difference", OF_FORECAST),
    "spread_diff": Quantity("spread difference", OF_FORECAST),
    "spread_error_ratio_diff": Quantity("spread-error ratio difference"),
}


def described(card: xr.Dataset) -> xr.Dataset:
    """A score has units if all variables share theirs. The coordinate `units` has each one's."""
    units = set(card["units"].values.tolist())
    shared = units.pop() or None if len(units) == 1 else None
    for name, values in card.data_vars.variables.items():
        if str(name).endswith("_significant"):
            values.attrs = {"long_name": "significant, allowing for all tests of the card"}
        else:
            values.attrs = attrs_of(str(name), QUANTITIES, shared)
    return card
