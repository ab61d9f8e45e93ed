"""Finite elements on a batch's time, scaled to [0, 1], and the polynomials on them."""

import math
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from dynsched.collocation.crossings import Trigger
from dynsched.collocation.modes import Breakpoint, ModeSequence
from dynsched.problems.arrays import Array, Indices
from dynsched.problems.errors import InputError
from dynsched.problems.flat import FlatProcess
from dynsched.solvers.run import Options

MAX_ELEMENTS = 5000
MAX_POINTS = 9
DEFAULT_POINTS = 3
SAME_EDGE = 1e-12
FEWEST_IN_A_PHASE = 4  # elements


@cache
def collocation_points(scheme: str, points: int) -> Array:
    """Roots of the shifted Legendre or Radau polynomial, in (0, 1]."""
    series = np.zeros(points + 1)  # the weights of the Legendre polynomials, by degree
    series[points] = 1.0
    if scheme == "radau":
        series[points - 1] = -1.0
    roots: Array = (np.sort(legendre.legroots(series).real) + 1) / 2
    if scheme == "radau":
        roots[-1] = 1.0
    return roots


def lagrange(nodes: Array, at: ArrayLike) -> Array:
    """Row i weighs the values at `nodes` to give the polynomial through them at `at[i]`."""
    own = np.eye(len(nodes), dtype=bool)
    factors = (np.reshape(at, (-1, 1, 1)) - nodes) / np.where(own, 1.0, nodes[:, None] - nodes)
    return np.where(own, 1.0, factors).prod(axis=2)  # type: ignore[no-any-return]


def differentiation(nodes: Array) -> Array:
    """Row i weighs the values at `nodes` to give the polynomial's slope at `nodes[i]`."""
    gaps = nodes[:, None] - nodes + np.eye(len(nodes))
    products = gaps.prod(axis=1)
    slopes = products[:, None] / products / gaps - np.eye(len(nodes))
    return slopes - np.diag(slopes.sum(axis=1))  # type: ignore[no-any-return]


def merge(*edges: ArrayLike) -> Array:
    """Sorted edges from 0 to 1, without those that differ only by rounding."""
    every = np.sort(np.concatenate([np.ravel(each) for each in edges]))
    inner = every[(np.diff(every, prepend=0.0) > SAME_EDGE) & (every < 1 - SAME_EDGE)]
    return np.concatenate([[0.0], inner, [1.0]])


class Anchor(NamedTuple):
    """An edge whose time is a variable: that of a breakpoint, of a smooth switch or a kink, or else of a move.

    With a `trigger` it stays `lead` before a switch, at which the trigger's function changes at about `slope`.
    Constraints keep those that are ordered in their sequence. The others give way. One that is `tied_at` a time of the
    guess belongs to an event of the plant, and the plant's model holds it.
    """

    share: float
    trigger: Trigger | None = None
    slope: float = 1.0
    lead: float = 0.0
    breakpoint: Breakpoint | None = None
    is_ordered: bool = False
    may_end_its_phase: bool = False
    tied_at: float | None = None


@dataclass(frozen=True, eq=False)
class Mesh:
    """The finite elements of one batch. All places are shares of the mesh, of which each phase has an equal part.

    Each state is one polynomial between neighbouring `edges`. A control without `moves` changes at the `knots`, and the
    other controls change at `moves`. Both are among the edges, and so are the `anchors` and the breakpoints of the mode
    `sequence`. A `fixed` mesh is the user's, and is never refined.
    With `may_jump`, a linear control has a ramp of its own between each two knots.
    """

    edges: Array
    knots: Array
    points: int = DEFAULT_POINTS
    scheme: str = "radau"
    shape: str = "constant"
    fixed: bool = False
    moves: tuple[float, ...] = (0.0, 1.0)
    anchors: tuple[Anchor, ...] = ()
    phases: int = 1
    sequence: ModeSequence = ModeSequence()  # noqa: RUF009
    breakpoint_shares: tuple[float, ...] = ()
    may_jump: bool = False

    @classmethod
    def first(cls, process: FlatProcess, options: Options, elements: int) -> "Mesh":
        """The user's mesh, or else about this many equal elements. Either also has an edge at every move."""
        if (options.elements or 0) > MAX_ELEMENTS:
            raise InputError(f"{options.elements} are more than the limit. Give {MAX_ELEMENTS} or fewer.", "elements")
        if (options.points or 0) > MAX_POINTS:
            text = f"{options.points} are more than the limit. Give {MAX_POINTS} or fewer, and more elements."
            raise InputError(text, "points")
        count = len(process.phases)
        if not (process.states or process.controls or process.algebraics or process.path):
            elements = 1
        elif count > 1:
            elements = max(math.ceil(elements / count), FEWEST_IN_A_PHASE)
        by_phase, moves = [], [np.arange(count + 1) / count]
        for number, phase in enumerate(process.phases):
            shares = [np.array(control.moves) for control in phase.controls.values() if control.moves]
            most = max((len(each) - 1 for each in shares if np.ptp(np.diff(each)) < SAME_EDGE), default=1)
            own = math.ceil(options.elements / count) if options.elements else most * max(round(elements / most), 1)
            by_phase.append((number + np.linspace(0, 1, own + 1)) / count)
            moves += [(number + each) / count for each in shares]
        knots, at_moves = merge(*by_phase), merge(*moves)
        sequence = ModeSequence.of_phases(count)
        ends = tuple(moves[0][1:-1].tolist())
        anchors = [
            Anchor(end, breakpoint=each, is_ordered=True) for end, each in zip(ends, sequence.breakpoints, strict=True)
        ]
        return cls(
            edges=merge(knots, at_moves),
            knots=knots,
            points=options.points or DEFAULT_POINTS,
            scheme=options.scheme,
            shape=options.shape,
            fixed=options.elements is not None,
            moves=tuple(at_moves.tolist()),
            anchors=tuple(anchors),
            phases=count,
            sequence=sequence,
            breakpoint_shares=ends,
        )

    @property
    def phase_edges(self) -> Array:
        return np.arange(self.phases + 1) / self.phases

    def phase_at(self, shares: Array) -> Indices:
        """An edge belongs to the phase that it ends."""
        return np.clip(np.searchsorted(self.phase_edges, shares - SAME_EDGE) - 1, 0, self.phases - 1)

    @property
    def elements(self) -> int:
        return len(self.edges) - 1

    @property
    def lengths(self) -> Array:
        return np.diff(self.edges)

    @property
    def nodes(self) -> Array:
        """An element's start and its collocation points: the places that define a state's polynomial."""
        return np.append(0.0, collocation_points(self.scheme, self.points))

    @property
    def places(self) -> Array:
        """The nodes and the element's end, which under Radau's scheme is the last of them."""
        if self.scheme == "radau":
            return self.nodes
        return np.append(self.nodes, 1.0)

    def locate(self, times: Array) -> tuple[Indices, Array]:
        """The element of each time and the place within it. An edge belongs to the element that it ends."""
        element = np.clip(np.searchsorted(self.edges, times - SAME_EDGE) - 1, 0, self.elements - 1)
        return element, (times - self.edges[element]) / self.lengths[element]

    def edges_splitting(self, pieces: Array) -> Array:
        """New edges that split each element into so many equal pieces."""
        edges = [np.empty(0)]
        for element in np.flatnonzero(pieces > 1):
            places = np.arange(1, pieces[element]) / pieces[element]
            edges.append(self.edges[element] + places * self.lengths[element])
        return np.concatenate(edges)

    def with_edges(self, edges: ArrayLike) -> "Mesh":
        return replace(self, edges=merge(self.edges, edges))

    def with_knots_halved(self, intervals: ArrayLike) -> "Mesh":
        """A new knot in each of these intervals: at an edge near its middle if there is one, to avoid slivers."""
        starts = self.knots[:-1][np.asarray(intervals)]
        lengths = np.diff(self.knots)[np.asarray(intervals)]
        middles = starts + lengths / 2
        element, place = self.locate(middles)
        nearest = self.edges[element + (place > 0.5)]
        middles = np.where(np.abs(nearest - middles) < 0.2 * lengths, nearest, middles)
        return replace(self, edges=merge(self.edges, middles), knots=merge(self.knots, middles))
