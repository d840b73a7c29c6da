"""Writing results so that a file is either whole or absent, and no input is ever lost."""

import os
import shutil
import uuid
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from csv import QUOTE_MINIMAL, QUOTE_NONNUMERIC
from pathlib import Path

import dask
import pandas as pd
import xarray as xr

from xbride.files.for_other_tools import for_other_tools
from xbride.files.formats import UnreadableFileError, is_zarr_store, require_extra
from xbride.meaning.conventions.metadata import FORMAT_VERSION, holds_sums, with_grid_mapping


def is_zarr(path: Path) -> bool:
    return path.suffix.lower() == ".zarr"


def is_table(path: Path) -> bool:
    return path.suffix.lower() == ".csv"


def require_space(path: Path, size: float) -> None:
    """Raise if the disk of `path` lacks room. Call it before the work."""
    folder = next(folder for folder in path.resolve().parents if folder.exists())
    if (free := shutil.disk_usage(folder).free) < size:
        raise OSError(
            f"There is not enough disk space for {str(path)!r}: it may take {size / 1e6:,.1f} MB, "
            f"and {free / 1e6:,.1f} MB are free. Make room, or write to another disk."
        )


def require_free(path: Path, *, overwrite: bool, inputs: Iterable[str] = ()) -> None:
    """Raise unless `path` may be written. Call it before the work, so that none is wasted."""
    real = path.resolve()
    for source in map(Path, inputs):
        same = path.exists() and path.samefile(source)
        if same or real.is_relative_to(source.resolve()) or source.resolve().is_relative_to(real):
            raise FileExistsError(
                f"The output {str(path)!r} would replace an input. Choose another name."
            )
    if path.is_dir() and not is_zarr_store(path):
        raise FileExistsError(f"The output {str(path)!r} is a directory. Give a file name.")
    if path.exists() and not overwrite:
        raise FileExistsError(f"{str(path)!r} exists. Pass --overwrite to replace it.")
    if not (real.parent.is_dir() and os.access(real.parent, os.W_OK)):
        raise FileNotFoundError(f"{str(path.parent)!r} is not a directory that can be written to.")
    if is_zarr(path):
        require_extra("zarr", str(path))


@contextmanager
def replacing(path: Path, *, overwrite: bool = True) -> Iterator[Path]:
    """A temporary name that becomes `path` once the block has written it without an error."""
    path = path.resolve()
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        yield partial
        if partial.is_file():
            with partial.open("rb+") as file:
                os.fsync(file.fileno())
        require_free(path, overwrite=overwrite)  # another job may have finished meanwhile
        if path.exists() and (path.is_dir() or partial.is_dir()):  # no rename replaces those
            earlier = path.rename(partial.with_suffix(".earlier"))
            partial.rename(path)
            _remove(earlier)
        else:
            partial.replace(path)
    finally:
        _remove(partial)


def write_dataset(
    dataset: xr.Dataset,
    path: Path,
    *,
    overwrite: bool = True,
    compress: bool = True,
    alongside: xr.Dataset | None = None,
) -> None:
    """CF NetCDF; or Zarr or a tidy table, if the name ends in .zarr or .csv.

    A Dataset `alongside` is loaded in the same computation that streams to Zarr.
    """
    dataset = with_grid_mapping(dataset.drop_encoding()).assign_attrs(Conventions="CF-1.10")
    for name, variable in dataset.variables.items():
        if variable.attrs.get("bounds") not in dataset.variables:
            variable.attrs.pop("bounds", None)
        if name in dataset.dims and variable.dtype.kind == "f":
            variable.encoding["_FillValue"] = None
    with replacing(path, overwrite=overwrite) as partial:
        try:
            if is_zarr(path):
                _write_zarr(dataset, partial, alongside)
            elif is_table(path):
                _write_table(tidy(dataset), partial)
            else:
                _write_netcdf(dataset, partial, compress)
        except (RuntimeError, OSError) as error:  # HDF5 reports a full disk as either
            if isinstance(error, UnreadableFileError):  # of an input, while streaming
                raise
            raise OSError(
                f"{str(path)!r} could not be written ({error}), and is as it was. "
                "Check the free space and the quota."
            ) from error


def _write_table(table: pd.DataFrame, path: Path) -> None:
    """Python quotes a carriage return only if asked to, and unquoted it would end the row."""
    texts = [table.columns, *(table[name] for name in table if table[name].dtype.kind == "O")]
    has_returns = any("\r" in str(label) for labels in texts for label in labels.unique())
    table.to_csv(path, index=False, quoting=QUOTE_NONNUMERIC if has_returns else QUOTE_MINIMAL)


def _write_netcdf(dataset: xr.Dataset, path: Path, compress: bool) -> None:
    options = {"zlib": compress, "complevel": 1, "shuffle": compress}
    if not holds_sums(dataset) and dataset.attrs.get("xbride_content") != "forecast":
        dataset = for_other_tools(dataset)
    for variable in dataset.data_vars.variables.values():
        variable.encoding |= options if variable.ndim else {}
    dataset.to_netcdf(path, engine="netcdf4")


def _write_zarr(dataset: xr.Dataset, path: Path, alongside: xr.Dataset | None) -> None:
    if dataset.chunksizes:  # Zarr's chunks are all of one size
        dataset = dataset.chunk({dim: max(sizes) for dim, sizes in dataset.chunksizes.items()})
    # Version 3 has no settled type for text labels.
    writing = dataset.to_zarr(path, zarr_format=2, compute=False)
    variables = [] if alongside is None else list(alongside.data_vars.variables.values())
    _, *values = dask.compute(  # fusing tasks would undo the reads that the two share
        writing, *(variable.data for variable in variables), optimize_graph=not variables
    )
    for variable, loaded in zip(variables, values, strict=True):
        variable.data = loaded


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def tidy(result: xr.Dataset) -> pd.DataFrame:
    """Variables along different dimensions, as bins and ranks are, get rows of their own."""
    is_scorecard = result.attrs.get("xbride_content") == "scorecard"
    parts = _of_scorecard(result) if is_scorecard else _of_widest_shapes(result)
    table = pd.concat(parts).assign(xbride_format_version=FORMAT_VERSION)
    for name in (name for name in table if table[name].dtype.kind not in "fiubmM"):
        table[name] = table[name].map(_as_text)
    return table.rename(columns=_as_text)


def _of_widest_shapes(result: xr.Dataset) -> list[pd.DataFrame]:
    shapes = {frozenset(variable.dims) for variable in result.data_vars.values()}
    widest = [shape for shape in shapes if not any(shape < other for other in shapes)]
    return [
        _frame(result[[name for name in result if set(result[name].dims) <= dims]])
        for dims in sorted(widest, key=len)
    ]


def _of_scorecard(card: xr.Dataset) -> list[pd.DataFrame]:
    """No score is repeated for each threshold, and no row is of a level that its variable lacks."""
    by_shape: dict[frozenset[Hashable], list[Hashable]] = {}
    for name in card.drop_vars("n"):
        by_shape.setdefault(frozenset(card[name].dims), []).append(name)
    parts = []
    for names in by_shape.values():
        numbers = [name for name in names if card[name].dtype.kind == "f"]
        parts.append(_frame(card[[*names, "n"]]).dropna(subset=numbers, how="all"))
    labels = dict.fromkeys(name for part in parts for name in part if name not in card.data_vars)
    return [pd.concat(parts)[[*labels, *card.data_vars]]]


def _frame(part: xr.Dataset) -> pd.DataFrame:
    """The labels come first."""
    frame = part.to_dataframe().reset_index() if part.dims else part.expand_dims("_").to_dataframe()
    return frame[[*(name for name in frame if name not in part.data_vars), *part.data_vars]]


def _as_text(label: object) -> object:
    """A spreadsheet would take some labels for formulas. An apostrophe marks them as text."""
    risky = isinstance(label, str) and label.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{label}" if risky else label
