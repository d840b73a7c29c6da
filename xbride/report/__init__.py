"""One web page about a verification. It may import `scores` and `storage`. Start here.

`content.py` computes what is shown, `packing.py` makes it small, and `page.js` draws it.
"""

import base64
import gzip
import html
import json
from collections.abc import Callable
from importlib import resources
from pathlib import Path
from string import Template
from typing import Any

import xarray as xr

from xbride.archive.formats import require_extra
from xbride.conventions.metadata import FORMAT_VERSION, VERSION
from xbride.report.content import Choices, computed
from xbride.report.packing import page_data
from xbride.storage.writing import replacing, require_free, require_space

__all__ = ["Choices", "write_report"]


def write_report(
    cases: xr.Dataset,
    reference: xr.Dataset | None,
    path: Path,
    choices: Choices,
    *,
    overwrite: bool,
    compute: Callable[[xr.Dataset], xr.Dataset] = xr.Dataset.compute,
    paired: xr.Dataset | None = None,
) -> None:
    """See `BrideDataset.report`."""
    require_extra("report", str(path))
    require_free(path, overwrite=overwrite)
    require_space(path, 2e7)
    from plotly.offline import get_plotlyjs

    data: dict[str, Any] = page_data(computed(cases, reference, choices, compute, paired))
    folder = resources.files(__name__)
    page = Template((folder / "page.html").read_text("utf-8")).substitute(
        title=html.escape(data["title"]),
        version=VERSION,
        format_version=FORMAT_VERSION,
        data=json.dumps(data, allow_nan=False).replace(
            "<", "\\u003c"
        ),  # no label can end the script
        library=base64.b64encode(gzip.compress(get_plotlyjs().encode(), 6, mtime=0)).decode(),
        script=(folder / "page.js").read_text("utf-8"),
    )
    with replacing(path, overwrite=overwrite) as partial:
        partial.write_text(page, "utf-8")
