"""Letting several results share their reads of an archive."""

import warnings
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, TypeVar

import xarray as xr

from xbride.engine.selections import Selection

T = TypeVar("T")


@dataclass
class _Replay:
    """The passes of a function, numbered as they come: those built, and those that can be now."""

    built: dict[int, Any] = field(default_factory=dict)
    ready: dict[int, Any] = field(default_factory=dict)
    count: int = 0


_ACTIVE: ContextVar[_Replay | None] = ContextVar("replay", default=None)


def sharing_reads(build: Callable[[], T]) -> T:
    """`build()`, with all its first passes in one set of tasks, and all its second in another.

    A second pass is made of the first's arrays. So `build` is called again after each round of
    passes has been joined, and gets placeholders for those that have not.
    """
    if _ACTIVE.get() is not None:
        return build()
    replay = _Replay()
    token = _ACTIVE.set(replay)
    try:
        result = build()
        while replay.ready:
            _join(replay)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # they have been given once
                result = build()
        return result
    finally:
        _ACTIVE.reset(token)


def computed_together(
    results: Mapping[str, xr.Dataset], compute: Callable[[xr.Dataset], xr.Dataset]
) -> dict[str, xr.Dataset]:
    """In one computation, so that the reads are shared."""
    lazy = {
        f"{key} {name}": ([f"{key} {dim}" for dim in variable.dims], variable.data)
        for key, result in results.items()
        for name, variable in result.items()
    }
    done = compute(xr.Dataset(lazy))
    return {
        key: result.copy(data={name: done[f"{key} {name}"].data for name in result}).compute()
        for key, result in results.items()
    }


def outputs_of(one: Any) -> list[Any]:
    """The lazy outputs of a `Pass`."""
    import dask.array as da

    from xbride.engine.graph import build_graph
    from xbride.engine.lazy import dask_inputs_of

    replay = _ACTIVE.get()
    if replay is None or not one.dims or one.reduction.whole:
        return build_graph([one])[0]
    replay.count += 1
    if replay.count in replay.built:
        return replay.built[replay.count]
    layers = (name for leaf in dask_inputs_of(one.views) for name in leaf.array.dask.layers)
    if not any(str(name).startswith("placeholder") for name in layers):
        replay.ready[replay.count] = one
    shape = [one.sizes[dim] for dim in one.points]
    return [
        da.empty((*shape, *o.sizes.values()), dtype=o.dtype, chunks=-1, name=f"placeholder{name}")
        for name, o in one.reduction.outputs.items()
    ]


def _join(replay: _Replay) -> None:
    """Build the ready passes, together where they read the same values along the same steps."""
    from dask.base import tokenize

    from xbride.engine.graph import build_graph

    groups: list[tuple[str, dict[Any, int], dict[int, Any]]] = []
    for number, one in replay.ready.items():
        leaf, index = next(max(one.views, key=lambda view: view.bytes_read).sources(Selection()))
        key = tokenize(one.dims[-1], leaf.token, list(index.values()))
        for other, sizes, members in groups:
            if other == key and all(sizes.get(d, n) == n for d, n in one.sizes.items()):
                sizes |= one.sizes
                members[number] = one
                break
        else:
            groups.append((key, one.sizes, {number: one}))
    for _, _, members in groups:
        replay.built |= dict(zip(members, build_graph(list(members.values())), strict=True))
    replay.ready, replay.count = {}, 0
