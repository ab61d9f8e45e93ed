"""Meshes whose edges are tied to the plant's events, so that the loads of batches add up point by point."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dynsched.collocation.alignment import aligned_mesh
from dynsched.collocation.crossings import crossings_of, may_cross
from dynsched.collocation.mesh import Anchor, Mesh
from dynsched.collocation.mesh_times import MeshTimes
from dynsched.collocation.model import BatchModel
from dynsched.collocation.modes import has_modes
from dynsched.collocation.trajectory import Scales, Trajectory, trajectory_of
from dynsched.collocation.transcription import Transcription
from dynsched.collocation.variable_index import VariableIndex
from dynsched.problems.arrays import Array
from dynsched.problems.expressions import Condition
from dynsched.problems.flat import FlatAlgebraic, FlatProcess, Load
from dynsched.problems.schedules import Profile, Recipe
from dynsched.solvers.run import Run
from dynsched.verification.integration import Accuracy
from dynsched.verification.replay import Replay, replay

ELEMENTS = 18  # of one batch, unless its process has needed more
SLIVER = 1e-7  # of the duration
SAMPLES = 200  # of a load, for the density of the elements
SWING = 0.5  # a load that changes by its own size asks for as many elements as this share of the duration
SPREADING = 0.1  # the share of the mesh between two own anchors that the tied ones divide evenly, as they may coincide


class OwnMesh(NamedTuple):
    """The anchors that a batch has by itself, for its phases, events, switches and moves, and their `times`."""

    mesh: Mesh
    times: Array
    guess: Trajectory
    edges: Array  # shares of the duration, as dense as its elements should be


class LoadedProcess:
    """A process whose loads on these resources are variables at every instant.

    Its controls are a ramp over each element: steps would leave saw teeth under a limit.
    `like` is a model on which `recipes` have been found. It gives the smoothing, and the density of the elements.
    """

    def __init__(
        self, process: FlatProcess, resources: Collection[str], like: BatchModel, recipes: Sequence[Recipe]
    ) -> None:
        self.written = process
        self.variables = {name: f"load of {name}" for name in process.loads if name in resources}
        algebraics, loads = dict(process.algebraics), dict(process.loads)
        for name, variable in self.variables.items():
            algebraics[variable] = FlatAlgebraic(condition=Condition(variable, variable, "==", loads[name].rate))
            loads[name] = Load(variable, loads[name].total)
        self.process = replace(process, algebraics=algebraics, loads=loads)
        # An equation along the path holds at the elements' ends alone, which would leave a jump free.
        self._may_jump = all(condition.sense != "==" for condition in process.path)
        self._edges = like.mesh.edges
        self._elements = max(like.mesh.elements, ELEMENTS)
        in_an_element = 3 * len(process.integrated) + 2 * len(process.controls) + 4 * len(self.variables)
        self.size = self._elements * in_an_element  # about the variables of one batch
        self._like = like.transcription
        self._scales = Scales(self.process, [self.trajectory(recipe) for recipe in recipes])

    def trajectory(self, recipe: Recipe, simulated: Replay | None = None) -> Trajectory:
        plain = trajectory_of(self.written, recipe, simulated)

        def at(shares: Array) -> dict[str, Array]:
            series = plain.series(self.written, shares)
            loads = {variable: series(self.written.loads[name].rate) for name, variable in self.variables.items()}
            return plain.at(shares) | loads

        return replace(plain, at=at)

    def own_mesh(self, recipe: Recipe, run: Run, elements: int = 1) -> OwnMesh:
        process = self.written
        mesh = replace(
            Mesh.first(process, run.options.replace(elements=None), elements), shape="linear", may_jump=self._may_jump
        )
        simulated = (
            replay(process, recipe, accuracy=Accuracy.ROUGH) if has_modes(process) or may_cross(process) else None
        )
        crossings = crossings_of(simulated) if simulated and may_cross(process) else []
        mesh = aligned_mesh(mesh, simulated or Replay(process, recipe), crossings, anchors_all=True)
        guess = self.trajectory(recipe, simulated)
        breakpoints = guess.breakpoints() if has_modes(process) else {}
        times = MeshTimes(mesh).values_for(guess.phase_edges, crossings, breakpoints)[1:]
        return OwnMesh(mesh, times, guess, self._edges_for(guess))

    def _edges_for(self, guess: Trajectory) -> Array:
        """As many as the process has needed. Some of them go where the loads change fast, as they do at the start."""
        shares = np.linspace(0, 1, SAMPLES)
        loads = guess.at(shares)
        change = sum(np.abs(np.diff(loads[each])) / self._scales.of[each] for each in self.variables.values())
        counts = np.interp(shares, self._edges, np.linspace(0, 1, len(self._edges)))
        counts[1:] += SWING * np.cumsum(np.nan_to_num(change))
        return np.asarray(np.interp(np.linspace(0, counts[-1], self._elements + 1), counts, shares))

    def model(self, mesh: Mesh, guess: Trajectory, run: Run) -> BatchModel:
        index = VariableIndex(self.process, mesh)
        transcription = Transcription(index, self._scales, self._like.smoothing_width, positive=self._like.positive)
        return BatchModel(transcription, guess, run)


def tied_mesh(own: OwnMesh, tied_times: Sequence[float | None], places: Sequence[Array]) -> Mesh:
    """The mesh with an anchor for each entry of `tied_times`, where None stands for the next of its own.

    `places` has, for each segment between the anchors, the shares of it at which its elements begin.
    """
    firm = [-1, *(number for number, time in enumerate(tied_times) if time is None), len(tied_times)]
    shares = [0.0, *(anchor.share for anchor in own.mesh.anchors), 1.0]
    times = [0.0, *own.times, own.guess.duration]
    anchors: list[Anchor] = []
    for number, (before, after) in enumerate(pairwise(firm)):
        between = np.array(tied_times[before + 1 : after], dtype=float)
        length = times[number + 1] - times[number]
        by_time = np.maximum.accumulate(np.clip((between - times[number]) / (length or 1.0), 0.0, 1.0))
        evenly = np.linspace(0, 1, len(between) + 2)[1:-1]
        spread = shares[number] + (shares[number + 1] - shares[number]) * (by_time + SPREADING * (evenly - by_time))
        anchors += [Anchor(share, tied_at=time) for share, time in zip(spread.tolist(), between.tolist(), strict=True)]
        anchors += own.mesh.anchors[number : number + 1]
    points = [0.0, *(anchor.share for anchor in anchors), 1.0]
    segments = [start + (end - start) * each for (start, end), each in zip(pairwise(points), places, strict=True)]
    edges = np.append(np.concatenate(segments), 1.0)
    return replace(own.mesh, edges=edges, knots=edges, anchors=tuple(anchors))


def without_slivers(recipe: Recipe) -> Recipe:
    """Without the pieces of its profiles that belong to segments of no length."""
    shortest = SLIVER * recipe.duration
    return recipe.model_copy(update={"controls": {n: _lasting(each, shortest) for n, each in recipe.controls.items()}})


def _lasting(profile: Profile, shortest: float) -> Profile:
    times, values = np.array(profile.times), np.array(profile.values)
    is_long = np.diff(times) > shortest
    starts = np.append(0.0, times[1:][is_long][:-1])
    if profile.interpolation == "constant":
        return profile.model_copy(update={"times": [*starts.tolist(), times[-1]], "values": values[is_long].tolist()})
    pairs: Array = np.column_stack([starts, np.append(starts[1:], times[-1])]).ravel()
    ends: Array = np.column_stack([values[:-1][is_long], values[1:][is_long]]).ravel()
    is_new = np.append(True, (np.diff(pairs) > 0) | (np.diff(ends) != 0))
    return profile.model_copy(update={"times": pairs[is_new].tolist(), "values": ends[is_new].tolist()})
