"""Columns that stand side by side as the members or the categories of one forecast."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

from xbride.archive.formats.tables.columns import name_and_units, plain
from xbride.archive.formats.tables.keys import Named
from xbride.conventions import roles

_MEMBER = re.compile(r"(m|e|ens|mem|member|ensemble|fc|fcst|forecast)[ _.]?(\d+)")
_OF_A_MATRIX = re.compile(r"([^\W\d].*)(?<!\D0)\.(\d+)")  # as R names them; but not q0.1
_CATEGORY = re.compile(r"(?:(.+?)[ _.])?(cat_?\d+|below|near|normal|above)(?:[ _]normal)?")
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
    groups = given or [*_ensembles(names), *_categories(names)]
    return [group for group in groups if len(group.columns) > 1]


def _ensembles(names: Sequence[str]) -> list[Group]:
    numbered: dict[str, dict[int, str]] = {}
    for name in names:
        if found := _MEMBER.fullmatch(plain(name)) or _OF_A_MATRIX.fullmatch(name):
            numbered.setdefault(found[1], {})[int(found[2])] = name
    longest = max(map(len, numbered.values()), default=0)
    numbered = {stem: run for stem, run in numbered.items() if len(run) >= min(2, longest)}

    groups = []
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
