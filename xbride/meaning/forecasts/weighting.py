"""The thresholds that a weighted CRPS counts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

Stretch = tuple[np.ndarray | None, np.ndarray | None]  # of thresholds; None is no end


@dataclass(frozen=True)
class Weighting:
    """Each case's limits. With both, it counts what lies `between` them, or else both tails."""

    above: np.ndarray | None = None
    below: np.ndarray | None = None
    between: bool = False

    @property
    def stretches(self) -> list[Stretch]:
        if self.above is None or self.below is None or self.between:
            return [(self.above, self.below)]
        return [(self.above, None), (None, self.below)]

    def chained(self, values: np.ndarray) -> np.ndarray:
        """Values (..., member) whose plain CRPS is the weighted one: how far each lies inside."""
        if self.above is None and self.below is None:
            return values
        total = np.zeros(())
        for stretch in self.stretches:
            low, high = (None if end is None else end[..., None] for end in stretch)
            origin = high if low is None else low
            total = total + (np.clip(values, low, high) - origin)
        return total


@dataclass(frozen=True)
class Limits:
    """Which of "above" and "below" are given, and whether the weight lies between the two."""

    sides: tuple[str, ...] = ()
    between: bool = False

    def weighting(self, blocks: Sequence[np.ndarray]) -> Weighting:
        """From a block for each of the `sides`."""
        given = dict(zip(self.sides, blocks, strict=False))
        return Weighting(given.get("above"), given.get("below"), self.between)

    def read(self, y: np.ndarray, added: Sequence[np.ndarray]) -> tuple[np.ndarray, Weighting]:
        """With any limits, y is chained, and the real observations and the limits are `added`."""
        if not self.sides:
            return y, Weighting()
        return added[0], self.weighting(added[1:])


NO_LIMITS = Limits()
EVERYWHERE = Weighting()
