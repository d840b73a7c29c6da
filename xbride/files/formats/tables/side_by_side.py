"""Columns that stand side by side as the members, quantiles or categories of one forecast."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

from xbride.files.formats.tables.columns import name_and_units, plain
from xbride.files.formats.tables.keys import Named
from xbride.meaning.conventions import roles

_MEMBER = re.compile(r"(m|e|ens|mem|member|ensemble|fc|fcst|forecast)[ _.]?(\d+)")
_OF_A_SYSTEM = re.compile(r"(?i)(?:(.+?)[_.](?:mem|member|ens)|(?:(.+?)[_.])?mbr)[_.]?(\d+)")
_OF_A_MATRIX = re.compile(r"([^\W\d].*)(?<!\D0)\.(\d+)")  # as R names them; but not q0.1
_CATEGORY = re.compile(r"(?:(.+?)[ _.])?(cat_?\d+|below|near|normal|above)(?:[ _]normal)?")
_QUANTILE = re.compile(
    r"(?:(.+?)[_.])?(?:q|quantile|pct|percentile)[_.]?([\d.]+)|()(0\.\d+|[\d.]+%)"
)
_LEVEL = re.compile(r"\d+(?:\.\d+)?")
_CONTROL = re.compile(r"(?:(?:m|ens|member|fc|forecast)[_.]?)?(control|ctrl|ctl|cntl|cf)")


@dataclass(frozen=True)
class Group:
    """`columns` by their labels along `dim`. The `replaced` ones do not stay as variables too."""

    dim: str
    stem: str
    columns: dict[Any, str]
    replaced: Collection[str] = ()

    def free_name(self, taken: Collection[str]) -> str:
        """The columns' own stem, or else a usual name."""
        if self.stem and self.stem not in taken:
            return self.stem
        if self.dim == "quantile" and any(plain(name) in roles.FORECAST_NAMES for name in taken):
            return "quantiles"
        if "forecast" not in map(plain, taken):
            return "forecast"
        return "ensemble" if self.dim == "member" else "probability"


def find_groups(names: Sequence[str], named: Named) -> list[Group]:
    """Those that the user has listed, or else those that the columns' names tell."""
    by_plain_name = {plain(name): name for name in names}
    given = []
    for dim in ("member", "category"):
        if isinstance(wanted := named.get(dim, ""), str):
            continue
        columns = {name: by_plain_name[plain(name_and_units(name)[0])] for name in wanted}
        given.append(Group(dim, "", columns, list(columns.values()) if dim == "member" else ()))
    if not isinstance(wanted := named.get("quantile", ""), str):
        given.append(_named_quantiles([by_plain_name[plain(name_and_units(n)[0])] for n in wanted]))
    groups = given or [*_ensembles(names), *_categories(names), *_quantiles(names)]
    return [group for group in groups if len(group.columns) > 1]


def _ensembles(names: Sequence[str]) -> list[Group]:
    numbered: dict[str, dict[int, str]] = {}
    for name in names:
        found = _MEMBER.fullmatch(plain(name)) or _OF_A_MATRIX.fullmatch(name)
        if found and not _OF_A_SYSTEM.fullmatch(name):
            numbered.setdefault(found[1], {})[int(found[2])] = name
    longest = max(map(len, numbered.values()), default=0)
    numbered = {stem: run for stem, run in numbered.items() if len(run) >= min(2, longest)}

    groups = _named_ensembles(names)
    for stem, run in numbered.items():
        columns = dict(sorted(run.items()))
        if _MEMBER.fullmatch(f"{stem}1"):
            stem = stem if len(numbered) > 1 else ""
            groups.append(Group("member", stem, columns, list(columns.values())))
        elif list(columns) == list(range(1, len(columns) + 1)):
            groups.append(Group("member", stem, columns))

    controls = [name for name in names if _CONTROL.fullmatch(plain(name))]
    if len(groups) == len(controls) == 1:
        (group,) = groups
        label = -1 if 0 in group.columns else 0
        return [Group("member", group.stem, {label: controls[0]} | group.columns, group.replaced)]
    return groups


def _named_ensembles(names: Sequence[str]) -> list[Group]:
    """Columns such as EPS_mbr000, whose stem names the system."""
    by_stem: dict[str, dict[int, str]] = {}
    for found in filter(None, map(_OF_A_SYSTEM.fullmatch, names)):
        by_stem.setdefault(found[1] or found[2] or "", {})[int(found[3])] = found[0]
    return [Group("member", stem, dict(sorted(run.items()))) for stem, run in by_stem.items()]


def _categories(names: Sequence[str]) -> list[Group]:
    by_stem: dict[str, dict[str, str]] = {}
    for name in names:
        if found := _CATEGORY.fullmatch(plain(name)):
            by_stem.setdefault(found[1] or "", {})[found[2]] = name
    groups = []
    for stem, columns in by_stem.items():
        ordered = sorted(columns, key=lambda label: roles.category_rank(label) or 0)
        groups.append(Group("category", stem, {label: columns[label] for label in ordered}))
    return groups


def _quantiles(names: Sequence[str]) -> list[Group]:
    """Columns such as q10, q0.5, rain_q90 or 10%. But q1, q2, q3 only count."""
    by_stem: dict[str, dict[float, str]] = {}
    for name in names:
        if (found := _QUANTILE.fullmatch(plain(name))) and (numbers := _LEVEL.findall(name)):
            by_stem.setdefault(found[1] or "", {})[float(numbers[-1])] = name
    groups = []
    for stem, columns in by_stem.items():
        counts = len(columns) < 99 and max(columns) - min(columns) == len(columns) - 1
        if not counts and max(columns) <= 100 and "quantile" not in names:
            groups.append(Group("quantile", stem, _by_level(columns)))
    return groups


def _named_quantiles(names: Sequence[str]) -> Group:
    columns = {float(found[-1]): name for name in names if (found := _LEVEL.findall(name))}
    if len(columns) < len(names) or max(columns) > 100:
        raise ValueError(
            f"The columns {roles.listed(names)} do not each end in a level of their own. Rename "
            "them, as to q10, q50 and q90."
        )
    return Group("quantile", "", _by_level(columns), names)


def _by_level(columns: dict[float, str]) -> dict[float, str]:
    """From 0 to 1, ascending."""
    scale = 100 if max(columns) > 1 else 1
    return {round(number / scale, 12): columns[number] for number in sorted(columns)}
