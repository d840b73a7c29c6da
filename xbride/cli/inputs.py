"""From the files and options of a command to lazy probabilities and outcomes."""

import math
import os
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import click
import numpy as np
import xarray as xr

from xbride.archive.formats import expand
from xbride.archive.joining import combine
from xbride.archive.opening import open_archive, open_files
from xbride.cases.alignment import shared_coords
from xbride.conventions import roles
from xbride.conventions.calendars import show
from xbride.conventions.precision import is_probability
from xbride.conventions.units import units_of
from xbride.pairing.pair import pair
from xbride.pairing.places import on_grid_of
from xbride.scores import fitted_bins
from xbride.storage.checkpoints import Source

Options = Mapping[str, Any]


@dataclass(frozen=True)
class Archive:
    """The variable to verify, and the files behind it."""

    data: xr.DataArray
    sources: list[Source]

    @classmethod
    def open(cls, paths: Sequence[str], role: str, options: Options) -> "Archive":
        series = options["quantile"] is not None or options["bins"] in fitted_bins.METHODS
        files = open_files(paths, whole_series=series and role != "observed")
        data = roles.only_variable(combine(files), options[f"{role}_var"], role, f"--{role}-var")
        count = f"{len(files):,} file{'s' * (len(files) > 1)}"
        click.echo(f"{role.capitalize()}: {data.name} [{units_of(data) or 'no units'}] in {count}")
        click.echo("  " + ", ".join(_describe(data, dim, options) for dim in data.dims))
        return cls(data, [Source.of(file, role == "observed") for file in files])


def field_files(options: Options) -> list[str]:
    """The files that options such as --weights name."""
    specs = [options.get("threshold"), options.get("weights"), *options["by"], *options["group_by"]]
    return [path for spec in specs if (found := _field_path(spec)) for path in expand(found[0])]


def case_dims(forecast: xr.DataArray, options: Options) -> list[Hashable]:
    """The dimensions to reduce."""
    if options["dim"]:
        names = [_alias(name, forecast) for name in options["dim"]]
        return roles.require_dims([forecast], names, "--dim")
    step = roles.time_like(forecast, forecast.dims)
    if step is None:
        raise ValueError(f"None of {roles.listed(forecast.dims)} is a start or time. Pass --dim.")
    return [step]


def result_points(forecast: xr.DataArray, options: Options) -> int:
    """How many values each result variable will have, not counting groups."""
    gone = [*case_dims(forecast, options), _member_dim(forecast, options)]
    lists = [np.size(options.get(name, 1)) for name in ("threshold", "quantile", "estimator")]
    return math.prod([*lists, *(n for dim, n in forecast.sizes.items() if dim not in gone)])


def make_cases(forecast: xr.DataArray, observed: xr.DataArray, options: Options) -> xr.Dataset:
    """Select the period, pair, and apply the event."""
    dims = case_dims(forecast, options)
    step = roles.time_like(forecast, dims) or dims[0]
    forecast = _in_period(forecast, step, options)
    if options["no_pair"]:
        observed = _in_period(observed, step, options) if step in observed.dims else observed
        labels = shared_coords({"forecast": forecast, "observed": observed})
        paired = labels.assign(forecast=forecast.variable, observed=observed.variable)
    else:
        paired = pair(_with_known_members(forecast, options), observed, regrid=options["regrid"])
        _report_pairing(paired)

    threshold, quantile = options["threshold"], options["quantile"]
    if threshold is None and quantile is None:
        if _member_dim(forecast, options) is not None or not is_probability(forecast, observed):
            raise ValueError(
                f"{forecast.name!r} is not a probability, so it needs an event. "
                "Pass --threshold or --quantile."
            )
        return paired
    by = [_alias(name, paired) for name in options["by"]] if _by_is_climatological(options) else []
    cases = paired.bride.events(
        load_field(threshold, paired["forecast"]),
        quantile=quantile,
        op=options["op"],
        dim=step,
        by=by or None,
        member_dim=options["member_dim"],
        cross_validate=options["cross_validate"],
    )
    click.echo(f"Event: {forecast.name} {cases.attrs['event']}")
    return cases


def with_fields(cases: xr.Dataset, options: Options) -> tuple[xr.Dataset, dict[str, Any]]:
    """The cases with weights and regions as coordinates, and the options that name those."""
    groups = [*([] if _by_is_climatological(options) else options["by"]), *options["group_by"]]
    names = []
    for spec in (options.get("weights"), *groups):
        field = load_field(spec, cases["forecast"])
        if isinstance(field, xr.DataArray):
            cases, spec = cases.assign_coords({field.name: field.variable}), field.name
        names.append(spec and _alias(spec, cases))
    return cases, {"weights": names[0], "by": names[1:] or None}


def load_field(spec: Any, forecast: xr.DataArray) -> Any:
    """FILE[:VARIABLE] as an array in memory on the forecast's points. Anything else stays."""
    found = _field_path(spec)
    if found is None:
        return spec
    field = roles.only_variable(open_archive(found[0]), found[1], "wanted", f"{found[0]}:NAME")
    spatial = (roles.LATITUDE, roles.LONGITUDE)
    own = [d for d, n in field.sizes.items() if n > 1 and d not in forecast.dims]
    keep = tuple(dim for dim in own if roles.role_of(field, dim) not in spatial)
    placed = on_grid_of(forecast, field, keep, None).compute()
    return placed.drop_vars([name for name in placed.coords if name not in keep])


def _field_path(spec: Any) -> tuple[str, str | None] | None:
    if not isinstance(spec, str):
        return None
    path, _, name = spec.rpartition(":")
    if os.path.exists(spec) and spec != "coslat":
        return spec, None
    return (path, name) if os.path.exists(path) else None


def _by_is_climatological(options: Options) -> bool:
    return options["quantile"] is not None or isinstance(options["threshold"], str)


def _alias(name: str, data: xr.DataArray | xr.Dataset) -> str:
    """Let `init`, `lat` and the like stand for a dimension of that role under any name."""
    stem, dot, part = name.partition(".")
    role = next((role for role in roles.ROLES if stem in role.names[:2]), None)
    if stem in data.dims or stem in data.coords or role is None or stem == "valid_time":
        return name
    timed = role in (roles.START, roles.TIME)
    dim = roles.time_like(data, data.dims) if timed else roles.find_dim(data, role)
    return name if dim is None else f"{dim}{dot}{part}"


def _member_dim(forecast: xr.DataArray, options: Options) -> Hashable | None:
    if options["member_dim"] is None:
        return roles.find_dim(forecast, roles.MEMBER, "--member-dim")
    return roles.require_dims([forecast], options["member_dim"], "--member-dim")[0]


def _with_known_members(forecast: xr.DataArray, options: Options) -> xr.DataArray:
    if options["member_dim"] is None:
        return forecast
    dim = _member_dim(forecast, options)
    return forecast.assign_coords({dim: forecast[dim].assign_attrs(standard_name="realization")})


def _in_period(data: xr.DataArray, step: Hashable, options: Options) -> xr.DataArray:
    first, last = options["start"], options["end"]
    if first is None and last is None:
        return data
    data = (
        data
        if step in data.indexes and data.indexes[step].is_monotonic_increasing
        else data.sortby(step)
    )
    try:
        dated = roles.is_dates(data[step].variable)
        chosen = data.sel(
            {step: slice(*(v if dated or v is None else float(v) for v in (first, last)))}
        )
    except (KeyError, TypeError, ValueError):
        raise ValueError(
            "--start and --end take dates such as 2001, 2001-03 or 2001-03-15."
        ) from None
    if chosen.sizes[step] == 0:
        ends = " to ".join(show(value) for value in data[step].values[[0, -1]])
        raise ValueError(f"Nothing lies between --start and --end: {step!r} runs from {ends}.")
    return chosen


def _describe(data: xr.DataArray, dim: Hashable, options: Options) -> str:
    role = roles.MEMBER if dim == options["member_dim"] else roles.role_of(data, dim)
    if role is roles.TIME and roles.find_dim(data, roles.LEAD) and dim != "valid_time":
        role = role if options["no_pair"] else roles.START
    named = role in (roles.MEMBER, roles.START, roles.LEAD)
    return f"{data.sizes[dim]:,} {dim}" + (f" ({role.label})" if role and named else "")


def _report_pairing(paired: xr.Dataset) -> None:
    if "forecast_times" in paired.attrs:
        total, found = paired.attrs["forecast_times"], paired.attrs["times_observed"]
        click.echo(f"Times: {found:,} paired, {total - found:,} dropped for want of an observation")
