"""The command that a page cites."""

import os
import re
import shlex
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path, PurePath

import click

from xbride.display.report.citation import file_name
from xbride.files.paths import is_url

_OF_THIS_MACHINE = {"--workers", "--memory-limit", "--scheduler"}
_OUTPUT = ("-o", "--output")


def cited_command(patterns: Mapping[str, str], others: Iterable[str], output: Path) -> str:
    """Write out the running command for a folder that holds its files, on any machine.

    `patterns` are those of the systems and the observations, and `others` any further inputs.
    """
    words = click.get_current_context().obj
    paths = [*patterns.values(), *others]
    short = {path: _without_folders(path) for path in paths}
    uses = Counter(short.values())  # two folders may hold files of one name
    for role, pattern in patterns.items():
        if uses[short[pattern]] > 1 and role != "observed":
            short[pattern] = f"{role}/{short[pattern]}"

    kept = []
    for before, word in zip(["", *words], words, strict=False):
        flag = word.partition("=")[0]
        if flag == "--overwrite" or {before, flag} & _OF_THIS_MACHINE or before in _OUTPUT:
            continue
        if word.startswith(_OUTPUT):
            kept += ["-o", output.name]
        else:
            longest = max((path for path in short if path in word), key=len, default=None)
            kept.append(word if longest is None else word.replace(longest, short[longest]))
    return shlex.join(["xbride", *kept])


def _without_folders(pattern: str) -> str:
    """A folder with a wildcard in its name is part of the archive's layout, and stays."""
    if is_url(pattern):
        return file_name(pattern)
    parts = PurePath(pattern).parts
    wild = [i for i, part in enumerate(parts) if re.search(r"[*?[{]", part)]
    return os.path.join(*parts[min(wild, default=-1) :])
