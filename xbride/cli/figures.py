"""`xbride plot`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd
import xarray as xr

from xbride.archive.formats import engine_for, expand, naming
from xbride.conventions import roles
from xbride.conventions.metadata import require_readable
from xbride.storage.writing import replacing, require_free

_CURVES = ("reliability", "roc", "value", "murphy")


@click.command()
@click.argument("result")
@click.option("-o", "--output", required=True, type=Path, help="A .png, .pdf or .svg file.")
@click.option("--overwrite", is_flag=True, help="Replace the output if it exists.")
@click.option("--variable", "variables", multiple=True, help="What to draw.  [default: components]")
@click.option("--select", multiple=True, metavar="DIM=A,B", help="Draw only these labels.")
@click.option("--no-sd", is_flag=True, help="Leave out the maps of standard deviations.")
def plot(
    result: str,
    output: Path,
    overwrite: bool,
    variables: Sequence[str],
    select: Sequence[str],
    no_sd: bool,
) -> None:
    """Draw a saved RESULT: maps if it has a grid, else lines. No display is needed."""
    path, *others = expand(result)
    if others:
        raise ValueError(f"{result!r} matches several files. Name one.")
    require_free(output, overwrite=overwrite, inputs=[path])
    with naming(path):
        dataset = xr.load_dataset(path, engine=engine_for(path))
    require_readable(dataset.attrs, repr(result))
    if dataset.attrs.get("xbride_content") == "summary":
        dataset = dataset.bride.decompose()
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

    from xbride.plot.maps import Plane

    content, mapped = result.attrs.get("xbride_content"), Plane.of(result) is not None
    if content in _CURVES and not variables and not (mapped and content == "roc"):
        figure = getattr(result.bride.plot, content)().figure
    elif mapped:
        figure = result.bride.plot.maps(variables, sd=sd)
    else:
        figure = result.bride.plot.components(variables=variables).figure
    with replacing(path) as partial:
        figure.savefig(partial, format=path.suffix[1:] or "png", dpi=150)
    plt.close(figure)


def _selected(result: xr.Dataset, choice: str) -> xr.Dataset:
    dim, _, labels = choice.partition("=")
    if dim not in result.dims or not labels:
        raise ValueError(
            f"--select {choice!r} must be DIM=LABEL, with one of {roles.listed(result.dims)}."
        )
    positions = [_position(result[dim].values, label, dim) for label in labels.split(",")]
    return result.isel({dim: positions if len(positions) > 1 else positions[0]})


def _position(values: np.ndarray, label: str, dim: str) -> int:
    found: Any
    if values.dtype.kind in "fiu":
        found = np.isclose(values, float(label), rtol=1e-3)
    else:
        found = (
            values == pd.Timedelta(label)
            if values.dtype.kind == "m"
            else values.astype(str) == label
        )
    if not found.any():
        raise ValueError(
            f"{dim!r} has no label {label}. It has {', '.join(pd.Index(values).astype(str))}."
        )
    return int(
        np.argmin(np.abs(values - float(label))) if values.dtype.kind in "fiu" else found.argmax()
    )
