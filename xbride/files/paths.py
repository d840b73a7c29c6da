"""Finding the files of an archive, what their names tell, and which of them belong together."""

import glob
import os
import re
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, TypeVar

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]
NameLabels = dict[str, Any]  # what stands for each placeholder in one path

_PLACEHOLDER = re.compile(r"\{(member|station)\}")
_SEPARATOR = re.escape(os.sep)
_WILDCARDS = {"**" + os.sep: f"(?:.*{_SEPARATOR})?", "*": f"[^{_SEPARATOR}]*", "?": "."}
_TOKEN = re.compile(rf"(\{{\w+\}}|\*\*{_SEPARATOR}|[*?]|\[[^]]+\])")


def expand(paths: Paths) -> list[str]:
    """The distinct absolute paths that a path, a URL, a glob or a list of them stands for."""
    return list(labelled_paths(paths))


def labelled_paths(paths: Paths) -> dict[str, NameLabels]:
    """Each path, with what stands in it for a pattern's {member} or {station}."""
    labelled: dict[str, NameLabels] = {}
    for item in [paths] if isinstance(paths, str | os.PathLike) else paths:
        pattern = os.path.expanduser(item)
        if is_url(pattern):
            labelled[pattern.rstrip("/")] = {}
            continue
        matches = {pattern: {}} if os.path.exists(pattern) else _matches(pattern)
        if not matches:
            raise FileNotFoundError(f"No file matches {pattern!r}. Check the path or the pattern.")
        labelled |= {os.path.abspath(path): labels for path, labels in matches.items()}
    if not labelled:
        raise FileNotFoundError(
            "The list of files is empty. Pass a path, a glob or a list of them."
        )
    members = [labels for labels in labelled.values() if "member" in labels]
    if all(labels["member"].isdecimal() for labels in members):  # a station's number is a name
        for labels in members:
            labels["member"] = int(labels["member"])
    return labelled


def is_url(path: str) -> bool:
    return re.match(r"[A-Za-z][\w+-]+(://|::)", path) is not None


def _matches(pattern: str) -> dict[str, NameLabels]:
    paths = sorted(glob.glob(_PLACEHOLDER.sub("?*", pattern), recursive=True))
    if not _PLACEHOLDER.search(pattern):
        return {path: {} for path in paths}
    expression = _expression(os.path.normpath(pattern))
    matches = {path: expression.fullmatch(os.path.normpath(path)) for path in paths}
    return {path: match.groupdict() for path, match in matches.items() if match}


def _expression(pattern: str) -> re.Pattern[str]:
    """A glob as a regular expression, with a group for each placeholder."""
    parts: list[str] = []
    for token in _TOKEN.split(pattern):
        if placeholder := _PLACEHOLDER.fullmatch(token):
            group = f"(?P<{placeholder[1]}>[^{_SEPARATOR}]+)"
            parts.append(f"(?P={placeholder[1]})" if group in parts else group)
        elif token.startswith("[") and token.endswith("]"):
            parts.append(".")  # glob has checked which character it is
        else:
            parts.append(_WILDCARDS.get(token) or re.escape(token))
    return re.compile("".join(parts))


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
