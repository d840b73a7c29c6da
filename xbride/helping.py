"""Completing a call's help with the options that it shares, each of which is written only once."""

import inspect
import re
from collections.abc import Callable
from typing import Any

_ARGS = re.compile(r"^Args:\n((?:    .*\n?)+)\n?", re.MULTILINE)
_ENTRY = re.compile(r"^    (\w+): (.*(?:\n        .*)*)", re.MULTILINE)
_AFTER_ARGS = re.compile(r"^(?=(?:Returns|References|Examples):$)", re.MULTILINE)


def options_of(*calls: Callable[..., Any]) -> dict[str, str]:
    """Return what the calls' help says of each option. The first call to explain one counts."""
    sections = (_ARGS.search(inspect.getdoc(call) or "") for call in reversed(calls))
    return {name: text for args in sections if args for name, text in _ENTRY.findall(args[1])}


def complete(call: Callable[..., Any], known: dict[str, str]) -> None:
    """Add to a call's help each `known` option that it takes and does not explain."""
    text = inspect.getdoc(call)
    if text is None:  # under python -OO
        return
    explained = known | options_of(call)
    names = [name for name in inspect.signature(call).parameters if name in explained]
    args = "".join(f"    {name}: {explained[name]}\n" for name in names)
    before, after = _AFTER_ARGS.split(_ARGS.sub("", text), maxsplit=1)
    call.__doc__ = f"{before}Args:\n{args}\n{after}"
