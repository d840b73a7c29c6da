"""One web page about a verification. It may import `scores` and `storage`. Start here.

`content.py` computes what is shown, `packing.py` makes it small, and `page.js` draws it.
`scorecard.py` makes the page of a scorecard.
"""

import base64
import gzip
from collections.abc import Callable
from pathlib import Path

import xarray as xr

from xbride.archive.formats import require_extra
from xbride.report.content import Choices, computed
from xbride.report.packing import page_data
from xbride.report.pages import write_page
from xbride.storage.writing import require_free, require_space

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

    data = page_data(computed(cases, reference, choices, compute, paired))
    library = base64.b64encode(gzip.compress(get_plotlyjs().encode(), 6, mtime=0)).decode()
    write_page("page", data, path, overwrite=overwrite, library=library)
