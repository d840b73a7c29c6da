"""The verdict on a forecast, in words and as one web page. It may import `scores` and `storage`.

`evidence.py` picks the options and computes the results. `findings.py` puts them into the
`sentences.py` that their `bounds.py` support. `content.py` gathers those, the `charts.py` and the
`maps.py` for `page.html`, whose scripts only draw. `scorecard.py` makes the page of a scorecard.
"""

import base64
import gzip
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import xarray as xr

from xbride.archive.formats import require_extra
from xbride.report.citation import Citation
from xbride.report.content import page_data
from xbride.report.evidence import Compute, Evidence
from xbride.report.pages import write_page
from xbride.storage.writing import require_free, require_space


def write_report(
    evidence: Evidence,
    citation: Citation,
    path: Path,
    *,
    overwrite: bool,
    compute: Compute = xr.Dataset.compute,
    notes: Sequence[str] = (),
) -> None:
    """See `BrideDataset.report`."""
    require_extra("report", str(path))
    require_free(path, overwrite=overwrite)
    require_space(path, 2e7)
    data = page_data(evidence, citation, compute, notes)
    scripts = ["charts", "maps", "page"]
    write_page("page", scripts, data, path, overwrite=overwrite, library=_packed_plotly())


@cache
def _packed_plotly() -> str:
    from plotly.offline import get_plotlyjs

    return base64.b64encode(gzip.compress(get_plotlyjs().encode(), 6, mtime=0)).decode()
