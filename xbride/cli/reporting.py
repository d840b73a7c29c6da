"""`xbride report`."""

import os
import re
import shlex
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import Any

import click
import xarray as xr

from xbride.cli import inputs
from xbride.cli import options as flags
from xbride.cli.options import Options, with_flags
from xbride.cli.preparing import patterns_with, prepared
from xbride.cli.running import Run, started
from xbride.cli.usage import Command
from xbride.display.report import write_report
from xbride.display.report.citation import Citation, file_name, files_in_words
from xbride.files.formats import require_extra
from xbride.files.paths import is_url
from xbride.meaning.two_sides import are_values
from xbride.scores.registry import SCORES

_OF_THIS_MACHINE = {"--workers", "--memory-limit", "--scheduler"}
_OUTPUT = ("-o", "--output")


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
    words = _portable(click.get_current_context().obj, patterns, run.options)
    return Citation(shlex.join(["xbride", *words]), run.options["name"] or stem or None, sources)


def _portable(words: Sequence[str], patterns: Mapping[str, str], options: Options) -> list[str]:
    """The command's words, for a folder that holds its files, on any machine."""
    paths = [*patterns.values(), *inputs.field_paths(options)]
    short = {path: _without_folders(path) for path in paths}
    uses = Counter(short.values())  # two folders may hold files of one name
    for role, pattern in patterns.items():
        if uses[short[pattern]] > 1 and role != "observed":
            short[pattern] = f"{role}/{short[pattern]}"

    kept = []
    for before, word in zip(["", *words], words, strict=False):
        flag = word.partition("=")[0]
        if flag == "--overwrite" or {before, flag} & _OF_THIS_MACHINE or before in _OUTPUT:
            continue
        if word.startswith(_OUTPUT):
            kept += ["-o", options["output"].name]
        else:
            longest = max((path for path in short if path in word), key=len, default=None)
            kept.append(word if longest is None else word.replace(longest, short[longest]))
    return kept


def _without_folders(pattern: str) -> str:
    """A folder with a wildcard in its name is part of the archive's layout, and stays."""
    if is_url(pattern):
        return file_name(pattern)
    parts = PurePath(pattern).parts
    wild = [i for i, part in enumerate(parts) if re.search(r"[*?[{]", part)]
    return os.path.join(*parts[min(wild, default=-1) :])
