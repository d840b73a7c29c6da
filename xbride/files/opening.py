"""Opening an archive."""

import sys
import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Literal

import xarray as xr

from xbride.files.completing import with_labels
from xbride.files.formats import UnreadableFileError, format_of, naming
from xbride.files.formats.cpt import is_cpt, open_cpt
from xbride.files.formats.grib.files import grib_files
from xbride.files.formats.grib.scans import Scan, scan_grib
from xbride.files.formats.netcdf import open_netcdf
from xbride.files.formats.tables.files import open_tables
from xbride.files.formats.tables.keys import Named
from xbride.files.joining import combine
from xbride.files.paths import Paths, labelled_paths
from xbride.files.stored import File, fingerprint
from xbride.meaning.labels import without_flags


def open_archive(
    paths: Paths,
    *,
    chunks: Mapping[Hashable, int] | None = None,
    group: str | None = None,
    columns: Named | None = None,
    date_format: str | None = None,
    repeats: Literal["first", "last"] | None = None,
    missing: float | Sequence[float] | None = None,
    whole_series: bool = False,
) -> xr.Dataset:
    """A lazy Dataset from NetCDF, GRIB, Zarr, tables or CPT's files, decoded and unpacked.

    Files are joined by their starts, members, leads or times, in any order of names. A damaged
    file gives an error that names it, now or when its data are read.

    Args:
        paths: A file, a Zarr store or its URL, a glob, or a list of these. Where each file is one
            member or gauge, a glob may say so: `"run_{member}.nc"`, `"rain_{station}.csv"`.
        chunks: Chunk sizes by dimension, within each file. By default they follow its layout.
        group: The group of a NetCDF or Zarr file, or the sheet of a workbook, if several have data.
        columns: For tables, the columns that their usual names do not tell: `date`, `lead`,
            `station`, `member` or `category`, as in `{"date": "Datum"}`. A list for `member` or
            `category` names columns that stand side by side.
        date_format: For tables, how dates are written if that is ambiguous, as `"%d/%m/%Y"`.
        repeats: For tables, which to keep of rows that have the same labels: `"first"` or
            `"last"`, by one other column of dates or else by their order. None refuses them.
        missing: Values that stand for a missing one, beside those that the files declare.
        whole_series: Has no effect. Reading suits whole series by itself.

    Examples:
        >>> import tempfile, xbride
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     forecasts, observations = xbride.datasets.write_hindcast(folder, years=2)
        ...     xbride.open_archive(forecasts).t2m.sizes["init"]
        24
    """
    files = open_files(paths, group, columns, date_format, repeats, warn_of_flags=missing is None)
    dataset = combine(files, chunks)
    if missing is None:
        return dataset
    return dataset.assign({name: without_flags(dataset[name], missing) for name in dataset})


def open_files(
    paths: Paths,
    group: str | None = None,
    columns: Named | None = None,
    date_format: str | None = None,
    repeats: str | None = None,
    warn_of_flags: bool = False,
) -> list[File]:
    """Each file's labels."""
    labels = labelled_paths(paths)
    expanded = list(labels)
    if is_table(expanded[0]):
        if is_cpt(expanded[0]):
            return [open_cpt(expanded)]
        return [open_tables(labels, group, columns or {}, date_format, repeats, warn_of_flags)]
    headers = _for_each(partial(_header, group=group), expanded)
    scans = [header for header in headers if isinstance(header, Scan)]
    files = [header for header in headers if isinstance(header, File)] + grib_files(scans)
    return [with_labels(file, labels[file.path]) for file in files]


def is_table(path: str) -> bool:
    with naming(path):
        return format_of(path) == "table"


def _for_each(read: Callable[[str], File | Scan], paths: list[str]) -> list[File | Scan]:
    """On a dask client's workers, if there is one and there are many files."""
    if len(paths) > 64 and "distributed" in sys.modules:
        from distributed import default_client

        try:
            client = default_client()
        except ValueError:
            pass
        else:
            return client.gather(client.map(read, paths, pure=False))
    return [read(path) for path in paths]


def _header(path: str, group: str | None) -> File | Scan:
    with naming(path):
        seen = fingerprint(path)
        kind = format_of(path)
        if kind == "table":
            raise UnreadableFileError(
                f"{path!r} is text or is compressed, unlike the first file. Leave it out."
            )
        if kind == "grib":
            return scan_grib(path)
        if kind == "zarr":
            from xbride.files.formats.zarr_stores import open_zarr  # of an extra

            return replace(open_zarr(path, group), group=group)
        file = open_netcdf(path, group, kind == "classic")
    return replace(file, fingerprints={path: seen}, group=group)


def load_result(path: str) -> xr.Dataset:
    """A saved result or summary, in memory."""
    with naming(path):
        kind = format_of(path)
        if kind in ("table", "grib"):
            raise UnreadableFileError(f"{path!r} is no result. Pass a NetCDF or Zarr one.")
        with warnings.catch_warnings():  # each xarray reads back the leads as it wrote them
            warnings.filterwarnings("ignore", ".*decode_timedelta", FutureWarning)
            result = xr.load_dataset(path, engine="zarr" if kind == "zarr" else "netcdf4")
    return result.set_coords([name for name in result if "grid_mapping_name" in result[name].attrs])
