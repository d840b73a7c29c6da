"""What the commands that read archives share: starting up, and delivering a result."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import click
import xarray as xr

from xbride.archive.formats import expand
from xbride.cli import cluster, inputs, printing
from xbride.cli.inputs import Archive, Options
from xbride.engine.memory import require_memory
from xbride.storage.checkpoints import Checkpoint, Source, Step, Work
from xbride.storage.writing import is_zarr, require_free

_STATISTICS = (
    *("bins", "estimator", "confidence", "variance", "independent_dim"),
    *("bandwidth", "block_length", "replicates", "seed"),
)
_NO_EFFECT_ON_RESULT = ("output", "overwrite", "checkpoint", "workers", "memory_limit", "scheduler")
_WAY_OUT = (
    "Write to a .zarr store without --checkpoint, which streams; "
    "or take fewer thresholds at a time, or pool with --dim."
)
STREAMED_BYTES = 2**30  # a larger result goes to Zarr chunk by chunk
RESULT_BYTES = 2 * 14 * 8  # of one point: 14 variables, held twice while their chunks are joined


@dataclass(frozen=True)
class Run:
    """A command's opened archives, by role, and the means to compute."""

    archives: dict[str, Archive]
    sources: list[Source]
    compute: Step
    options: Options


@contextmanager
def started(patterns: Mapping[str, str], options: dict[str, Any]) -> Iterator[Run]:
    """Check the output, start the workers and open the archives."""
    paths = {role: expand(pattern) for role, pattern in patterns.items()}
    fields = inputs.field_files(options)
    everything = [path for found in paths.values() for path in found]
    require_free(options["output"], overwrite=options["overwrite"], inputs=everything + fields)

    where = [options[name] for name in ("workers", "memory_limit", "scheduler")]
    with cluster.computing(everything, *where) as compute:
        archives = {role: Archive.open(found, role, options) for role, found in paths.items()}
        forecast, observed = archives["forecast"].data, archives["observed"].data
        if paths["forecast"] == paths["observed"]:
            options["no_pair"] |= _matched_in_one_file(forecast, observed)
        if not _streams(options):
            require_memory(RESULT_BYTES * inputs.result_points(forecast, options), _WAY_OUT)
        sources = [source for archive in archives.values() for source in archive.sources]
        yield Run(archives, sources + list(map(Source, fields)), compute, options)


def settings_of(options: Options, named: Options) -> dict[str, Any]:
    """The options of the Python call."""
    return {name: options[name] for name in _STATISTICS} | dict(named)


def _matched_in_one_file(forecast: xr.DataArray, observed: xr.DataArray) -> bool:
    if forecast.name == observed.name:
        raise ValueError(f"{forecast.name!r} would be verified against itself. Pass other files.")
    matched = set(observed.dims) <= set(forecast.dims)
    if matched:
        click.echo("Forecast and observed share files and dimensions, so they are taken as matched")
    return matched


def _streams(options: Options) -> bool:
    return is_zarr(options["output"]) and not options.get("checkpoint")


def deliver(run: Run, cases: xr.Dataset, work: Work, in_batches: Work | None = None) -> None:
    """Compute, save and report. With a checkpoint, `in_batches` stands in for `work`."""
    options, path = run.options, run.options["output"]
    result = work.finish(cases)  # lazy: this checks the options and gives the size
    if _streams(options) and result.nbytes > STREAMED_BYTES:
        printing.save(result, path, options["overwrite"])
        result = xr.open_zarr(path)
        printing.print_counts(result["n"], cases, work.dims)
    else:
        require_memory(2 * result.nbytes, _WAY_OUT)
        if options["checkpoint"]:
            decisive = {k: v for k, v in options.items() if k not in _NO_EFFECT_ON_RESULT}
            checkpoint = Checkpoint(options["checkpoint"], run.sources, run.compute, click.echo)
            result = checkpoint.run(
                cases, in_batches or work, decisive | {"variables": list(result)}
            )
        else:
            result = run.compute(result)
        printing.print_counts(result["n"], cases, work.dims)
        printing.save(result, path, options["overwrite"])
    printing.print_summary(result)
    click.echo(f"Wrote {path}")
