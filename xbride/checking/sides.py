"""What the findings need to know of the two sides, beside their values."""

from dataclasses import dataclass

from xbride.conventions.units import conversion
from xbride.meaning.meaning import Meaning

FEWEST_CASES = 8  # for a mean or a spread to be evidence


@dataclass(frozen=True)
class Sides:
    """The meanings of the paired values, and the units that the observations had in their file."""

    forecast: Meaning
    observed: Meaning
    file_units: str | None

    def as_in_file(self, observed: float) -> float:
        """An observed value before `pair` converted it."""
        units = self.observed.units.value
        factors = conversion(units, self.file_units) if units and self.file_units else None
        return observed if factors is None else observed * factors[0] + factors[1]
