"""All that a report shows, as plain data for its page."""

import math
from collections.abc import Sequence
from typing import Any

from xbride.display.report.charts import charts
from xbride.display.report.citation import Citation
from xbride.display.report.findings import Finding, findings
from xbride.display.report.maps import map_data
from xbride.display.report.method import method_of
from xbride.display.report.phrases import Verdict
from xbride.display.report.remarks import notes_on
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.messages import counted
from xbride.meaning.conventions.titles import labels_of, title
from xbride.verification.evidence import Evidence, Results


def page_data(
    evidence: Evidence, results: Results, citation: Citation, notes: Sequence[str] = ()
) -> dict[str, Any]:
    """`notes` are what the caller has noticed. They join the warnings of the scores."""
    area = results["area"]
    if not area["n"].any():
        raise ValueError(
            "No forecast has an observation that is not missing. Check the two inputs."
        )
    unnamed = "Forecasts" if evidence.subject.of_values else "Probability forecasts"
    *found, how_to_read = findings(evidence, results)
    return {
        "title": title(area) or citation.name or unnamed,
        "subtitle": _subtitle(evidence, citation, results),
        "findings": [_for_page(finding) for finding in found],
        "howToRead": how_to_read.text,
        "notes": list(dict.fromkeys([*_notes(evidence, results), *notes])),
        "confidence": area.attrs["confidence"],
        **charts(evidence, results),
        **map_data(evidence, results),
        "citation": citation.rows(evidence.subject, area),
        "command": citation.command,
        "method": method_of(evidence, results),
    }


def require_reportable(evidence: Evidence) -> None:
    settings = evidence.settings
    estimator = settings.options.estimator
    bins = settings.options.of_scores.get("bins")
    if not isinstance(estimator or "", str):
        raise ValueError("A report shows one estimator. Name one.")
    if settings.has_fitted_bins and bins != "auto" and estimator is None:
        raise ValueError(f"bins={bins!r} gives no error bars to map. Use a number of bins.")
    if not settings.in_time:
        raise ValueError(
            f"A report needs cases that follow each other in time, not along {settings.step!r}. "
            "Leave out dim= and independent_dim=."
        )
    if settings.confidence.value is None:
        raise ValueError(
            f"A report needs intervals, but {settings.confidence.reason}. Use fewer, or pass "
            "confidence=0.95."
        )


def _for_page(finding: Finding) -> dict[str, Any]:
    verdicts = [isinstance(sentence, Verdict) for sentence in finding.sentences]
    return finding._asdict() | {"verdicts": verdicts}


def _subtitle(evidence: Evidence, citation: Citation, results: Results) -> str:
    places = math.prod(evidence.cases.sizes[dim] for dim in evidence.places)
    lead = roles.find_dim(evidence.cases, roles.LEAD)
    leads = [] if lead is None else labels_of(evidence.cases, lead)
    parts = [
        citation.name if title(results["area"]) else None,
        "calibrated" if "calibration" in results["area"].attrs else None,
        results["area"].attrs.get("period"),
        leads[0] if len(leads) == 1 else None,
        counted(evidence.steps, "date"),
        counted(places, "place") if places > 1 else None,
    ]
    return " · ".join(filter(None, parts))


def _notes(evidence: Evidence, results: Results) -> list[str]:
    notes = notes_on(evidence, results["maps"], with_warnings=True)
    if evidence.stride > 1:
        notes.append(
            f"The maps are coarsened to one point in {evidence.stride} along each axis. The whole "
            "area's results use all."
        )
    return notes
