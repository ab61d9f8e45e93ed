"""The screening of batches whose controls move once, for a process with regimes that pay only one after the other."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from dynsched.collocation.screening import Screening
from dynsched.collocation.steady import at_level
from dynsched.problems.arrays import Array
from dynsched.problems.flat import FlatProcess
from dynsched.problems.schedules import Profile, Recipe
from dynsched.solvers.run import Run
from dynsched.verification.integration import Accuracy
from dynsched.verification.replay import Replay, replay

MOVE_LEVELS = (0.5, 0.35, 0.7)  # of the move's time, in the batches that go from one end of the ranges to the other


class OneMoveScreening(Screening):
    """A setting has further levels after those before the move: those after it, and that of the move's time.

    Its batches are only starts. Their move is not on the mesh, and may be at no time that `moves` allows.
    """

    def __init__(
        self, process: FlatProcess, sizes: dict[str, float], typical_duration: float, moving: list[str]
    ) -> None:
        super().__init__(process, sizes, typical_duration)
        self.moving = moving

    @property
    def _ranges(self) -> int:
        return super()._ranges + len(self.moving) + 1

    def _candidates(self) -> Iterator[Array]:
        first = [list(self._free).index(name) for name in self.moving]
        for time, end in product(MOVE_LEVELS, (0.0, 1.0)):
            levels = np.full(self._ranges, 0.5)
            levels[first] = end
            levels[self._after_the_move] = np.append(np.full(len(first), 1 - end), time)
            yield levels
        yield from super()._candidates()

    @property
    def _after_the_move(self) -> slice:
        return slice(len(self._free), len(self._free) + len(self.moving) + 1)

    def _simulate(self, levels: Array, duration: float, run: Run) -> Replay:
        process, values = self._process, self._values(levels)
        *later, time = levels[self._after_the_move].tolist()
        move = time**2 * (duration if self._samples_duration else self._longest)  # short batches need early moves
        controls = {name: Profile(times=[0, duration], values=[values[name]]) for name in process.controls}
        for name, level in zip(self.moving, later, strict=True):
            if 0 < move < duration:
                second = at_level(process.controls[name], level, self._sizes[name])
                controls[name] = Profile(times=[0, move, duration], values=[values[name], second])
        decisions = {name: values[name] for name in process.decisions}
        recipe = Recipe(duration=duration, decisions=decisions, controls=controls)
        return replay(process, recipe, stop=lambda: run.over, accuracy=Accuracy.ROUGH)
