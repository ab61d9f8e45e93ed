"""Where a mesh needs more elements for its states, and more knots for its controls."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dynsched.collocation.backends.instant import Instant
from dynsched.collocation.mesh import Mesh, differentiation
from dynsched.collocation.trajectory import Scales
from dynsched.collocation.transcription import Transcription
from dynsched.collocation.variable_index import VariableIndex
from dynsched.problems.arrays import Array
from dynsched.problems.expressions import WHEN, Node, call, calls_in
from dynsched.problems.flat import FlatProcess
from dynsched.solvers.nlp.symbolic import free_under_lock
from dynsched.verification.replay import Replay

BROKEN_DOWN = 100.0  # the disagreement of a replay that has not reached the batch's end


@dataclass(frozen=True)
class MeshErrorParams:
    """Errors are relative to each quantity's scale."""

    state_error: float = 5e-5
    """Between the replay and the collocation. It lies inside the verifier's tolerance."""
    path_excess: float = 1e-5
    """Over a limit, between the collocation points. It lies inside the verifier's tolerance too."""
    peak_weight: float = 10.0
    """On the excess over a peak. It enters the objective, which is refined to a tenth of a limit's tolerance."""
    useless_error: float = 1e-2
    """A local error that makes a mesh useless even for a first solve."""
    noise: float = 1e-10
    """No local error is asked to be smaller, as Ipopt's own tolerance would hide the gain."""
    most_pieces: int = 4
    """Into which one round splits an element. The estimates of a coarse mesh do not justify more."""
    most_pieces_at_a_limit: int = 3
    """The same where a limit is passed, as the place where it binds moves with the mesh."""
    most_gain: float = 300
    """The factor by which one round may ask an error to shrink. It is about what four pieces give."""
    layer_edges: tuple[float, ...] = (1.0, 2.5, 5.0, 10.0)
    """Across a boundary layer, in its time constants. After the last, it has died away."""
    least_step: float = 2e-3
    """Of a control's spread. Beside a smaller step, finer intervals would gain nothing."""
    noise_step: float = 1e-5
    """The same, of the control's scale, for a control that hardly moves at all."""


PARAMS = MeshErrorParams()


def divisors(process: FlatProcess) -> list[Node]:
    """In the rates and the definitions."""
    trees = [*process.definitions.values(), *(state.rate for state in process.states.values())]
    return [node.arguments[1] for node in calls_in(*trees) if node.function == "/"]


def wrongly_negative(simulated: Replay) -> set[str]:
    """States that only the collocation takes below zero, to a false root of its equations.

    A little is enough in a denominator, where a rate like S / (K + S) has a pole. Elsewhere it must be gross.
    """
    collocated = simulated.recipe.collocation
    if collocated is None or (simulated.error or 0.0) < PARAMS.useless_error:
        return set()
    in_a_divisor = simulated.process.depends_on(*divisors(simulated.process))
    names = set()
    for name, values in collocated.states.items():
        real = simulated.values[name]
        floor = 0.0 if name in in_a_divisor else -np.abs(real).max()
        if min(values) < min(1e3 * real.min(), floor):
            names.add(name)
    return names


class LocalErrors:
    """Each element's own contribution to the error, from the model's residual at its start.

    As in Hairer and Wanner's RADAU5, the residual is damped by (I - h J) so that stiff states do not inflate it.
    """

    def __init__(self, index: VariableIndex, scales: Scales, smoothing_width: float = 0.0) -> None:
        transcription = Transcription(VariableIndex(index.process, index.mesh), scales, smoothing_width, split=False)
        instant = Instant(transcription)
        self._scales = scales
        self._names = instant.names
        self._instant = instant
        self._states = list(transcription.rates)
        self._rates = instant.functions([*transcription.rates.values()])
        free_under_lock(self, self._rates)

    def __call__(self, index: VariableIndex, vector: Array) -> tuple[Array, Array]:
        """The errors, and each element's boundary layer as a share of its length (0 if it has none)."""
        mesh, count = index.mesh, len(self._states)
        if not count:
            return np.zeros(mesh.elements), np.zeros(mesh.elements)
        # A radical that starts from nothing is not yet stiff at the element's start, so J is taken a little later.
        rates = self._at(self._rates.values, index, vector, 0.0)
        slopes = self._at(self._rates.jacobian, index, vector, mesh.nodes[1]).reshape(count, mesh.elements, -1)
        scale = np.array([self._scales.of[name] for name in self._states])
        spans = index.mesh_times.stretches() @ index.time_variables(vector) * mesh.lengths
        nodes = np.array([*index.states(vector).values()])[:, index.node[index.instants[:, : mesh.points + 1]]]
        residuals = np.nan_to_num((nodes @ differentiation(mesh.nodes)[0] - spans * rates).T / scale)
        stiffness = slopes[..., -count:].transpose(1, 0, 2) * spans[:, None, None] * scale / scale[:, None]
        damping = np.linalg.pinv(np.eye(count) - 0.2 * stiffness)
        once = damping @ residuals[..., None]
        twice = damping @ once
        rough, errors = (np.abs(each).max(axis=(1, 2)) / mesh.points**2 / 4 for each in (once, twice))
        # Where a second damping removes most of the residual, that comes from a fast mode which dies within the
        # element.
        fastest = np.maximum(-np.linalg.eigvals(stiffness).real.min(axis=1), 1e-9)
        has_layer = (errors < 0.2 * rough) & (fastest > 2 * PARAMS.layer_edges[-1])
        layers = np.where(has_layer, 1 / fastest, 0.0)
        return errors + self._straightening(index, vector), layers

    def _at(self, function: Any, index: VariableIndex, vector: Array, place: float) -> Array:
        mesh, duration = index.mesh, index.duration(vector)
        where = np.arange(mesh.elements), np.full(mesh.elements, place)
        known = index.values(vector, *where)
        times = duration * index.batch_shares(vector, mesh.edges[:-1] + place * mesh.lengths)
        values: dict[str, Any] = {
            **dict.fromkeys(self._names, 0.0),
            **known,
            **index.decisions(vector),
            **dict(zip(index.process.phase_ends, index.phase_edges(vector)[1:], strict=True)),
            "t": times,
        }
        columns = np.array([np.broadcast_to(values[name], mesh.elements) for name in self._names])
        values_there: Array = function(columns, self._instant.parameters(index.given(*where), mesh.elements)).full()
        return np.nan_to_num(values_there, posinf=0, neginf=0)

    def _straightening(self, index: VariableIndex, vector: Array) -> Array:
        """What is lost when a control's polynomial is clipped to its bounds and run in straight pieces."""
        mesh, places = index.mesh, np.linspace(0.01, 0.99, 11)
        element = np.repeat(np.arange(mesh.elements), len(places))
        place = np.tile(places, mesh.elements)
        lost = np.zeros(mesh.elements)
        for name, shape in index.shapes.items():
            if shape.kind == "polynomial":
                numbers = vector[index.slices[name]]
                profile = shape.profile(numbers, np.array, np.array)
                run = np.interp(mesh.edges[element] + place * mesh.lengths[element], profile.times, profile.values)
                gaps = np.abs(run - shape.values(numbers, element, place)).reshape(mesh.elements, -1)
                lost += gaps.mean(axis=1) * mesh.lengths / self._scales.of[name]
        return lost


def edges_for_replay(transcription: Transcription, vector: Array, simulated: Replay, ratio: float) -> Array:
    """New edges against all that a replay has found. `ratio` is how many times too far it is from the collocation."""
    index, mesh = transcription.index, transcription.index.mesh
    if mesh.fixed:
        return np.empty(0)
    for_path = np.empty(0)
    if ratio < BROKEN_DOWN:  # the limits that a far-off replay passes mean little
        for_path = edges_for_path(index, vector, simulated)
    if ratio <= 1:
        return for_path
    errors, layers = LocalErrors(index, transcription.scales, transcription.smoothing_width)(index, vector)
    allowed = _allowed_error(errors, ratio)
    if (error := simulated.error or 0.0) > PARAMS.state_error:  # one rough element must not hide the others
        allowed = min(allowed, max(PARAMS.state_error, error / PARAMS.most_gain))
    return np.append(for_path, edges_for_errors(mesh, errors, layers, allowed))


def edges_for_worst(transcription: Transcription, vector: Array, ratio: float) -> Array:
    """New edges that make the largest local errors this many times smaller."""
    index = transcription.index
    errors, layers = LocalErrors(index, transcription.scales, transcription.smoothing_width)(index, vector)
    return edges_for_errors(index.mesh, errors, layers, _allowed_error(errors, ratio))


def _allowed_error(errors: Array, ratio: float) -> float:
    """With a safety factor of two."""
    return float(errors.max() / min(2 * ratio, PARAMS.most_gain))


def edges_for_errors(mesh: Mesh, errors: Array, layers: Array, allowed: float) -> Array:
    """New edges that bring each element's error down to `allowed`, or a good step towards it."""
    order = mesh.points + 1
    pieces = np.ceil((errors / max(allowed, PARAMS.noise)) ** (1 / order))
    pieces = np.minimum(pieces, PARAMS.most_pieces)
    edges = [mesh.edges_splitting(np.where(layers > 0, 1, pieces))]
    for element in np.flatnonzero((pieces > 1) & (layers > 0)):
        places = np.array(PARAMS.layer_edges) * layers[element]
        edges.append(mesh.edges[element] + places * mesh.lengths[element])
    return np.concatenate(edges)


def edges_for_path(index: VariableIndex, vector: Array, simulated: Replay) -> Array:
    """New edges in the elements where a limit is passed between the points. The excess falls with length squared."""
    excess = excess_between_points(index, vector, simulated)
    is_over = excess > PARAMS.path_excess
    elements, _ = index.locate(vector, simulated.times[is_over] / simulated.recipe.duration)
    worst = np.zeros(index.mesh.elements)
    np.maximum.at(worst, elements, excess[is_over])
    pieces = np.ceil(np.sqrt(worst / PARAMS.path_excess))
    return index.mesh.edges_splitting(np.minimum(pieces, PARAMS.most_pieces_at_a_limit))


def excess_between_points(index: VariableIndex, vector: Array, simulated: Replay) -> Array:
    """At each time of a replay, relative: over a limit, over the NLP's peaks, or beyond a level that the mesh holds."""
    process, series, excess = index.process, simulated.series, simulated.path_excess
    if series is None or simulated.failure or not (process.peaks or index.mesh.sequence.held):
        return excess
    shares = simulated.times / simulated.recipe.duration
    for peak in process.peaks.values():
        values = series(call(WHEN, *peak.arguments[::-1]))
        # A time at which a control jumps counts from both sides.
        sides = index.batch_shares(vector, index.time) + np.where(index.column > 0, -1e-9, 1e-9)
        seen = np.interp(sides, shares, np.where(series(peak.arguments[1]), values, values.min())).max()
        above = np.where(series(peak.arguments[1]), values - seen, 0.0) / (np.abs(values).max() or 1.0)
        excess = np.maximum(excess, PARAMS.peak_weight * above)
    modes = index.mode[index.locate(vector, shares)[0]]
    for number, name in enumerate(index.mesh.sequence.held):
        function, levels, _ = process.discontinuities[name]
        pieces = np.array([mode.pieces[number] for mode in index.mesh.sequence.modes])[modes]
        ends, values = np.array([-np.inf, *levels, np.inf]), series(function)
        beyond = np.maximum(ends[pieces] - values, values - ends[pieces + 1]) / (series.size(function) or 1.0)
        excess = np.maximum(excess, np.nan_to_num(beyond, neginf=0.0))
    return excess


def with_finer_controls(transcription: Transcription, vector: Array, everywhere: bool) -> Mesh:
    """Halve the intervals beside which a free control changes, or all. Those where it rests on a bound are left."""
    index, mesh = transcription.index, transcription.index.mesh
    middles = (mesh.knots[:-1] + mesh.knots[1:]) / 2
    phases = mesh.phase_at(middles)
    values = index.values(vector, *mesh.locate(middles))
    changing = np.zeros(len(middles), dtype=bool)
    for name, shape in index.shapes.items():
        least = max(PARAMS.least_step * np.ptp(values[name]), PARAMS.noise_step * transcription.scales.of[name])
        steps = (np.abs(np.diff(values[name])) > least) & (np.diff(phases) == 0)
        changing |= shape.is_free_in(phases) & (everywhere | np.append(steps, False) | np.append(False, steps))
    return mesh.with_knots_halved(changing) if changing.any() else mesh
