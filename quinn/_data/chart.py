"""Which columns say where each row of a map lies, and whether that is on the globe."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from quinn._data.encoding import Covariate
from quinn._data.timeline import words
from quinn._math.arrays import Array

_RADIUS = 6371.0  # of the Earth, in kilometres
# Two names are a pair if they are the same but for these, as pickup_lon and pickup_lat are.
_DEGREES = "longitude?|long|lng|lon", "latitude?|lat"
_GRID = "easting|east", "northing|north"
_AXES = r"x(?=\W?_?coord)|(?<=coord_)x", r"y(?=\W?_?coord)|(?<=coord_)y"
_NOT_DEGREES = {"m", "km", "mi", "ft", "metres", "meters", "miles", "rad", "radians", "scaled"}


@dataclass(frozen=True)
class Chart:
    """The positions of a map's two `columns`, which on the `globe` are a longitude and a latitude.

    The fit may have `found` it.
    """

    columns: tuple[int, int]
    globe: bool = False
    found: bool = False

    def places(self, codes: Array) -> Array:
        """Return points between which distance is a straight line. On the globe it is in km."""
        if not self.globe:
            return codes[:, self.columns]
        east, north = np.radians(codes[:, self.columns].T)
        across = np.cos(north)
        return _RADIUS * np.column_stack(
            [across * np.cos(east), across * np.sin(east), np.sin(north)]
        )


def charts(items: Sequence[Covariate]) -> Iterator[Chart]:
    """Yield the pairs of numbers whose names, and for degrees whose ranges, are a map's."""
    numbers = {j: item for j, item in enumerate(items) if item.column.kind == "number"}
    for patterns in (_DEGREES, _GRID, _AXES):
        easts, norths = (_stems(pattern, numbers) for pattern in patterns)
        for stem in sorted(easts.keys() & norths.keys()):
            east, north = (numbers[j] for j in (easts[stem], norths[stem]))
            within = -360 <= east.low <= east.high <= 360 and -90 <= north.low <= north.high <= 90
            degrees = patterns is _DEGREES and within and not words(east.column.name) & _NOT_DEGREES
            yield Chart((easts[stem], norths[stem]), degrees)


def _stems(pattern: str, items: dict[int, Covariate]) -> dict[tuple[str, str], int]:
    """Return what stands before and after the pattern in any name that has it."""
    names = {j: item.column.name.lower().strip() for j, item in items.items()}
    return {
        (name[: found.start()], name[found.end() :]): j
        for j, name in names.items()
        for found in re.finditer(pattern, name)
    }
