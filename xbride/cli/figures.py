"""`xbride plot`."""

from collections.abc import Sequence
from pathlib import Path

import click
import xarray as xr

from xbride.cli import options as flags
from xbride.cli.selecting import positions_in
from xbride.cli.usage import Command
from xbride.files.opening import load_result
from xbride.files.paths import expand
from xbride.files.writing import replacing, require_free
from xbride.meaning.conventions.metadata import is_summary, require_readable
from xbride.meaning.conventions.plane import Plane
from xbride.scores.registry import SCORES, one_score
from xbride.scores.score import Score
from xbride.scores.scorecards.layout import is_tally


@click.command(cls=Command)
@click.argument("result")
@flags.output_of("a .png, .pdf or .svg file")
@click.option(
    "--variable",
    "variables",
    multiple=True,
    help="The variables to draw.  [default: skill and components]",
)
@click.option("--select", multiple=True, metavar="DIM=A,B", help="Draw only these labels.")
@click.option(
    "--score",
    metavar="NAME",
    help="The score to draw, if the file has several.  [default: the first]",
)
@click.option("--no-sd", is_flag=True, help="Leave out the maps of standard deviations.")
def plot(
    result: str,
    output: Path,
    overwrite: bool,
    variables: Sequence[str],
    select: Sequence[str],
    score: str | None,
    no_sd: bool,
) -> None:
    """Draw a saved RESULT: maps if it has a grid, else lines. No display is needed."""
    path, *others = expand(result)
    if others:
        raise ValueError(f"{result!r} matches several files. Name one.")
    require_free(output, overwrite=overwrite, inputs=[path])
    dataset = load_result(path)
    require_readable(dataset.attrs, repr(result))
    if is_summary(dataset):
        dataset = dataset.bride.decompose()
    if is_tally(dataset):
        raise ValueError(f"{result!r} is a tally. Draw it with 'xbride scorecard --tally FILE'.")
    if dataset.attrs.get("xbride_content") == "scores":
        dataset = one_score(dataset, score or dataset.attrs["scores"].split()[0])
    for choice in select:
        dataset = _selected(dataset, choice)
    names = [name for names in variables for name in names.split(",")]
    save_figure(dataset, output, names, sd=not no_sd)
    click.echo(f"Wrote {output}")


def save_figure(
    result: xr.Dataset, path: Path, variables: Sequence[str] = (), sd: bool = True
) -> None:
    """Draw whichever figure suits a result."""
    import matplotlib as mpl

    mpl.use("agg")
    import matplotlib.pyplot as plt

    content = result.attrs.get("xbride_content", "")
    mapped = Plane.of(result) is not None
    has_curve = content in SCORES and hasattr(result.bride.plot, content) and not variables
    if content == "scorecard":
        figure = result.bride.plot.scorecard()
    elif has_curve and not (mapped and _suits_maps(SCORES[content], result)):
        figure = getattr(result.bride.plot, content)().figure
    elif mapped:
        figure = result.bride.plot.maps(variables, sd=sd)
    else:
        figure = result.bride.plot.components(variables=variables).figure
    with replacing(path) as partial:
        figure.savefig(partial, format=path.suffix[1:] or "png", dpi=150)
    plt.close(figure)


def _suits_maps(score: Score, result: xr.Dataset) -> bool:
    """Say whether a score that has a curve of its own is better mapped, where there is a grid."""
    return bool(score.mapped) or score.along not in result[score.main.name].dims


def _selected(result: xr.Dataset, choice: str) -> xr.Dataset:
    dim, positions = positions_in(result, choice)
    keeps_dim = len(positions) > 1 or result.attrs.get("xbride_content") == "scorecard"
    return result.isel({dim: positions if keeps_dim else positions[0]})
