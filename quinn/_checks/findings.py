"""What the checks of a fit found: records that are made once, and worded where they are shown."""

from __future__ import annotations

from dataclasses import dataclass, replace

from quinn._checks.messages import count, terms

FEWEST_FOR_SPREAD = 5  # rows
_LARGE_SHIFT, _LARGE_SPREAD = 0.5, 1.6  # either takes a 90% interval's rate of misses far from 10%
_SHOWN = 3


@dataclass(frozen=True)
class Miss:
    """Some rows, with the mean and SD of their z-scores, and a p that allows for all sets tried."""

    covariate: str
    where: str
    rows: int
    shift: float
    spread: float
    p: float

    @property
    def large(self) -> bool:
        ratio = max(self.spread, 1 / max(self.spread, 1e-9)) * (self.rows >= FEWEST_FOR_SPREAD)
        return abs(self.shift) >= _LARGE_SHIFT or ratio >= _LARGE_SPREAD

    def __str__(self) -> str:
        fault = "too low" if self.shift > 0 else "too high"
        if abs(self.shift) < min(_LARGE_SHIFT, abs(self.spread - 1)):
            fault = "too narrow" if self.spread > 1 else "too wide"
        return (
            f"column {self.covariate!r} at {self.where}, where the predictions for "
            f"{count(self.rows, 'row')} are {fault} (their z-scores have a mean of "
            f"{self.shift:.1f} and an SD of {self.spread:.1f})"
        )


@dataclass(frozen=True)
class Doubt:
    """Evidence along a covariate that one `argument` is wrong, and so must be changed.

    For a direction, `size` is the fall in z from the first range of `where` to the second. For a
    series, it is the correlation of neighbours.
    """

    covariate: str
    argument: str
    size: float
    where: tuple[str, ...] = ("lower values", "some higher ones")

    def __str__(self) -> str:
        name, argument = self.covariate, self.argument
        if argument == "series":
            return (
                f"Neighbouring rows in {name!r} miss their predictions alike: their z-scores "
                f"have a correlation of {self.size:.2f}. The fit takes them as independent, so "
                f"its bands are too narrow. Set {terms().setting(argument, name)}."
            )
        return (
            f"Column {name!r} is declared {argument}, but the data go the other way: the response "
            f"is {'lower' if argument == 'increasing' else 'higher'} at {self.where[1]} than at "
            f"{self.where[0]}. The fit cannot follow that. Take the column out of "
            f"{terms().argument(argument)}, or add the covariate that explains it."
        )


@dataclass(frozen=True)
class Findings:
    """What the training rows say against a fit. The `misses` are listed worst first."""

    misses: tuple[Miss, ...] = ()
    doubts: tuple[Doubt, ...] = ()

    def anonymous(self) -> Findings:
        """Forget where they lie, which is told by the rows' own values."""
        misses = tuple(replace(miss, where="some of its values") for miss in self.misses)
        return Findings(misses, tuple(Doubt(d.covariate, d.argument, d.size) for d in self.doubts))

    def complaints(self) -> list[str]:
        """Word the doubts, and the misses that are large as well as sure."""
        texts = list(map(str, self.doubts))
        if large := [miss for miss in self.misses if miss.large]:
            more = f", and in {count(len(large) - _SHOWN, 'more place')}" if large[_SHOWN:] else ""
            texts.append(
                f"The fit misses a pattern in {'; in '.join(map(str, large[:_SHOWN]))}{more}. Do "
                "not rely on it there. A column that marks those rows may mend it; quinn.misfit "
                "lists them all."
            )
        return texts
