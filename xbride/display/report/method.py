"""How a report was made, in words: the options that were picked, and why."""

from xbride.inference.climates.advice import Choice
from xbride.scores.false_discoveries import FALSE_DISCOVERIES
from xbride.verification.evidence import Evidence, Results


def method_of(evidence: Evidence, results: Results) -> list[tuple[str, str]]:
    settings = evidence.settings
    estimator: Choice = settings.choices["estimator"]
    rows = {
        "Skill": _climate(evidence),
        "Components": _components(evidence),
        "Estimator": f"{estimator}.",
        "Variance": f"{settings.whole.variance}.",
    }
    if calibration := results["area"].attrs.get("calibration"):
        rows["Calibration"] = f"By {calibration}. It has no fair scores."
    if settings.whole.estimated_thresholds:
        rows["Thresholds"] = "The error bars allow for their being quantiles of these cases."
    if evidence.places:
        rows["Whole area"] = _pooling(evidence, results)
    if evidence.places and (evidence.has_climate or "comparison" in results):
        rows["Marks"] = (
            f"Each map has a false discovery rate of {FALSE_DISCOVERIES:.0%}, by Benjamini and "
            "Hochberg's procedure."
        )
    if "spread" in results:
        rows["Spread"] = "The spread and the ranks are of anomalies, as the event is free of bias."
    return list(rows.items())


def _climate(evidence: Evidence) -> str:
    climate = evidence.climate
    if climate is None or climate.left_out.is_all:
        return f"None is claimed, as {evidence.settings.source.reason}."
    if climate.has_odds:
        return f"Against the climatological odds of {climate.source}."
    rival = "mean" if evidence.goes_by_errors else "climate"
    return (
        f"Against the {rival} of each {climate.knows} in {climate.source}, so that knowing it "
        "earns none."
    )


def _components(evidence: Evidence) -> str:
    if evidence.subject.of_values:
        return "Hersbach's (2000) decomposition of the CRPS."
    return "Murphy's decomposition of the Brier score, with the variances of Siegert (2013)."


def _pooling(evidence: Evidence, results: Results) -> str:
    weights = results["area"].attrs.get("weights", "equal")
    how = {
        "equal": "each with the same weight",
        "coslat": "weighted by the cosine of their latitude",
        "area": "weighted by their areas",
    }.get(weights, f"weighted by {weights}")
    how += f", as {evidence.settings.weights.reason}"
    return (
        f"All places are pooled, {how}. The gain from recalibration is that of one correction for "
        "them all, and the errors include each place's own bias."
    )
