"""The kind of a variable's values: members, a distribution, probabilities, outcomes or values."""

import re
from collections.abc import Hashable
from typing import Literal, get_args

import numpy as np
import xarray as xr

from xbride.meaning.conventions import roles
from xbride.meaning.conventions.roles import quantile_dim
from xbride.meaning.conventions.units import (
    is_normal,
    is_percent,
    is_pure_number,
    units_of,
    words_of,
)
from xbride.meaning.facts import Fact, Given, Source, warn_of_contradiction
from xbride.meaning.issued import limits_coord
from xbride.meaning.options import GivenKind

Kind = Literal["members", "quantiles", "normal", "probability", "outcome", "value"]
KINDS = get_args(GivenKind)  # those that a user can give
KEY = "xbride_kind"  # the attribute in which `pair` hands a given kind on
PERSISTENCE = "xbride_persistence"  # the attribute of a forecast that repeats the observations
UNITS_DESPITE_NAME = "its units, though its name says probability"

RAIN = re.compile(r"\b(rain|precip|snowfall|(pr|prcp|tp|prate|tprate)\b)", re.IGNORECASE)
_PROBABILITY = re.compile(r"prob|chance|\b(p\d*|pop|tercile)\b")
_SURELY_PROBABILITY = re.compile(r"\bprob(s|abilit(y|ies))?\b(?!.matched)")
_FRACTION = re.compile(
    r"humidity|cloud|\bice\b|cover|fraction|concentration|albedo|moisture|\bindex\b"
    r"|\b(rh|r2|hurs|tcc|clt|siconc|sic|aice)\b"
)
_DIRECTION = re.compile(r"direction|bearing|azimuth|dir(10m?)?\b|\b(wd|dd|mwd|drct)\b")
_ANGLE = re.compile(r"(deg(ree)?s?|°|rad(ian)?s?)([ _]?(true|t|from north))?", re.IGNORECASE)


def kind_of(data: xr.DataArray, name: str, given: Given) -> Fact[Kind | None]:
    """None for pure numbers that nothing marks. Then the other side may tell."""
    if given.kind not in (None, *KINDS):
        raise ValueError(f"{given.shown('kind')} is unknown. Use one of {roles.listed(KINDS)}.")
    members = [dim for dim in data.dims if roles.role_of(data, dim) is roles.MEMBER]
    # IRI's observations have a dimension M with one name in it.
    members = [dim for dim in members if data.sizes[dim] > 1 or data[dim].dtype.kind in "fiu"]
    if members:
        if given.kind == "probability":
            warn_of_contradiction(given.shown("kind"), name, f"members along {members[0]!r}")
        return Fact("members", _source_of_role(data, members[0]), f"the dimension {members[0]!r}")
    if is_normal(data):
        return Fact("normal", "given", "its mean and spread")
    chosen = given.kind or data.attrs.get(KEY)
    if chosen == "quantiles" and quantile_dim(data) is None:  # one level was selected since
        chosen = "value"
    if chosen:
        return Fact(chosen, "given", f"kind={chosen!r}")
    if data.dtype == bool:
        return Fact("outcome", "declared", "its type")

    units = units_of(data)
    words = f"{words_of(data)} {units}".lower()
    levels = quantile_dim(data)
    if not is_unitless(units):
        if levels is not None:
            return Fact("quantiles", "declared", f"the dimension {levels!r}")
        if _SURELY_PROBABILITY.search(words):
            return Fact("value", "assumed", UNITS_DESPITE_NAME)
        return Fact("value", "declared", "its units")
    if limits_coord(data) is not None or roles.find_dim(data, roles.CATEGORY):
        return Fact("probability", "declared", "its thresholds or categories")
    if _PROBABILITY.search(words):
        return Fact("probability", "declared", "its name")
    if _FRACTION.search(words):
        return Fact("value" if levels is None else "quantiles", "declared", "its name")
    if levels is not None and units is None:
        return Fact("quantiles", "assumed", f"the dimension {levels!r}")
    return Fact(None, "assumed", "it has neither members nor physical units")


def _source_of_role(data: xr.DataArray, dim: Hashable) -> Source:
    if roles.is_given(data, dim):
        return "given"
    return "declared" if roles.MEMBER.declared_by(data[dim].variable) else "assumed"


def member_dim_of(forecast: xr.DataArray, given: Hashable | None) -> Hashable | None:
    """The dimension that the user names, or else the one that is found."""
    if given is None:
        return roles.find_dim(forecast, roles.MEMBER, "member_dim=")
    dim, *others = roles.require_dims([forecast], given, "member_dim")
    if others:
        raise ValueError(
            f"member_dim={given!r} names several dimensions. To pool them as one ensemble, join "
            f"them first with .stack(pooled={[dim, *others]}), and pass member_dim='pooled'."
        )
    return dim


def levels_of(data: xr.DataArray, dim: Hashable) -> np.ndarray:
    """The levels of a forecast's quantiles, from 0 to 1, in the order that they are stored."""
    labels = data[dim].values if dim in data.coords else np.array(["none"])
    if labels.dtype.kind in "fiu":
        # A float32 goes by the decimal that it prints as, which is what it stands for.
        levels = labels.astype(str).astype(float)
        if levels.max() > 1 or is_percent(units_of(data[dim])):
            levels = np.round(levels / 100, 12)
        if levels.min() >= 0 and levels.max() <= 1 and np.unique(levels).size == levels.size:
            return levels
    raise ValueError(
        f"{data.name or 'forecast'!r} has quantiles along {dim!r}, whose labels "
        f"({roles.listed(labels[:4].tolist())}) are not distinct levels from 0 to 1 or in percent. "
        f"Give them, as with .assign_coords({dim}=[0.1, 0.5, 0.9])."
    )


def with_quantile_dim(data: xr.DataArray) -> xr.DataArray:
    """For kind="quantiles": the dimension whose labels can be levels is named for them."""
    if quantile_dim(data) is not None:
        return data
    candidates = [
        dim
        for dim in data.dims
        if roles.role_of(data, dim) in (None, roles.MEMBER)
        and data[dim].dtype.kind == "f"
        and bool(((data[dim] >= 0) & (data[dim] <= 1)).all())
    ]
    if len(candidates) != 1:
        raise ValueError(
            f"kind='quantiles' needs one dimension of levels from 0 to 1, but "
            f"{data.name or 'forecast'!r} has {roles.listed(data.dims)}. Rename that of the levels "
            "to 'quantile' or 'percentile'."
        )
    levels = data[candidates[0]].values
    return data.rename({candidates[0]: "quantile"}).assign_coords(quantile=levels)


def is_unitless(units: str | None) -> bool:
    return units is None or is_percent(units) or is_pure_number(units)


def is_direction(words: str, units: str | None) -> bool:
    """Whether values lie on a circle. Plain "degrees" may as well be those of a thermometer."""
    angle = _ANGLE.fullmatch(units or "")
    if angle and angle[4]:
        return True
    return bool(_DIRECTION.search(words)) and (units is None or angle is not None)
