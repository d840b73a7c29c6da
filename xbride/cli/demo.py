"""`xbride demo`: the whole route on a synthetic archive whose true components are known."""

import importlib.util
from pathlib import Path

import click
import xarray as xr

from xbride import datasets
from xbride.cli import cluster, printing
from xbride.cli.figures import save_figure
from xbride.cli.usage import Command
from xbride.files.opening import open_archive
from xbride.files.writing import require_free
from xbride.meaning.conventions.titles import labels_of
from xbride.pairing.pair import pair

_POINT = {"lat": 44, "lon": 16}
_NAMES = {
    "brier": "the Brier score, the mean square error of the probabilities: rel - res + unc",
    "rel": "reliability, what miscalibration costs; lower is better",
    "res": "resolution, what telling the cases apart gains; higher is better",
    "unc": "uncertainty, the score of always forecasting the base rate",
}
_COLUMNS = {
    "estimate": "from these 360 starts, with the standard deviation (sd) that sampling gives it",
    "truth": "what an endless record would give, which only synthetic weather can tell",
}


@click.command(cls=Command)
@click.option(
    "-o",
    "--output",
    type=Path,
    default="xbride-demo",
    show_default=True,
    help="The folder to write to.",
)
@click.option(
    "--seed",
    type=click.IntRange(0),
    default=0,
    show_default=True,
    help="The seed of the synthetic weather.",
)
def demo(output: Path, seed: int) -> None:
    """Write a synthetic ensemble archive, verify it, and compare the result with the truth."""
    maps = output / "synthetic_maps.nc"
    picture = output / "synthetic_maps.png"
    output.mkdir(parents=True, exist_ok=True)
    for path in (maps, picture):
        require_free(path, overwrite=True)
    forecasts, observations = datasets.write_hindcast(output, seed=seed)
    click.echo(f"Wrote a synthetic hindcast of 360 starts and 10 members to {forecasts}")

    with cluster.computing([], None, None, "threads") as compute:
        paired = pair(open_archive(forecasts)["t2m"], open_archive(observations)["t2m"])
        warm = paired.bride.events(datasets.HINDCAST_THRESHOLD)
        options = {"bins": "members", "estimator": "corrected", "variance": "independent"}
        result = compute(warm.bride.decompose("init", **options))
    _print_beside_truth(result, datasets.hindcast_truth())
    printing.save(
        result.assign_attrs(source=paired["forecast"].attrs["source"]), maps, overwrite=True
    )
    save_figure(result, picture)
    click.echo(f"\nWrote {maps} and {picture}")
    if importlib.util.find_spec("plotly") is None:
        click.echo("For a report as well, install xbride[report].")
    else:
        page = output / "synthetic_report.html"
        warm.bride.report(page, values=paired, name="A synthetic hindcast")
        click.echo(f"Wrote {page}, which gives the verdict in words")


def _print_beside_truth(result: xr.Dataset, truth: xr.Dataset) -> None:
    click.echo(f"\nAbove {datasets.HINDCAST_THRESHOLD:g} K at {_POINT['lat']}°N {_POINT['lon']}°E:")
    click.echo(f"{'lead':7}  {'':5}  {'estimate ± sd':>16}  {'truth':>6}")
    for lead, label in zip(result["lead"].values, labels_of(result, "lead"), strict=True):
        here, true = (data.sel(_POINT | {"lead": lead}) for data in (result, truth))
        for name in _NAMES:
            estimate = float(here[name])
            sd = float(here[f"{name}_var"]) ** 0.5
            click.echo(f"{label}  {name:5}  {estimate:7.4f} ± {sd:.4f}  {float(true[name]):.4f}")
    click.echo()
    for name, meaning in (_NAMES | _COLUMNS).items():
        click.echo(f"{name:8}  {meaning}")
    close = [abs(result[n] - truth[n]) <= 2 * result[f"{n}_var"] ** 0.5 for n in _NAMES]
    share = sum(int(hits.sum()) for hits in close) / (len(close) * int((result["n"] > 0).sum()))
    click.echo(f"\nOver the whole grid, {share:.0%} of the estimates are within 2 sd of the truth.")
