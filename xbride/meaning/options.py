"""The types of the options that say what data mean."""

from collections.abc import Hashable, Mapping
from datetime import timedelta
from typing import Literal

import numpy as np

GivenKind = Literal["probability", "value", "quantiles"]
Way = Literal["mean", "sum", "max", "min"]  # these combine leads as well as observations
Turn = Literal["north-south", "east-west", "both", "half-turn"]
RoleName = Literal[
    "member", "start", "lead", "time", "latitude", "longitude", "category", "station", "none"
]
Roles = Mapping[Hashable, RoleName]
Span = str | timedelta | np.timedelta64  # such as "7D", "3MS" or "-24h"
