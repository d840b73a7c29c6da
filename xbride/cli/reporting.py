"""`xbride report`."""

import re
from collections.abc import Mapping
from typing import Any

import click
import xarray as xr

from xbride.cli import inputs
from xbride.cli import options as flags
from xbride.cli.citing import cited_command
from xbride.cli.options import Options, with_flags
from xbride.cli.preparing import patterns_with, prepared
from xbride.cli.running import Run, started
from xbride.cli.usage import Command
from xbride.display.report import write_report
from xbride.display.report.citation import Citation, file_name, files_in_words
from xbride.files.formats import require_extra
from xbride.meaning.two_sides import are_values
from xbride.scores.registry import SCORES


@click.command(cls=Command)
@click.argument("forecast")
@click.argument("observed", required=False)
@click.option(
    "--reference",
    metavar="FILES",
    help="Another system's forecasts, or persistence, to compare with.",
)
@flags.reference
@flags.output_of("an .html file")
@click.option("--name", help="What the page calls the system.  [default: its files' name]")
@click.option("--reference-name", help="What the page calls the reference.")
@flags.scores(list(SCORES), "the Brier score or the CRPS, which are always charted")
@flags.cases
@flags.calibrating
@flags.estimates
@flags.climates
@flags.extremes
@flags.of_scores
@flags.error_bars
@flags.computing
def report(forecast: str, observed: str | None, reference: str | None, **options: Any) -> None:
    """Write one web page with the verdict, its charts and its maps, which opens offline.

    With an event it is about the Brier score, and with none about the CRPS. Unless they are given,
    the estimator and variance are those that suit the data. --group-by takes a map of regions, to
    compare with the reference in each.
    """
    require_extra("report", str(options["output"]))
    patterns = patterns_with(forecast, reference or None, observed or forecast)
    with started(patterns, options, "report") as run:
        main = _score_for(run.archives["forecast"].data, run.archives["observed"].data, options)
        scores = options["score"] = list(dict.fromkeys([main, *options["score"]]))
        evidence, notes = prepared(run, scores, has_reference=bool(reference))
        write_report(
            evidence.with_maps(),
            _citation(run, patterns),
            options["output"],
            overwrite=options["overwrite"],
            compute=run.compute,
            notes=notes,
            reworded=with_flags,
        )
    click.echo(f"Wrote {options['output']}")


def _score_for(forecast: xr.DataArray, observed: xr.DataArray, options: Options) -> str:
    has_event = inputs.has_event(options)
    is_weighted = options["above"] is not None or options["below"] is not None
    if has_event and is_weighted and "crps" not in options["score"]:
        raise ValueError("--above and --below weigh the CRPS, which has no event. Drop one.")
    is_ensemble = options["member_dim"] is not None
    of_values = is_ensemble or is_weighted or are_values(forecast, observed, options["kind"])
    return "crps" if of_values and not has_event else "brier"


def _citation(run: Run, patterns: Mapping[str, str]) -> Citation:
    sources = {}
    for role, archive in run.archives.items():
        name = run.options[f"{role}_var"] or archive.data.name
        sources[role.capitalize()] = f"{name} in {files_in_words(archive.paths)}"
    stem = re.split(r"[.*?[{]", file_name(patterns["forecast"]))[0].strip("_-")
    command = cited_command(patterns, inputs.field_paths(run.options), run.options["output"])
    return Citation(command, run.options["name"] or stem or None, sources)
