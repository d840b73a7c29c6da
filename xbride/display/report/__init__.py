"""The verdict on a forecast, in words and as one web page.

`findings.py` puts the results of a verification into sentences, whose verdicts need the strict
limits of `bounds.py`. `content.py` gathers those, the `charts.py` and the `maps.py` for
`page.html`, whose scripts only draw. `scorecard.py` makes the page of a scorecard.
"""

import base64
import gzip
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from pathlib import Path

import xarray as xr

from xbride._engine.progress import with_progress
from xbride._engine.running import carried_out, computed_together
from xbride.display.report.citation import Citation
from xbride.display.report.content import page_data, require_reportable
from xbride.display.report.pages import Page, write_page
from xbride.files.formats import require_extra
from xbride.files.writing import require_free, require_space
from xbride.verification.evidence import Evidence, View


def write_report(
    evidence: Evidence,
    citation: Citation,
    path: Path | None,
    *,
    overwrite: bool,
    compute: Callable[[xr.Dataset], xr.Dataset] = with_progress,
    notes: Sequence[str] = (),
    reworded: Callable[[str], str] = str,
    known: Mapping[View, xr.Dataset] | None = None,
) -> Page:
    """Write the page of `BrideDataset.report`. Results that are `known` are used again.

    A command has its findings and notes `reworded` with its flags.
    """
    require_extra("report", str(path or "A report"))
    if path is not None:
        require_free(path, overwrite=overwrite)
        require_space(path, 2e7)
    require_reportable(evidence)
    results = computed_together(carried_out(evidence.plan(evidence.for_page(), known)), compute)
    data = page_data(evidence, results, citation, notes)
    data["notes"] = [reworded(note) for note in data["notes"]]
    for finding in data["findings"]:
        finding["sentences"] = list(map(reworded, finding["sentences"]))
    scripts = ["charts", "maps", "page"]
    return write_page("page", scripts, data, path, overwrite=overwrite, library=_packed_plotly())


@cache
def _packed_plotly() -> str:
    from plotly.offline import get_plotlyjs

    return base64.b64encode(gzip.compress(get_plotlyjs().encode(), 6, mtime=0)).decode()
