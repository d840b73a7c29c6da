"""`--select DIM=A,B`, for the inputs of a command or for a saved result."""

from collections.abc import Hashable, Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from xbride._engine.selections import as_indexer
from xbride.meaning.conventions import roles

Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset)


def selected(systems: Sequence[Labelled], choices: Sequence[str]) -> list[Labelled]:
    """Select of each system that has the dimension, and keep it. Pairing finds the observations."""
    systems = list(systems)
    for choice in choices:
        having = [i for i, data in enumerate(systems) if _dim_of(data, choice) in data.dims]
        for i in having or [0]:
            dim, positions = positions_in(systems[i], choice)
            systems[i] = systems[i].isel({dim: as_indexer(np.unique(positions))})
    return systems


def positions_in(data: roles.Labelled, choice: str) -> tuple[Hashable, list[int]]:
    dim = _dim_of(data, choice)
    labels = choice.partition("=")[2]
    if dim not in data.dims or not labels:
        raise ValueError(
            f"--select {choice!r} must be DIM=LABEL, with one of {roles.listed(data.dims)}."
        )
    return dim, [_position(data[dim].values, label, dim) for label in labels.split(",")]


def _dim_of(data: roles.Labelled, choice: str) -> Hashable:
    return roles.alias(data, choice.partition("=")[0])


def _position(values: np.ndarray, label: str, dim: Hashable) -> int:
    """A fraction such as 0.333 need only be near its label."""
    matches: Any = values.astype(str) == label
    try:
        if values.dtype.kind in "fiu":
            distances = np.abs(values - float(label))
            tolerance = 1e-3 * abs(float(label)) if values.dtype.kind == "f" else 0
            matches = distances <= min(distances.min(), tolerance)
        elif values.dtype.kind in "mM":
            matches = values == (pd.Timedelta if values.dtype.kind == "m" else pd.Timestamp)(label)
    except ValueError:
        pass  # which leaves no match
    if not matches.any():
        raise ValueError(
            f"{dim!r} has no label {label}. It has {', '.join(pd.Index(values).astype(str))}."
        )
    return int(matches.argmax())
