"""A lookup table as the function that it stands for: one polynomial between each two of its points."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

Polynomial = tuple[float, ...]  # its coefficients, from the constant up


@dataclass(frozen=True, eq=False, repr=False)
class Lookup:
    """`pieces` has a polynomial before the first point, one from each point on, and so one more than `points`.

    Each is in the distance from its `origins` entry. At a point itself, the piece that starts there holds.
    """

    name: str
    interpolation: str
    points: tuple[float, ...]
    pieces: tuple[Polynomial, ...]

    @classmethod
    def through(cls, name: str, x: Sequence[float], y: Sequence[float], interpolation: str) -> "Lookup":
        """The end values hold beyond the ends."""
        inner: list[Polynomial]
        if interpolation == "constant":
            inner = [(value,) for value in y[:-1]]
        elif interpolation == "linear":
            inner = [(y0, (y1 - y0) / (x1 - x0)) for (x0, y0), (x1, y1) in pairwise(zip(x, y, strict=True))]
        else:
            from scipy.interpolate import CubicSpline

            inner = [tuple(column) for column in CubicSpline(x, y).c[::-1].T.tolist()]
        rest = (0.0,) * (len(inner[0]) - 1)
        return cls(name, interpolation, tuple(x), ((y[0], *rest), *inner, (y[-1], *rest)))

    @cached_property
    def origins(self) -> tuple[float, ...]:
        return self.points[0], *self.points

    @cached_property
    def _digest(self) -> str:
        """Trees are compared and hashed often, and a table may be long."""
        return hashlib.sha256(repr((self.name, self.points, self.pieces)).encode()).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Lookup) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        return f"Lookup({self.name!r}, {self._digest})"
