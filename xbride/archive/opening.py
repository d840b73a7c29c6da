"""Opening an archive."""

import sys
from collections.abc import Hashable, Mapping
from functools import partial

import xarray as xr

from xbride.archive.chunking import Wishes
from xbride.archive.files import open_file
from xbride.archive.formats import Paths, expand
from xbride.archive.joining import combine


def open_archive(
    paths: Paths, *, chunks: Mapping[Hashable, int] | None = None, whole_series: bool = False
) -> xr.Dataset:
    """A lazy Dataset from NetCDF, GRIB or Zarr, with times decoded and values unpacked.

    Files are joined by their starts, members, leads or times, in any order of names. A damaged
    file gives an error that names it, now or when its data are read.

    Args:
        paths: A file, a Zarr store, a glob, or a list of these.
        chunks: Chunk sizes by dimension, within each file. By default they follow its layout.
        whole_series: Choose chunks that are narrow in space. Quantiles, fitted bins and the exact
            ROC need each point's whole series, and read wide chunks once for each tile of points.

    Examples:
        >>> import tempfile, xbride
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     forecasts, observations = xbride.datasets.write_hindcast(folder, years=2)
        ...     xbride.open_archive(forecasts).t2m.sizes["init"]
        24
    """
    return combine(open_files(paths, chunks, whole_series))


def open_files(
    paths: Paths, chunks: Mapping[Hashable, int] | None = None, whole_series: bool = False
) -> list[xr.Dataset]:
    """Each file's own Dataset. A dask client's workers, if there is one, read the headers."""
    found = expand(paths)
    read = partial(
        open_file, wishes=Wishes(dict(chunks or {}), len(found) if whole_series else None)
    )
    if len(found) > 64 and "distributed" in sys.modules:
        from distributed import default_client

        try:
            client = default_client()
        except ValueError:
            pass
        else:
            return client.gather(client.map(read, found, pure=False))
    return [read(path) for path in found]
