"""What the commands that read archives share: checking the output, and opening the files."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import click
import xarray as xr

from xbride._engine.memory import require_memory
from xbride._engine.progress import Compute
from xbride.cli import cluster, inputs
from xbride.cli.destinations import require_own_folder, require_suitable
from xbride.cli.inputs import Archive
from xbride.cli.options import Options
from xbride.files.paths import expand
from xbride.files.stored import fingerprint
from xbride.files.writing import is_zarr, require_free, require_space
from xbride.meaning.conventions import roles

WAY_OUT = (
    "Write to a .zarr store without --checkpoint, which streams; "
    "or take fewer thresholds at a time, or pool with --dim."
)
RESULT_BYTES = 2 * 14 * 8  # the least for one point, held twice while its chunks are joined


@dataclass(frozen=True)
class Run:
    """A command's opened archives, by role, and the means to compute."""

    archives: dict[str, Archive]
    sources: dict[str, list[int]]
    compute: Compute
    options: Options


@contextmanager
def started(
    patterns: Mapping[str, str], options: dict[str, Any], content: str = "result"
) -> Iterator[Run]:
    """Check the output, start the workers and open the archives."""
    require_suitable(options["output"], content)
    paths = {role: expand(pattern) for role, pattern in patterns.items()}
    fields = [path for field in inputs.field_paths(options) for path in expand(field)]
    everything = [path for of_role in paths.values() for path in of_role]
    require_free(options["output"], overwrite=options["overwrite"], inputs=everything + fields)
    if options.get("checkpoint"):
        require_own_folder(options["checkpoint"], options["output"], everything + fields)

    where = [options[name] for name in ("workers", "memory_limit", "scheduler")]
    seen = {path: fingerprint(path) for path in fields}
    with cluster.computing(everything, *where) as compute:
        archives = inputs.open_archives(patterns, options)
        forecast = archives["forecast"].data
        if paths["forecast"] == paths.get("observed"):
            options["no_pair"] |= _matched_in_one_file(forecast, archives["observed"].data)
        elif "observed" in archives:
            _require_order(forecast, archives["observed"].data)
        if content == "result":  # roughly, before the check reads any value
            points = inputs.result_points(forecast, options)
            if not streams(options):
                require_memory(RESULT_BYTES * points, WAY_OUT)
            require_space(options["output"], 8 * points)
        for archive in archives.values():
            seen |= archive.sources
        yield Run(archives, seen, compute, options)


def _require_order(forecast: xr.DataArray, observed: xr.DataArray) -> None:
    def has(data: xr.DataArray, role: roles.Role) -> bool:
        return data.sizes.get(roles.find_dim(data, role), 1) > 1

    for role in (roles.MEMBER, roles.LEAD):
        analysis = role is roles.LEAD and "GRIB_stepType" in observed.attrs  # ERA5 has steps
        marked = any(has(forecast, mark) for mark in (roles.MEMBER, roles.LEAD))
        if (
            has(observed, role)
            and not (marked or analysis)
            and (role is roles.MEMBER or has(observed, roles.START))
        ):
            raise ValueError(
                f"The observed {observed.name!r} has {role.label}s and the forecast has none, so "
                "the arguments seem swapped. The forecast comes first."
            )


def _matched_in_one_file(forecast: xr.DataArray, observed: xr.DataArray) -> bool:
    if forecast.name == observed.name:
        raise ValueError(
            f"{forecast.name!r} would be verified against itself. Pass the observations too, or "
            "name both variables."
        )
    matched = set(observed.dims) <= set(forecast.dims)
    if matched:
        click.echo("Forecast and observed share files and dimensions, so they are taken as matched")
    return matched


def streams(options: Options) -> bool:
    return is_zarr(options["output"]) and not options.get("checkpoint")
