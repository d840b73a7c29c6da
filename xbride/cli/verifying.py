"""`xbride verify` and `xbride compare`: computing the results, saving the maps, and printing."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import click
import xarray as xr

from xbride._engine.memory import require_memory
from xbride._engine.running import carried_out, computed_together
from xbride.cli import options as flags
from xbride.cli import printing
from xbride.cli.checkpointing import with_checkpoint
from xbride.cli.options import with_flags
from xbride.cli.preparing import patterns_with, prepared
from xbride.cli.running import WAY_OUT, Run, started, streams
from xbride.cli.usage import Command
from xbride.display.report.findings import findings
from xbride.display.report.remarks import notes_on
from xbride.display.report.summary import summary_of
from xbride.files.checkpoints import FILE
from xbride.files.writing import is_table, require_space
from xbride.scores.registry import SCORES
from xbride.verification.evidence import Evidence, Wanted

STREAMED_BYTES = 2**30  # a larger result goes to Zarr chunk by chunk


@click.command(cls=Command)
@click.argument("forecast")
@click.argument("observed", required=False)
@flags.output
@flags.findings
@flags.scores(list(SCORES))
@flags.cases
@flags.calibrating
@flags.estimates
@flags.climates
@flags.extremes
@flags.of_scores
@flags.error_bars
@flags.checkpoint
@flags.computing
def verify(forecast: str, observed: str | None, **options: Any) -> None:
    """Decompose the Brier score, or others, at every point, with variances.

    FORECAST and OBSERVED are files, quoted globs or Zarr stores. One file may hold both:

    \b
    xbride verify 'hindcast_*.nc' era5.nc --quantile 2/3 --by init.month -o maps.nc
    """
    scores = options["score"] or ["brier"]
    if "roc" in scores and not flags.was_given("bins"):
        options["bins"] = None  # each score has its own default
    with started({"forecast": forecast, "observed": observed or forecast}, options) as run:
        _deliver(run, *prepared(run, scores, has_reference=False), compared=False)


@click.command(cls=Command)
@click.argument("forecast")
@click.argument("others", nargs=-1, metavar="REFERENCE OBSERVED")
@click.option(
    "--reference",
    metavar="FILES",
    help="The reference, in place of the argument: another system's files, or persistence.",
)
@flags.reference
@flags.output
@flags.findings
@click.option(
    "--score",
    type=click.Choice(list(SCORES)),
    help="The score to compare by.  [default: brier]",
)
@flags.cases
@flags.calibrating
@flags.estimates
@flags.extremes
@flags.of_scores
@flags.error_bars
@flags.checkpoint
@flags.computing
def compare(forecast: str, others: tuple[str, ...], reference: str | None, **options: Any) -> None:
    """Test whether FORECAST is better than REFERENCE, on the cases that both have.

    The two need the same grid and the same event, and may differ in kind, members and periods. The
    REFERENCE persistence is the last observation that is known at each start.
    """
    files = [*others] if reference is None else [reference, *(others or [forecast])]
    if len(files) != 2:
        raise click.UsageError(
            "compare takes FORECAST REFERENCE OBSERVED. Put a glob in quotes, as in 'old_*.nc'."
        )
    with started(patterns_with(forecast, *files), options) as run:
        _deliver(
            run, *prepared(run, [options["score"] or "brier"], has_reference=True), compared=True
        )


def _deliver(run: Run, evidence: Evidence, notes: list[str], compared: bool) -> None:
    """If it is `compared`, the file and the tables are those of the comparison."""
    settings = evidence.settings
    has_findings = run.options["findings"] and settings.can_have_findings
    asked = evidence.asked_for(compared)
    wanted = {FILE: evidence.for_file(compared)}
    wanted |= {name: each for name, each in asked.items() if name.endswith(" area")}
    wanted |= evidence.for_findings() if has_findings else {}
    click.echo(f"Variance: {settings.grouped.variance}")

    results = _computed_and_saved(run, evidence, wanted)
    click.echo(summary_of(evidence, results))
    if has_findings:
        click.echo("Findings:")
        for finding in findings(evidence, results):
            click.echo(f"- {with_flags(str(finding))}")
    for note in [*notes_on(evidence, results[FILE], False, has_findings), *notes]:
        click.echo(f"Note: {with_flags(note)}")
    click.echo(f"Wrote {run.options['output']}")


def _computed_and_saved(
    run: Run, evidence: Evidence, wanted: Mapping[str, Wanted]
) -> dict[str, xr.Dataset]:
    options = run.options
    path = options["output"]
    lazy = carried_out(evidence.plan(wanted))  # which checks the options, and gives the sizes
    size = lazy[FILE].nbytes
    require_space(path, size * (2.5 if is_table(path) else 1))
    is_streamed = streams(options) and size > STREAMED_BYTES
    if is_streamed:
        maps = lazy.pop(FILE)
        results = computed_together(lazy, partial(_alongside_writing, run, maps))
        results[FILE] = xr.open_zarr(path)
    else:
        require_memory(2 * size, WAY_OUT)
        if options["checkpoint"]:
            results = with_checkpoint(run, evidence, wanted, lazy)
        else:
            results = computed_together(lazy, run.compute)
    counts = next(
        each for name, each in results[FILE].items() if name == "n" or str(name).endswith("_n")
    )
    printing.print_counts(counts, evidence.cases, evidence.settings.dims)
    if not is_streamed:
        printing.save(results[FILE], path, options["overwrite"])
    return results


def _alongside_writing(run: Run, maps: xr.Dataset, others: xr.Dataset) -> xr.Dataset:
    """Load the `others` in the computation that streams the maps to their store."""
    with run.compute.watching():
        printing.save(maps, run.options["output"], run.options["overwrite"], alongside=others)
    return others
