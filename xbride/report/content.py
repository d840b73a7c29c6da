"""All that a report shows, as plain data for its page."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

from xbride.conventions import roles
from xbride.conventions.doubts import VerificationWarning
from xbride.conventions.titles import labels_of, title
from xbride.conventions.wording import counted
from xbride.report.charts import charts
from xbride.report.citation import Citation
from xbride.report.evidence import Compute, Evidence, Results, computed
from xbride.report.findings import findings
from xbride.report.maps import map_data
from xbride.report.method import method_of
from xbride.report.remarks import remarks


def page_data(
    evidence: Evidence, citation: Citation, compute: Compute, notes: Sequence[str] = ()
) -> dict[str, Any]:
    """`notes` are what the caller has noticed. They join the warnings of the scores."""
    _require_one_decomposition(evidence)
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always", VerificationWarning)
        results = computed(evidence.for_findings() | evidence.for_charts(), compute)
    warned = [str(given.message) for given in doubts if given.category is VerificationWarning]

    area = results["area"]
    if not area["n"].any():
        raise ValueError(
            "No forecast has an observation that is not missing. Check the two inputs."
        )
    unnamed = "Forecasts" if evidence.subject.of_values else "Probability forecasts"
    return {
        "title": title(area) or citation.name or unnamed,
        "subtitle": _subtitle(evidence, citation, results),
        "findings": [finding._asdict() for finding in findings(evidence, results)],
        "notes": list(dict.fromkeys([*_notes(evidence, results), *warned, *notes])),
        "confidence": area.attrs["confidence"],
        **charts(evidence, results),
        **map_data(evidence, results),
        "citation": citation.rows(evidence.subject, area),
        "command": citation.command,
        "method": method_of(evidence, results),
    }


def _require_one_decomposition(evidence: Evidence) -> None:
    choices = evidence.choices
    if not isinstance(choices.estimator or "", str):
        raise ValueError("A report shows one estimator. Name one.")
    unbinned = isinstance(choices.bins, str) and choices.bins in ("kernel", "isotonic")
    if unbinned and choices.estimator is None:
        raise ValueError(f"bins={choices.bins!r} gives no error bars to map. Use a number of bins.")


def _subtitle(evidence: Evidence, citation: Citation, results: Results) -> str:
    places = math.prod(evidence.cases.sizes[dim] for dim in evidence.places)
    lead = roles.find_dim(evidence.cases, roles.LEAD)
    leads = [] if lead is None else labels_of(evidence.cases, lead)
    parts = [
        citation.name if title(results["area"]) else None,
        results["area"].attrs.get("period"),
        leads[0] if len(leads) == 1 else None,
        counted(evidence.steps, "date"),
        counted(places, "place") if places > 1 else None,
    ]
    return " · ".join(filter(None, parts))


def _notes(evidence: Evidence, results: Results) -> list[str]:
    cases = evidence.cases
    notes = str(cases["observed"].attrs.get("warnings", "")).splitlines()
    notes += remarks(results["maps"], cases, evidence.subject.values)
    if evidence.stride > 1:
        notes.append(
            f"The maps are coarsened to one point in {evidence.stride} along each axis. The whole "
            "area's results use all."
        )
    return notes
