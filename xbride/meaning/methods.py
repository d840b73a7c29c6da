"""How each value was combined over its period: CF's `cell_methods`, and GRIB's step types."""

import re
from dataclasses import dataclass
from typing import get_args

import xarray as xr

from xbride.meaning.conventions import roles
from xbride.meaning.conventions.units import MONTHS, SECONDS, words_of
from xbride.meaning.facts import Fact, Given, warn_of_contradiction
from xbride.meaning.options import Way

WAYS = get_args(Way)
SPREADS = ("range", "standard_deviation")  # these too can be made of finer observations
WORDS = {"mean": "mean", "sum": "total", "max": "maximum", "min": "minimum", "point": "instant"}
GRIB_TYPE = "GRIB step type"

_PLAIN = ("mean", "sum", "point")  # these differ by a length of time at most
_SYNONYMS = {
    "average": "mean",
    "avg": "mean",
    "maximum": "max",
    "minimum": "min",
    "total": "sum",
    "accumulation": "sum",
    "accum": "sum",
    "instant": "point",
    "instantaneous": "point",
}
_GRIB_TYPES = {"rms": "root_mean_square", "sd": "standard_deviation", "diff": "difference"}
_TIME_NAMES = {*roles.TIME.names, *roles.LEAD.names, *roles.START.names, *SECONDS, *MONTHS}
_NAMED_EXTREMES = {
    "max": re.compile(r"max(imum)?\b|\bmx\w+|\btx\b|gust"),
    "min": re.compile(r"(?<!\d )(?<!\d)min(imum)?\b|\bmn2t|\btn\b"),
}
# CF 7.3: "name: [name: ...] method [where type [over type]] [within|over days|years] [(comment)]"
_ENTRY = re.compile(r"((?:\w+\s*:\s*)+)(\w+)((?:\s+\w+\b(?!\s*:))*)")
_CLIMATOLOGICAL = re.compile(r"\b(within|over) (day|year)s?\b")


@dataclass(frozen=True)
class Statistic:
    """`method` over the whole period, of values that are each day's `daily` if that is set.

    Any other chain of methods keeps the file's own words, so it equals only its like.
    """

    method: str
    daily: str | None = None

    @property
    def telling(self) -> frozenset[str]:
        """Its methods that make it another quantity than the plain mean."""
        return frozenset({self.method, self.daily or "mean"} - set(_PLAIN))

    def over_one_day(self) -> "Statistic":
        """The mean of one daily maximum is that maximum."""
        return Statistic(self.daily or self.method)

    def __str__(self) -> str:
        method = WORDS.get(self.method, self.method.replace("_", " "))
        if self.daily is None:
            return method
        return f"{method} of each day's {Statistic(self.daily)}"


def statistic_of(data: xr.DataArray, name: str, given: Given) -> Fact[Statistic | None]:
    """What the user gives, else what the metadata declare."""
    declared = _declared(data)
    if given.statistic is not None:
        statistic = _from_option(given)
        if declared.known and declared.value != statistic:
            warn_of_contradiction(given.shown("statistic"), name, f"the {declared.value}")
        return Fact(statistic, "given", given.shown("statistic"))
    if given.about_totals:
        if declared.value is not None and declared.value.telling:
            warn_of_contradiction(given.about_totals, name, f"the {declared.value}")
        return Fact(Statistic("sum"), "given", given.about_totals)
    return declared


def _from_option(given: Given) -> Statistic:
    text = str(given.statistic)
    statistic = _from_cell_methods(text if ":" in text else f"time: {text}", {"time"})
    if statistic is None or (":" not in text and statistic.method not in WORDS):
        raise ValueError(
            f"{given.shown('statistic')} is unknown. Use one of {roles.listed(WORDS)}, or CF's "
            "words, as in 'time: maximum within days time: mean over days'."
        )
    return statistic


def _declared(data: xr.DataArray) -> Fact[Statistic | None]:
    timed = (roles.TIME, roles.LEAD, roles.START)
    names = {str(name).lower() for name in data.coords if roles.role_of(data, name) in timed}
    statistic = _from_cell_methods(str(data.attrs.get("cell_methods", "")), names | _TIME_NAMES)
    basis = "cell_methods"
    if statistic is None:
        statistic = _from_grib(data)
        basis = GRIB_TYPE
    # Files of mean daily maxima seldom say more than "mean".
    if statistic == Statistic("mean") and (extreme := _named_extreme(data)):
        return Fact(Statistic("mean", extreme), "declared", f"{basis} and its name")
    if statistic is not None:
        return Fact(statistic, "declared", basis)
    if data.attrs.get("GRIB_stepType") == "instant":  # daily means made of instants keep this
        return Fact(Statistic("point"), "assumed", GRIB_TYPE)
    return Fact(None, "assumed", "that of the other side, or else the mean")


def _named_extreme(data: xr.DataArray) -> str | None:
    extremes = [way for way, words in _NAMED_EXTREMES.items() if words.search(words_of(data))]
    return extremes[0] if len(extremes) == 1 else None


def _from_grib(data: xr.DataArray) -> Statistic | None:
    product = str(data.attrs.get("GRIB_dataType"))
    step_type = str(data.attrs.get("GRIB_stepType", "instant"))
    if product in ("fcmean", "hcmean") or step_type.startswith("avg"):
        return Statistic("mean")
    if product in ("fcmax", "fcmin"):
        return Statistic(product.removeprefix("fc"))
    # cfgrib takes any range of GRIB 1 that names no statistic for a maximum.
    if step_type in ("max", "unknown") and (extreme := _named_extreme(data)):
        return Statistic(extreme)
    if step_type in ("instant", "unknown"):
        return None
    return Statistic(_SYNONYMS.get(step_type) or _GRIB_TYPES.get(step_type, step_type))


def _from_cell_methods(text: str, time_names: set[str]) -> Statistic | None:
    """The entries that are about time, from the first applied to the last."""
    text = re.sub(r"\(.*?\)", " ", text.lower())
    if ":" not in text:
        return _from_loose_words(text.split())
    methods = []
    spans = []
    for names, method, rest in _ENTRY.findall(text):
        if time_names & set(re.findall(r"\w+", names)):
            methods.append(_SYNONYMS.get(method, method))
            span = _CLIMATOLOGICAL.search(rest)
            spans.append(f"{span[1]} {span[2]}s" if span else "")
    if not methods:
        return None
    if "over years" in spans:
        return _in_own_words(methods, spans)
    while len(methods) > 1 and _adds_nothing(methods[0], spans[0], methods[1]):
        del methods[0], spans[0]
    if len(methods) == 1:
        return Statistic(methods[0])
    daily = spans[0] == "within days" or (not spans[0] and methods[0] in ("max", "min"))
    if len(methods) == 2 and daily:
        return Statistic(methods[1], daily=methods[0])
    return _in_own_words(methods, spans)


def _from_loose_words(words: list[str]) -> Statistic | None:
    """What is not in CF's grammar, as "daily maximum", must not pass for no statistic."""
    if words in ([], ["none"], ["unknown"]):
        return None
    methods = {_SYNONYMS.get(word, word) for word in words} & WORDS.keys()
    return Statistic(methods.pop() if len(methods) == 1 else " ".join(words))


def _adds_nothing(method: str, span: str, next_method: str) -> bool:
    """The maximum of maxima is the maximum, and instants or short means are the raw samples."""
    if method == next_method:
        return method in WAYS
    return method == "point" or (method == "mean" and not span)


def _in_own_words(methods: list[str], spans: list[str]) -> Statistic:
    steps = (f"{WORDS.get(m, m)} {span}".strip() for m, span in zip(methods, spans, strict=True))
    return Statistic(", then ".join(steps))
