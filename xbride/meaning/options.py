"""The types of the options that say what data mean, and what an event is."""

from collections.abc import Hashable, Mapping, Sequence
from datetime import date, timedelta
from typing import Literal

import numpy as np
import xarray as xr

GivenKind = Literal["probability", "value", "quantiles"]
Way = Literal["mean", "sum", "max", "min"]  # these combine leads as well as observations
Turn = Literal["north-south", "east-west", "both", "half-turn"]
RoleName = Literal[
    "member", "start", "lead", "time", "latitude", "longitude", "category", "station", "none"
]
Roles = Mapping[Hashable, RoleName]
Span = str | timedelta | np.timedelta64  # such as "7D", "3MS" or "-24h"


Operator = Literal[">", ">=", "<", "<="]
Method = Literal[
    "linear", "weibull", "median_unbiased", "normal_unbiased", "hazen", "interpolated_inverted_cdf"
]
Amount = float | str  # with its units, as "1 mm/day"
Threshold = Amount | Sequence[Amount] | np.ndarray | xr.DataArray | xr.Dataset
Quantiles = float | Sequence[float] | np.ndarray
Period = Sequence[str | float | date | np.datetime64 | None] | slice  # a first and a last date
