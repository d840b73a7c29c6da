"""Which files belong together."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import TypeVar

T = TypeVar("T")


def overlapping(files: Sequence[T], contents: Callable[[T], Iterable[Hashable]]) -> list[list[T]]:
    """Groups of files that share some of their `contents`, directly or through other files."""
    of_each = [frozenset(contents(file)) for file in files]
    unions: list[frozenset[Hashable]] = []
    for items in dict.fromkeys(of_each):
        touching = [union for union in unions if union & items]
        unions = [union for union in unions if union not in touching] + [items.union(*touching)]
    groups: dict[frozenset[Hashable], list[T]] = {}
    for file, items in zip(files, of_each, strict=True):
        union = next((union for union in unions if union & items), items)
        groups.setdefault(union, []).append(file)
    return list(groups.values())
