"""Units: percent, and linear conversions through UDUNITS."""

import re
from dataclasses import dataclass

import xarray as xr

PARAMETER = "parameter"  # the dimension of a normal forecast
OWN_UNITS = "units_before_pairing"  # the attribute of converted observations

_TEMPERATURE = re.compile(
    r"(?:[°º]|\$?\^o|deg(?:ree)?s?\.?)?[ _]?"
    r"(c|celsius|celcius|centigrade|f|fahrenheit|k|kelvins?)\$?",
    re.IGNORECASE,
)
_PURE_NUMBERS = (
    "1",
    "",
    "fraction",
    "probability",
    "dimensionless",
    "unitless",
    "(0 - 1)",
    "0-1",
    "0..1",
    "(0-1)",
    "[0-1]",
    "proportion",
    "none",
    "-",
    "~",
    "numeric",
)
# What headers say, and UDUNITS would refuse or take for something else: mb is a millibarn.
_SPELLINGS = {
    "℃": "degC",
    "gpm": "m",
    "mb": "hPa",
    "hpa": "hPa",
    "pa": "Pa",
    "mm": "mm",
    "in": "inch",
    "kt": "knot",
    "kts": "knot",
    "kn": "knot",
    "mph": "mile/hour",
    "kph": "km/hour",
    "ms-1": "m s-1",
    "ms**-1": "m s-1",
    "wm-2": "W m-2",
    "kgm-2": "kg m-2",
    "kgm-2s-1": "kg m-2 s-1",
    "kg/m2s": "kg m-2 s-1",
    "mmday-1": "mm/day",
}
_PER_MONTH = re.compile(
    r"\s*(?:(?:/|per )\s*mon(?:th)?|[ .]mon(?:th)?(?:\*\*|\^)?-1)$", re.IGNORECASE
)
# "mm 3h-1" and "mm/3h" are amounts in three hours. UDUNITS would multiply by the three.
_INTERVAL = r"\(?(\d+(?:\.\d+)?)[ -]?(h|hrs?|hours?|d|days?|mins?|minutes?)\)?"
_PER_INTERVAL = re.compile(rf"\s*(?:/|per )\s*{_INTERVAL}$|[ .]{_INTERVAL}(?:\*\*|\^)?-1$")
_LEADING_FACTOR = re.compile(r"(\d*\.?\d+(?:[eE][-+]?\d+)?|tenths?(?: of)?(?: a)?)\s*\*?\s*(.+)")
# Writers use "degC*10" for values that are ten times too large, and UDUNITS for the opposite.
_STRAY_FACTOR = re.compile(r"[a-zA-Z)]\s*(?:[*x]\s*|\s)\d")
_WATER = re.compile(r"precip|pre?cp|rain|snow|evap|runoff|\b(tp|tprate|pr|prec|prate|apcp)\b")
_WATER_DENSITY = "1000 kg m-3"

SECONDS = {
    "second": 1,
    "minute": 60,
    "hour": 3600,
    "day": 86_400,
    "pentad": 432_000,
    "week": 604_800,
}
MONTHS = {"month": 1, "season": 3, "year": 12}
_SHORT_SPANS = {
    "sec": "second",
    "min": "minute",
    "h": "hour",
    "hr": "hour",
    "d": "day",
    "yr": "year",
}


def units_of(data: xr.DataArray) -> str | None:
    """The declared units, if any."""
    units = data.attrs.get("units")
    return None if units is None or str(units).strip().lower() in ("", "unknown") else str(units)


def is_difference(data: xr.DataArray) -> bool:
    """Whether the metadata call the values anomalies or spreads, for which 1 K is 1 °C."""
    words = " ".join(str(data.attrs.get(key, "")) for key in ("standard_name", "long_name"))
    methods = str(data.attrs.get("cell_methods")).lower()
    return (
        "anomal" in words.lower()
        or "difference" in str(data.attrs.get("units_metadata"))
        or re.search(r":\s*(range|standard_deviation)\b", methods) is not None
    )


def is_normal(data: xr.DataArray) -> bool:
    """Whether it holds a mean and a spread, along `PARAMETER`."""
    return PARAMETER in data.dims and data[PARAMETER].values.tolist() == ["mean", "spread"]


def is_percent(units: str | None) -> bool:
    words = re.sub(r"probability|prob\b|[\s()\[\],]|\bin\b", "", str(units).lower())
    return words in ("%", "percent", "percentage", "pct")


def is_pure_number(units: str | None) -> bool:
    return units is not None and units.strip().lower() in _PURE_NUMBERS


def span_unit(units: object) -> str | None:
    """The key of `SECONDS` or `MONTHS` that units of a time span stand for, if any."""
    word = str(units).strip().lower()
    word = "second" if word == "s" else word.removesuffix("s")
    word = _SHORT_SPANS.get(word, word)
    return word if word in SECONDS or word in MONTHS else None


def words_of(data: xr.DataArray) -> str:
    """An array's names, in lower case, for telling what quantity it is."""
    names = [data.name, *(data.attrs.get(key) for key in ("standard_name", "long_name"))]
    return " ".join(str(name) for name in names if name).lower().replace("_", " ")


def conversion(source: str, target: str) -> tuple[float, float] | None:
    """(scale, offset) from `source` to `target` units, or None if they do not convert.

    A mass of water for each area converts to a depth, as in kg m-2 s-1 to mm/day. Angles and mass
    ratios, which UDUNITS counts as pure numbers, convert only among themselves.
    """
    if source.strip() == target.strip():
        return 1.0, 0.0
    source_factor, source = _without_factor(source)
    target_factor, target = _without_factor(target)
    factors = (1.0, 0.0) if source == target else _by_udunits(source, target)
    if factors is None:
        return None
    scale = factors[0] * source_factor / target_factor
    offset = factors[1] / target_factor
    return float(f"{scale:.15g}"), float(f"{offset:.15g}")


def _without_factor(units: str) -> tuple[float, str]:
    """ "0.1 degC" as 0.1 and "degC". UDUNITS would scale the zero point too."""
    found = _LEADING_FACTOR.fullmatch(units.strip())
    if not found or not re.match(r"(?![eE][-+\d])[^\W\d]|[°º℃%]", found[2]):
        return 1.0, units.strip()
    factor = 0.1 if found[1].startswith("tenth") else float(found[1])
    return (factor, found[2]) if factor else (1.0, units)


def _by_udunits(source: str, target: str) -> tuple[float, float] | None:
    from cf_units import Unit

    spelled = [_spelled_for_udunits(units) for units in (source, target)]
    if any(_STRAY_FACTOR.search(units) for units in spelled):
        return None
    try:
        old, new = map(Unit, spelled)
    except ValueError:
        return None
    if any(
        unit.is_unknown() or unit.is_no_unit() or unit.is_time_reference() for unit in (old, new)
    ):
        return None
    ratio = any(re.fullmatch(r"k?g ?(/ ?k?g|k?g(\*\*|\^)?-1)", spelling) for spelling in spelled)
    if ("rad" in old.definition) != ("rad" in new.definition) or (ratio and "%" in spelled):
        return None
    water = Unit(_WATER_DENSITY)
    depths = (Unit("m"), Unit("m s-1"))
    candidates = [old]
    if any(new.is_convertible(depth) for depth in depths):
        candidates.append(old / water)
    if any(old.is_convertible(depth) for depth in depths):
        candidates.append(old * water)
    for candidate in candidates:
        if candidate.is_convertible(new):
            offset = float(candidate.convert(0.0, new))
            scale = (float(candidate.convert(1e6, new)) - offset) / 1e6
            if abs(candidate.convert(2e6, new) - offset - 2e6 * scale) <= 1e-3 * abs(scale):
                return float(f"{scale:.15g}"), float(f"{offset:.15g}")
    return None


@dataclass(frozen=True)
class Amount:
    """Water or energy: `scale` times a value is m or J m-2 for each "second", "month" or None."""

    base: str
    scale: float
    per: str | None


def amount_of(units: str | None, words: str) -> Amount | None:
    """What a total or a rate measures. Metres and their speed count only if `words` name water."""
    if units is None:
        return None
    total = _PER_MONTH.sub("", units)
    watery = _WATER.search(words) or re.search(r"mm|millim|kg|inch", units.lower())
    for base in ("m", "J m-2") if watery else ("J m-2",):
        for per, target in (("month" if total != units else None, base), ("second", f"{base} s-1")):
            if factors := conversion(total, target):
                return Amount(base, factors[0], per)
    return None


def _spelled_for_udunits(units: str) -> str:
    units = re.sub(r" of water( equivalent)?", "", units.strip()).replace(" ** ", "**")
    if degrees := _TEMPERATURE.fullmatch(units):  # or C is a coulomb, and "degrees K" an angle
        return {"c": "degC", "f": "degF", "k": "K"}[degrees[1][0].lower()]
    if is_percent(units) or is_pure_number(units):
        return "%" if is_percent(units) else "1"
    if interval := _PER_INTERVAL.search(units):
        count, unit = filter(None, interval.groups())
        amount = _spelled_for_udunits(units[: interval.start()])
        return f"{amount}/({count} {span_unit(unit)})"
    return _SPELLINGS.get(units.lower(), units)
