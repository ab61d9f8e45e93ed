"""One batch on one mesh, as a scaled block of an NLP."""

from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from dynsched.collocation.allowed_values import AllowedValues
from dynsched.collocation.backends.casadi_backend import transcribe
from dynsched.collocation.mode_limits import PathLimit
from dynsched.collocation.steps import Steps
from dynsched.collocation.trajectory import Trajectory, trajectory_of
from dynsched.collocation.transcription import Transcription
from dynsched.problems.arrays import Array
from dynsched.problems.schedules import Recipe
from dynsched.solvers.nlp.symbolic import builds_expressions, free_under_lock
from dynsched.solvers.run import Run

AT_ZERO = 1e-5  # of a state's scale


class BatchModel:
    """The variables w, their bounds, and the constraints g with their derivatives. Both back ends have the same w.

    The vector w is the variables in the user's units, divided by `scale`. `limit_rows` gives the rows of g that state
    each of the user's conditions, and `keeps_sequence` marks those that only keep the mode sequence. `defines_states`
    marks the collocation equations, the jumps and the algebraic equations.

    Under Pyomo, `expand` writes out every scalar operation: its derivatives are slow to build, and quick to evaluate.
    """

    @builds_expressions
    def __init__(self, transcription: Transcription, guess: Trajectory, run: Run, expand: bool = True) -> None:
        self.transcription = transcription
        self.index = transcription.index
        self.scales = transcription.scales
        self.coordinates = transcription.coordinates
        self.process = self.index.process
        self.mesh = self.index.mesh
        self.scale = self.index.spread(transcription.magnitudes)
        self.lower, self.upper = (bound / self.scale for bound in transcription.bounds())
        self.steps = Steps(self.index, self.scale)
        self.levels = AllowedValues(self.index, self.scale)
        self.guess = self.follow(guess)
        if run.options.backend == "pyomo":
            from dynsched.collocation.backends.pyomo_backend import transcribe_with_pyomo

            blocks, self.derivatives = transcribe_with_pyomo(transcription, self.scale, run, expand)
        else:
            blocks, self.derivatives = transcribe(transcription, self.scale)
        sizes = [block.size for block in blocks]
        self.g_lower = np.repeat([block.low for block in blocks], sizes)
        self.g_upper = np.repeat([block.high for block in blocks], sizes)
        self.limit_rows: list[tuple[PathLimit, slice]] = []
        self.keeps_sequence = np.repeat([bool(block.limit and block.limit.keeps_sequence) for block in blocks], sizes)
        self.keeps_sequence = self.keeps_sequence.astype(bool)
        self.defines_states = np.repeat([not block.limit and block.low == block.high for block in blocks], sizes)
        self._peak_rows: dict[str, slice] = {}
        for block, end in zip(blocks, np.cumsum(sizes).tolist(), strict=True):
            for name, limit in transcription.peak_limits.items():
                if block.limit is limit:
                    self._peak_rows[name] = slice(end - block.size, end)
            if block.limit and block.limit.condition and block.size:
                self.limit_rows.append((block.limit, slice(end - block.size, end)))
        self._function: Any = None
        free_under_lock(self, self.derivatives)

    @property  # cached_property has a lock of its own in Python 3.11, which could deadlock with that of expressions
    @builds_expressions
    def function(self) -> Any:
        """CasADi's function from w to g and to the outcome in the user's units."""
        if self._function is None:
            w = ca.MX.sym("w", self.index.size)
            height = len(self.g_lower)
            g, outcome = ca.vertsplit(self.derivatives.rows(w), [0, height, height + len(self.coordinates)])
            self._function = ca.Function("batch", [w], [g, outcome * self.scales.outcome], ["w"], ["g", "outcome"])
            free_under_lock(self, self._function)
        return self._function

    def outcome(self, w: Array) -> Array:
        """In the user's units."""
        values: Array = self.derivatives.outcome(self.with_tight_peaks(w)).full().ravel() * self.scales.outcome
        return values

    def with_tight_peaks(self, w: Array) -> Array:
        """A peak that has no price may lie anywhere above its expression."""
        if not self._peak_rows:
            return w
        tight, rows = np.array(w, dtype=float), self.derivatives.rows(w).full().ravel()
        for name, where in self._peak_rows.items():
            tight[self.index.slices[name]] += rows[where].max()
        return tight

    def bounds_at_levels(self, w: Array) -> tuple[Array, Array]:
        """Those on the variables, with each control that has `values` fixed at the nearest to w."""
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[self.levels.places] = upper[self.levels.places] = self.levels.nearest(w)
        return lower, upper

    def unscaled(self, w: ArrayLike) -> Array:
        vector: Array = np.asarray(w, dtype=float).ravel() * self.scale
        return vector

    def recipe(self, w: ArrayLike, duration: float | None = None) -> Recipe:
        """A state that stays at zero holds only Ipopt's rounding, which no replay could match, so it is left out."""
        recipe = self.index.recipe(self.unscaled(w), duration)
        if (collocated := recipe.collocation) is None:
            return recipe
        states = collocated.states
        moving = {name: x for name, x in states.items() if max(map(abs, x)) > AT_ZERO * self.scales.of[name]}
        if len(moving) == len(states):
            return recipe
        return recipe.replace(collocation=collocated.replace(states=moving))

    def trajectory(self, w: ArrayLike) -> Trajectory:
        return self.index.trajectory(self.unscaled(w))

    def vector(self, recipe: Recipe) -> Array:
        """The w of any recipe of this process, interpolated onto this mesh."""
        return self.follow(trajectory_of(self.process, recipe))

    def follow(self, trajectory: Trajectory) -> Array:
        """The w of a trajectory, interpolated onto this mesh."""
        return self.transcription.pack(trajectory) / self.scale
