"""`xbride summarize` and `xbride merge`."""

from pathlib import Path
from typing import Any

import click

from xbride._engine.memory import require_memory
from xbride.cli import inputs, printing
from xbride.cli import options as flags
from xbride.cli.destinations import require_suitable
from xbride.cli.running import started
from xbride.cli.usage import Command
from xbride.display.report.summary import summary_of_maps
from xbride.files.opening import load_result
from xbride.files.paths import expand
from xbride.files.writing import require_free, require_space
from xbride.merging import merge as merge_summaries
from xbride.scores.scorecards.layout import is_tally
from xbride.verification.subject import Subject


@click.command(cls=Command)
@click.argument("forecast")
@click.argument("observed", required=False)
@flags.stored_output
@flags.cases
@flags.computing
def summarize(forecast: str, observed: str | None, **options: Any) -> None:
    """Save the sums of one period, to be merged with others later.

    A summary gives every estimator, and variances and intervals for independent cases. Weights,
    pooling, serial and bootstrap variances and fitted bins need the full series: use verify.
    """
    with started(
        {"forecast": forecast, "observed": observed or forecast}, options, "summary"
    ) as run:
        members = run.archives["forecast"].data
        truth = run.archives["observed"].data
        events = inputs.make_events(
            inputs.make_pairs(members, truth, options), members.name, options
        )
        subject, named = inputs.with_fields(Subject(events), options)
        cases = subject.cases
        dims = inputs.case_dims(members, options)
        summary = cases.bride.summarize(dims, bins=options["bins"], by=named["by"])
        require_memory(2 * summary.nbytes, "Take fewer bins, thresholds or leads at a time.")
        require_space(options["output"], summary.nbytes / 4)  # sums compress well
        summary = run.compute(summary)
        printing.print_counts(summary["count"], cases, dims)
        printing.save(summary, options["output"], options["overwrite"])
    click.echo(f"Wrote {options['output']}")


@click.command(cls=Command)
@click.argument("summaries", nargs=-1, required=True)
@flags.output
@click.option("--decompose", is_flag=True, help="Write the decomposition, not the merged summary.")
@flags.estimates
def merge(
    summaries: tuple[str, ...], output: Path, overwrite: bool, decompose: bool, **options: Any
) -> None:
    """Add summaries of separate periods, or join tallies. --decompose turns summaries into maps."""
    paths = [path for pattern in summaries for path in expand(pattern)]  # a repeat must be noticed
    require_suitable(output, "result" if decompose else "summary")
    require_free(output, overwrite=overwrite, inputs=paths)
    if not decompose and options != {"estimator": "traditional", "confidence": None}:
        raise ValueError(
            "--estimator and --confidence have no effect on a summary. Add --decompose."
        )
    total = merge_summaries([load_result(paths[0])])
    if decompose and is_tally(total):
        raise ValueError("Tallies have no maps. Drop --decompose, and then use 'xbride scorecard'.")
    for i, path in enumerate(paths[1:]):  # two in memory at a time
        total.encoding["source"] = paths[0] if i == 0 else f"the {i + 1} files before it"
        total = merge_summaries([total, load_result(path)])
    if is_tally(total):
        starts = total.sizes[total.attrs["start_dim"]]
        click.echo(f"Merged {len(paths):,} tallies of {starts:,} starts")
    else:
        click.echo(f"Merged {len(paths):,} summaries of {int(total['count'].sum()):,} cases")
    result = total.bride.decompose(**options) if decompose else total
    printing.save(result, output, overwrite)
    if decompose:
        click.echo(summary_of_maps(result))
    click.echo(f"Wrote {output}")
