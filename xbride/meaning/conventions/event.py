"""What an event is, as a value.

Attributes can only hold text, and stored sums are matched by it. So `str` writes the text that
docs/formats.md describes, and `Event.of` reads it back. No other module looks into that text.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

EVENT_DIMS = ("threshold", "quantile")  # along which a case has several events
ANOMALIES = "anomalies"  # the attribute that says what the values are anomalies from

_NUMBER = r"-?\d[\d.]*(?:e[-+]?\d+)?"
_DATES = r" \(climatology (?P<dates>[^)]*)\)"
_EVENT = re.compile(
    r"(?P<categories>categories(?: at (?P<edges>.+?))? of )?"
    r"(?P<side>[<>]=?|above|below) "
    r"(?P<limit>(?:\S+ )?quantile.*? \(climatology [^)]*\)|.+?)"
    r"(?: (?P<joiner>and|or) below (?P<lower>.+?))?"
    r"(?:, observed (?P<observed>.+?))?"
    r"(?:, masked at (?P<mask>\S+))?"
    r"(?:, neighbourhood (?P<neighbourhood>\d+))?"
    rf"(?:{_DATES})?"
)
_QUANTILE = re.compile(rf"(?:(?P<level>{_NUMBER}) )?quantile(?P<detail>.*?)(?:{_DATES})?")
_FIELD = re.compile(r"threshold field (?P<digest>\w+)(?P<detail>.*)")
_FIXED = re.compile(rf"(?:threshold|(?P<level>{_NUMBER}))(?: (?P<units>.+))?")


@dataclass(frozen=True)
class Limit:
    """What the values are held against: a fixed number, a field, or each side's own quantile."""

    kind: Literal["fixed", "field", "quantile"]
    level: float | None = None  # None for a field, or if a coordinate has the levels
    units: str = ""
    detail: str = ""  # in words, as in " by month, leaving out each year"
    digest: str = ""  # of a field's values, or of the dates of a quantile's climatology

    @classmethod
    def read(cls, text: str) -> "Limit | None":
        if found := _FIELD.fullmatch(text):
            return cls("field", detail=found["detail"], digest=found["digest"])
        if found := _QUANTILE.fullmatch(text):
            level = _number(found["level"])
            return cls("quantile", level, detail=found["detail"], digest=found["dates"] or "")
        if found := _FIXED.fullmatch(text):
            return cls("fixed", _number(found["level"]), units=found["units"] or "")
        return None

    def __str__(self) -> str:
        if self.kind == "field":
            return f"threshold field {self.digest}{self.detail}"
        if self.kind == "quantile":
            level = "" if self.level is None else f"{self.level:.6g} "
            return f"{level}quantile{self.detail}{_marked(self.digest)}"
        level = "threshold" if self.level is None else repr(self.level)
        return f"{level} {self.units}" if self.units else level


@dataclass(frozen=True)
class Anomalies:
    """What anomalies are taken from, in `words`, and a digest of that climatology's `dates`."""

    words: str
    dates: str

    @classmethod
    def of(cls, attrs: Mapping[Any, Any]) -> "Anomalies | None":
        if ANOMALIES not in attrs:
            return None
        found = re.fullmatch(rf"(?P<words>.*?)(?:{_DATES})?", str(attrs[ANOMALIES]), re.S)
        return cls(found["words"], found["dates"] or "") if found else None

    @property
    def follows_calendar(self) -> bool:
        return _follows_calendar(self.words)

    def __str__(self) -> str:
        return self.words + _marked(self.dates)


@dataclass(frozen=True)
class Event:
    """Values on one `side` of a `limit`. A weighted score has its side in words, as "above"."""

    side: str
    limit: Limit
    observed: Limit | str | None = None  # the observations' own limit, or a list of them as text
    mask: float | None = None  # the observed threshold at or below which cases are dropped
    edges: tuple[float, ...] | None = None  # of categories; empty if they have only one
    anomaly_dates: str = ""  # as in `Anomalies`, if the values are anomalies
    below: Limit | None = None  # the second limit of a weighted score
    between: bool = False  # whether that score weighs what is between its limits, or the tails
    neighbourhood: int = 1  # the side of the square that the probabilities are averaged over

    @classmethod
    def of(cls, attrs: Mapping[Any, Any]) -> "Event | None":
        """Read the attribute `event`. Give None if there is none, or it is someone else's words."""
        found = _EVENT.fullmatch(str(attrs.get("event", "")))
        limit = Limit.read(found["limit"]) if found else None
        if found is None or limit is None:
            return None
        edges = tuple(map(float, re.findall(_NUMBER, found["edges"] or "")))
        return cls(
            side=found["side"],
            limit=limit,
            observed=Limit.read(found["observed"] or "") or found["observed"],
            mask=_number(found["mask"]),
            edges=edges if found["categories"] else None,
            anomaly_dates=found["dates"] or "",
            below=Limit.read(found["lower"] or ""),
            between=found["joiner"] == "and",
            neighbourhood=int(found["neighbourhood"] or 1),
        )

    @property
    def is_above(self) -> bool:
        return self.side in (">", ">=", "above")

    @property
    def follows_calendar(self) -> bool:
        return _follows_calendar(self.limit.detail)

    def is_like(self, other: "Event") -> bool:
        """Say whether two systems' events can be compared.

        Each system may have its own climatology or field of thresholds, its own units, and its own
        neighbourhood.
        """
        if "quantile" in (self.limit.kind, other.limit.kind):
            same_limit = replace(self.limit, digest="") == replace(other.limit, digest="")
            return same_limit and (self.side, self.edges) == (other.side, other.edges)
        if self.edges is None or other.edges is None:
            same_limit = (self.side, self.limit.level) == (other.side, other.limit.level)
            return same_limit and self.edges == other.edges
        return bool(self.edges) == bool(other.edges)

    def __str__(self) -> str:
        text = f"{self.side} {self.limit}"
        if self.below is not None:
            text += f" {'and' if self.between else 'or'} below {self.below}"
        if self.observed is not None:
            text += f", observed {self.observed}"
        if self.mask is not None:
            text += f", masked at {self.mask}"
        if self.neighbourhood > 1:
            text += f", neighbourhood {self.neighbourhood}"
        if self.edges is not None:
            at = ", ".join(f"{edge:.6g}" for edge in self.edges)
            text = f"categories at {at} of {text}" if at else f"categories of {text}"
        return text + _marked(self.anomaly_dates)


def for_any_dates(text: str) -> str:
    """Return the text of an event or of anomalies, without the digests of their climatologies."""
    return re.sub(_DATES, "", text)


def _marked(dates: str) -> str:
    return f" (climatology {dates})" if dates else ""


def _number(text: str | None) -> float | None:
    if text is None:
        return None
    return int(text) if text.isdigit() else float(text)


def _follows_calendar(words: str) -> bool:
    return " by " in words or "within" in words
