"""The types of the options that define an event."""

from collections.abc import Sequence
from datetime import date
from typing import Literal

import numpy as np
import xarray as xr

Operator = Literal[">", ">=", "<", "<="]
Method = Literal[
    "linear", "weibull", "median_unbiased", "normal_unbiased", "hazen", "interpolated_inverted_cdf"
]
Amount = float | str  # with its units, as "1 mm/day"
Threshold = Amount | Sequence[Amount] | np.ndarray | xr.DataArray | xr.Dataset
Quantiles = float | Sequence[float] | np.ndarray
Period = Sequence[str | float | date | np.datetime64 | None] | slice  # a first and a last date
