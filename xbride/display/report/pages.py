"""Putting a page together: its template, its script and its data, in one file."""

import html
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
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


@dataclass(frozen=True, repr=False)
class Page:
    """A whole web page, which a notebook shows in a frame, and any `path` that it is saved at."""

    html: str
    path: Path | None = None

    def __repr__(self) -> str:
        return "<a report>" if self.path is None else f"<the report {str(self.path)!r}>"

    def _repr_html_(self) -> str:
        return (
            f'<iframe title="Report" sandbox="allow-scripts" srcdoc="{html.escape(self.html)}" '
            'style="width: 100%; height: 800px; border: 1px solid #ccc"></iframe>'
        )


def write_page(
    name: str,
    scripts: Sequence[str],
    data: Mapping[str, Any],
    path: Path | None,
    *,
    overwrite: bool,
    **more: str,
) -> Page:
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
    if path is not None:
        with replacing(path, overwrite=overwrite) as partial:
            partial.write_text(page, "utf-8")
    return Page(page, path)
