"""Putting a page together: its template, its script and its data, in one file."""

import html
import json
from collections.abc import Mapping, Sequence
from importlib import resources
from pathlib import Path
from string import Template
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from xbride.files.writing import replacing
from xbride.meaning.conventions.metadata import FORMAT_VERSION, VERSION


def for_json(values: ArrayLike, digits: int = 5) -> Any:
    """Round to so many significant digits, but for whole numbers. A NaN becomes None."""

    def rounded(value: float) -> float | None:
        if not np.isfinite(value):
            return None
        return float(value if value.is_integer() else f"{value:.{digits}g}")

    return np.vectorize(rounded, otypes=[object])(np.asarray(values, float)).tolist()


def write_page(
    name: str,
    scripts: Sequence[str],
    data: Mapping[str, Any],
    path: Path,
    *,
    overwrite: bool,
    **more: str,
) -> None:
    """From `name`.html and some scripts, beside this module. `more` are for the template."""
    folder = resources.files(__package__)
    as_json = json.dumps(data, allow_nan=False, separators=(",", ":"))
    texts = [(folder / f"{script}.js").read_text("utf-8") for script in ("common", *scripts)]
    page = Template((folder / f"{name}.html").read_text("utf-8")).substitute(
        title=html.escape(data["title"]),
        version=VERSION,
        format_version=FORMAT_VERSION,
        data=as_json.replace("<", "\\u003c"),  # so that no label can end the script
        script="\n".join(texts),
        **more,
    )
    with replacing(path, overwrite=overwrite) as partial:
        partial.write_text(page, "utf-8")
