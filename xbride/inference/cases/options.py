"""The options that the verifying calls share, and their checks."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Literal, TypedDict, get_args

import numpy as np

from xbride._kernels.components import ESTIMATORS
from xbride.inference.cases.alignment import Data
from xbride.inference.cases.labels import By
from xbride.inference.statistics import dependence
from xbride.meaning.conventions.roles import Names, listed

Variance = Literal["independent", "serial", "bootstrap"]
Estimator = Literal["traditional", "corrected", "bounded"]
Estimators = Estimator | Sequence[Estimator]
Weights = str | Data | None  # the cases' weights, or the name of a variable that has them
EnsembleSize = Data | tuple[Data | None, Data | None] | None  # a pair is for `compare`

VARIANCES = get_args(Variance)
_INDEPENDENT_STEPS = (
    "The variances assume independent steps, and are too small for persistent weather. "
    "ds.bride.verify() chooses the variance that suits the data."
)


class Shared(TypedDict, total=False):
    """The options that other calls share with `xbride.decompose`, which describes them."""

    variance: Variance
    weights: Weights
    by: By
    independent_dim: Hashable | None
    ensemble_size: EnsembleSize
    bandwidth: int | None
    block_length: int | None
    replicates: int
    seed: int


class OnDataset(Shared, total=False):
    """With the names of a Dataset's two variables."""

    forecast: Names | None
    observed: Hashable | None


class Serial(str):
    """The serial variance for several steps a day. It takes as few cosines as for one a day."""

    steps_a_day: float

    @classmethod
    def of(cls, steps_a_day: float) -> "Serial":
        variance = cls("serial")
        variance.steps_a_day = steps_a_day
        return variance


@dataclass(frozen=True)
class Dependence:
    """How cases depend on each other in time."""

    variance: Variance = "independent"
    bandwidth: int | None = None
    block_length: int | None = None
    replicates: int = 1000
    seed: int = 0

    def __post_init__(self) -> None:
        if self.variance not in VARIANCES:
            raise ValueError(
                f"variance={self.variance!r} is unknown. Use one of {listed(VARIANCES)}."
            )
        for name, lowest in (("bandwidth", 1), ("block_length", 1), ("replicates", 2), ("seed", 0)):
            value = getattr(self, name)
            automatic = value is None and name in ("bandwidth", "block_length")
            if not automatic and not (isinstance(value, Integral) and int(value) >= lowest):
                raise ValueError(f"{name}={value!r} must be a whole number of at least {lowest}.")
        for name, owner in (("bandwidth", "serial"), ("block_length", "bootstrap")):
            if getattr(self, name) is not None and self.variance != owner:
                raise ValueError(f"{name}= has no effect here. It needs variance={owner!r}.")

    def projection(self, ranks: np.ndarray) -> dependence.Projection:
        steps = ranks.size
        if self.variance == "independent" or steps < 2:
            return dependence.independent(steps)
        length = self._length(steps)
        if self.variance == "serial":
            return dependence.cosines(ranks, length)
        return dependence.block_bootstrap(ranks, length, self.replicates, self.seed)

    def memory(self, steps: int) -> int:
        """The most steps between two cases that depend on each other, as the variance assumes."""
        if self.variance == "independent" or steps < 2:
            return 0
        length = self._length(steps)
        return round(steps / (2 * length)) if self.variance == "serial" else length

    def attrs(self, steps: int | None) -> dict[str, Any]:
        """What the result records. Groups differ in length, so they pass None for `steps`."""
        if self.variance == "independent":
            return {"variance": self.variance, "variance_assumes": _INDEPENDENT_STEPS}
        given = self.bandwidth or self.block_length or "automatic"
        length = given if steps is None or steps < 2 else self._length(steps)
        if self.variance == "serial":
            return {"variance": "serial", "bandwidth": length}
        resampling = {"block_length": length, "replicates": self.replicates, "seed": self.seed}
        return {"variance": self.variance} | resampling

    def _length(self, steps: int) -> int:
        serial = self.variance == "serial"
        automatic = dependence.automatic_bandwidth if serial else dependence.automatic_block_length
        name, most = ("bandwidth", steps - 1) if serial else ("block_length", steps // 2)
        days = round(steps / getattr(self.variance, "steps_a_day", 1))
        length = self.bandwidth or self.block_length or min(automatic(days), most)
        if length > most:
            raise ValueError(f"{name}={length} is too large for {steps} steps. Use {most} or less.")
        return length


def checked_estimators(estimator: str | Sequence[str]) -> tuple[str, ...]:
    """One or more distinct estimator names."""
    names = tuple(estimator) if isinstance(estimator, list | tuple | np.ndarray) else (estimator,)
    if not names or any(name not in ESTIMATORS for name in names) or len(set(names)) < len(names):
        raise ValueError(
            f"estimator={estimator!r} is not understood. Use one of {listed(ESTIMATORS)}, "
            "or a list of them without repeats."
        )
    return tuple(map(str, names))


def checked_confidence(confidence: float | None) -> float | None:
    """A level strictly between 0 and 1, or None."""
    if confidence is not None and not (isinstance(confidence, Real) and 0 < confidence < 1):
        raise ValueError(
            f"confidence={confidence!r} must lie between 0 and 1. For 95%, pass confidence=0.95."
        )
    return confidence
