"""Passes as data, so that several results can share their reads of an archive.

A *plan* is the passes that can be made now, and what follows from their outputs. `together` makes
one plan of many, and `running.carried_out` joins the passes of each round that read the same
values.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeAlias, TypeVar

import xarray as xr

from xbride._engine.reduction import Reduction
from xbride._engine.selections import Sizes

T = TypeVar("T")
U = TypeVar("U")
V = TypeVar("V")

Variables = dict[str, xr.Variable]


@dataclass(frozen=True)
class Input:
    """A variable to reduce. The kernels see its `core` dimensions whole, as its last axes."""

    variable: xr.Variable
    core: tuple[Hashable, ...] = ()
    from_earlier_pass: bool = False


def sizes_of(inputs: Iterable[Input]) -> Sizes:
    """Of the points and the cases, without the core dimensions."""
    return {
        dim: size
        for item in inputs
        for dim, size in item.variable.sizes.items()
        if dim not in item.core
    }


@dataclass(frozen=True, eq=False)
class Pass:
    """A reduction of some inputs over `dims`, of which the last counts as the steps."""

    reduction: Reduction
    inputs: Sequence[Input]
    dims: Sequence[Hashable]

    @property
    def sizes(self) -> Sizes:
        return sizes_of(self.inputs)

    @property
    def point_sizes(self) -> Sizes:
        return {dim: size for dim, size in self.sizes.items() if dim not in self.dims}

    def isel(self, indexers: Mapping[Hashable, slice]) -> "Pass":
        inputs = [
            replace(item, variable=item.variable.isel(indexers, missing_dims="ignore"))
            for item in self.inputs
        ]
        return replace(self, inputs=inputs)

    @property
    def is_lazy(self) -> bool:
        """An empty region has nothing to read."""
        chunked = any(item.variable.chunks is not None for item in self.inputs)
        return chunked and 0 not in self.point_sizes.values()

    @property
    def can_share_reads(self) -> bool:
        return self.is_lazy and bool(self.dims) and not self.reduction.whole


@dataclass(frozen=True)
class Finished(Generic[T]):
    """A plan with no pass left. Its `result` may well be lazy."""

    result: T

    def then(self, step: "Callable[[T], Plan[U]]") -> "Plan[U]":
        return step(self.result)

    def map(self, step: Callable[[T], U]) -> "Plan[U]":
        return Finished(step(self.result))


@dataclass(frozen=True)
class Waiting(Generic[T]):
    """A plan that can `resume` once it has the outputs of its `passes`."""

    passes: Sequence[Pass]
    resume: "Callable[[Mapping[Pass, Variables]], Plan[T]]"

    def then(self, step: "Callable[[T], Plan[U]]") -> "Plan[U]":
        """Go on with further passes, which `step` plans from the result."""
        return Waiting(self.passes, lambda outputs: self.resume(outputs).then(step))

    def map(self, step: Callable[[T], U]) -> "Plan[U]":
        """Go on with a `step` that needs no pass."""
        return self.then(lambda result: Finished(step(result)))


Plan: TypeAlias = Finished[T] | Waiting[T]


def together(plans: Iterable[Plan[T]]) -> Plan[list[T]]:
    """All their first passes in one round, all their second in the next, and so on."""
    plans = list(plans)
    passes = [each for plan in plans if isinstance(plan, Waiting) for each in plan.passes]
    if not passes:
        return Finished([plan.result for plan in plans if isinstance(plan, Finished)])

    def resume(outputs: Mapping[Pass, Variables]) -> Plan[list[T]]:
        return together(
            plan.resume(outputs) if isinstance(plan, Waiting) else plan for plan in plans
        )

    return Waiting(passes, resume)


def both(first: Plan[T], second: Plan[U], then: Callable[[T, U], Plan[V]]) -> Plan[V]:
    """Two plans `together`, and a step that needs the results of both."""
    plans: list[Plan[Any]] = [first, second]
    return together(plans).then(lambda results: then(*results))
