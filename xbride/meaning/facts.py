"""A fact about a variable with its source, and the options by which a user gives facts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, Literal, TypeVar

from xbride.meaning.conventions.messages import warn
from xbride.meaning.options import GivenKind, Roles, Span, Turn

T = TypeVar("T", covariant=True)
Source = Literal["declared", "given", "assumed"]


@dataclass(frozen=True)
class Fact(Generic[T]):
    """`basis` is what it was read from: a piece of metadata, an option, or a habit of files."""

    value: T
    source: Source
    basis: str

    @property
    def known(self) -> bool:
        return self.source != "assumed"


@dataclass(frozen=True)
class Given:
    """What the user says of one side. `xbride.pair` describes each option.

    The names of the observations' options begin with `prefix`.
    """

    prefix: str = ""
    roles: Roles | None = None
    units: str | None = None
    lead_units: str | None = None
    missing: float | Sequence[float] | None = None
    reorient: Turn | None = None
    kind: GivenKind | None = None
    statistic: str | None = None
    period: Span | None = None
    accumulated: bool | None = None
    resets: Span | None = None
    offset: Span | None = None

    def __post_init__(self) -> None:
        if self.about_totals and self.period is not None:
            raise ValueError(
                f"{self.about_totals} says what each value covers already. Leave out "
                f"{self.prefix}period=."
            )
        if self.resets is not None and self.accumulated is False:
            raise ValueError(
                f"{self.shown('resets')} is for running totals. Leave it out, or leave out "
                f"{self.shown('accumulated')}."
            )

    @property
    def about_totals(self) -> str | None:
        """The option that says how totals run, as the user wrote it."""
        if self.resets is not None:
            return self.shown("resets")
        return None if self.accumulated is None else self.shown("accumulated")

    @property
    def running(self) -> bool:
        """Whether the user says that totals run on, and so asks for their differences."""
        return bool(self.accumulated) or self.resets is not None

    def shown(self, option: str) -> str:
        """An option as the user wrote it."""
        return f"{self.prefix}{option}={getattr(self, option)!r}"


def warn_of_contradiction(option: str, name: str, declared: str) -> None:
    """The option is obeyed, as metadata often outlive the values that they were written for."""
    warn(
        f"{option} is used, but {name!r} declares {declared}. Leave it out, unless the metadata "
        "are wrong."
    )
