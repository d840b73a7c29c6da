"""Refusing the paths that a command cannot write, before any work is spent."""

import os
from collections.abc import Iterable
from pathlib import Path

from xbride.files.writing import is_table

_PICTURES = {
    ".png",
    ".jpg",
    ".jpeg",
    ".pdf",
    ".svg",
    ".eps",
    ".gif",
    ".tif",
    ".tiff",
    ".html",
    ".htm",
}
_OTHER_FORMATS = {
    ".xlsx",
    ".xlsm",
    ".xls",
    ".ods",
    ".parquet",
    ".pq",
    ".feather",
    ".arrow",
    ".tsv",
    ".txt",
    ".json",
    ".xml",
    ".yaml",
    ".md",
    ".tex",
    ".docx",
    ".grib",
    ".grb",
    ".grib2",
    ".grb2",
    ".npy",
    ".npz",
    ".pkl",
    ".mat",
    ".rds",
    ".rdata",
    ".shp",
    ".geojson",
    ".sqlite",
    ".gz",
    ".bz2",
    ".xz",
    ".zst",
    ".zip",
    ".tar",
}


def require_suitable(path: Path, content: str) -> None:
    """Refuse a name that promises another kind of file than would be written."""
    suffix = path.suffix.lower()
    may_be_table = content in ("result", "scorecard")
    if content == "report":
        if suffix not in (".html", ".htm"):
            raise ValueError(f"A report is a web page, so {str(path)!r} should end in .html.")
    elif suffix in _PICTURES and content == "scorecard":
        raise ValueError(f"A scorecard is not drawn as {suffix}. Write .html, .png, .pdf or .svg.")
    elif suffix in _PICTURES:
        raise ValueError(
            f"{str(path)!r} names a figure or a page, but this command writes data. Write maps.nc "
            "and draw it with 'xbride plot', or use 'xbride report'."
        )
    elif suffix in _OTHER_FORMATS:
        table = ", or to .csv, which a spreadsheet opens" if may_be_table else ""
        raise ValueError(f"xbride does not write {suffix} files. Write to .nc or .zarr{table}.")
    elif is_table(path) and not may_be_table:
        raise ValueError(
            f"A {content} is read again later, so write it to .nc or .zarr, not to CSV."
        )


def require_own_folder(checkpoint: Path, output: Path, inputs: Iterable[str]) -> None:
    """A checkpoint may hold the output, but may not lie in it or in an input."""
    name = f"--checkpoint {str(checkpoint)!r}"
    real = checkpoint.resolve()
    for role, paths in {"the output": [output], "an input": map(Path, inputs)}.items():
        if any(real.is_relative_to(path.resolve()) for path in paths):
            raise FileExistsError(f"{name} clashes with {role}. Name a folder of its own.")
    nearest = next(path for path in (real, *real.parents) if path.exists())
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise NotADirectoryError(
            f"{name} cannot be written, as {str(nearest)!r} is a file or is read-only. Name "
            "another folder."
        )
