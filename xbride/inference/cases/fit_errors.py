"""What `calibrate` says of each case, from which `statistics/fit_noise.py` widens error bars."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xbride._engine.mapping import elementwise
from xbride.inference.cases.case_values import CaseValues
from xbride.inference.cases.readers import MeansReader
from xbride.meaning.conventions.roles import FIT_ERRORS, FOLDS


class FitErrors(NamedTuple):
    """Each case's `error`, and its `optimism`, as `FitNoise` has them."""

    error: xr.Variable
    optimism: xr.Variable

    @classmethod
    def of(cls, cases: Any) -> "FitErrors | None":
        """Give None, unless these are cases that were each calibrated by the others."""
        if not isinstance(cases, xr.Dataset) or not set(FIT_ERRORS) <= set(cases):
            return None
        held_out, in_sample = (cases.variables[name] for name in FIT_ERRORS)
        factor = np.sqrt(held_out.attrs[FOLDS] / 2)
        optimism = elementwise(partial(_scaled_difference, factor), np.float32, held_out, in_sample)
        return cls(held_out, optimism)

    def isel(self, indexers: Mapping[Hashable, Any]) -> "FitErrors":
        return FitErrors(*(each.isel(indexers, missing_dims="ignore") for each in self))


def of_difference(ours: FitErrors | None, theirs: FitErrors | None) -> FitErrors | None:
    """Two fits to the same observations share much of their noise, which then cancels."""
    if ours is None or theirs is None:
        return ours or theirs
    optimism = elementwise(np.subtract, np.float32, ours.optimism, theirs.optimism)
    return FitErrors(ours.error, optimism)


@dataclass(frozen=True)
class FitErrorsReader(MeansReader):
    """Its pair is the `FitErrors`, which have no say in which cases count."""

    counts: tuple[int, ...] = (2,)

    def present(self, blocks: Sequence[np.ndarray]) -> np.ndarray:
        return np.ones((), bool)

    def terms(self, edges: np.ndarray, blocks: Sequence[np.ndarray]) -> list[CaseValues]:
        return [CaseValues.of(blocks[0], blocks[1])]


def _scaled_difference(factor: float, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.float32(factor) * (first - second)
