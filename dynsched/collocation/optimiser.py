"""The best recipe of one process, on a mesh that is refined until the replay agrees."""

from collections import deque
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import chain, islice, tee

import numpy as np
from numpy.typing import ArrayLike

from dynsched.collocation import diagnosis, refinement
from dynsched.collocation.course import Course, Scales
from dynsched.collocation.guess import Guess, first_guesses, random_guesses
from dynsched.collocation.layout import Layout
from dynsched.collocation.mesh import Array, Mesh
from dynsched.collocation.model import BatchModel
from dynsched.collocation.programme import Aim, Optimum, Programme
from dynsched.collocation.statement import Statement
from dynsched.problems.processes import Process
from dynsched.problems.schedules import Recipe
from dynsched.solvers.run import Run, StoppedError
from dynsched.verification.replay import Replay, replay

__all__ = ["BatchModel", "Optimum", "RecipeOptimiser"]

LEAN_ELEMENTS, FIRST_ELEMENTS, MOST_ELEMENTS = 8, 20, 3000
MOST_ROUNDS, MOST_BREAKDOWNS, MOST_POLISHES, RESCUE_STARTS = 25, 4, 4, 5
SETTLED = 8e-5  # the relative gain from halving the controls' intervals, at which halving stops
MANY_KNOTS, SETTLED_WITH_MANY = 50, 3e-4  # a third of the last gain is typically left
WANDERED = 60  # iterations, after which a solve has left the valley of its start anyway
ROUNDINGS = (1e-1, 2e-2, 4e-3, 8e-4, 1.5e-4, 3e-5, 6e-6, 1e-6)


def _aim(weights: ArrayLike, low: ArrayLike | None, high: ArrayLike | None) -> Aim:
    def limits(given: ArrayLike | None, open_end: float) -> Array:
        values = np.array([None] * 4 if given is None else given, dtype=float)
        return np.where(np.isnan(values), open_end, values)

    return Aim(np.asarray(weights, dtype=float), limits(low, -np.inf), limits(high, np.inf))


class RecipeOptimiser:
    """Maximises `weights . [duration, amount, cost, impact]`. One instance serves one thread at a time.

    `lean` keeps the mesh as small as the accuracy allows, because a plant repeats it for every batch.
    Assign `run` to go on under another clock.
    """

    def __init__(self, process: Process, run: Run, lean: bool = True) -> None:
        self.process, self.run, self._lean = process, run, lean
        self._first_mesh = Mesh.first(process, run.options, LEAN_ELEMENTS if lean else FIRST_ELEMENTS)
        self._sharpness = 1  # an index into ROUNDINGS
        self._positive: set[str] = set()
        self._earlier: deque[tuple[Array, Optimum]] = deque(maxlen=64)
        self._failure: str | Aim = ""
        self.unfinished: str | None = None  # why the last settling stopped early

    @property
    def model(self) -> BatchModel:
        return self._programme.model

    @property
    def failure(self) -> str:
        """Why the last call gave None. Finding out may take another solve, so it waits until it is asked for."""
        if isinstance(self._failure, Aim):
            self._failure = diagnosis.explain(self._programme, self._failure, self.guesses)
        return self._failure

    def best(
        self,
        weights: ArrayLike,
        low: ArrayLike | None = None,
        high: ArrayLike | None = None,
        start: Optimum | None = None,
        starts: int = 1,
    ) -> Optimum | None:
        """The best recipe on the current mesh. An open end in `low` or `high` is infinite or None."""
        self._failure = diagnosis.broken_from_the_start(self.guesses) or ""
        if self._failure:
            return None
        try:
            return self._search(_aim(weights, low, high), start, starts)
        except StoppedError:
            self._failure = diagnosis.OUT_OF_TIME
            return None

    def settle(
        self, weights: ArrayLike, low: ArrayLike | None = None, high: ArrayLike | None = None, starts: int = 1
    ) -> Optimum | None:
        """The best recipe, with the mesh refined for it."""
        found = deque(self.rounds(weights, low, high, starts), maxlen=1)
        if found and self.unfinished and not self._replay(found[0].recipe).ok:
            self._failure = self.unfinished
            return None
        return found[0] if found else None

    def rounds(
        self, weights: ArrayLike, low: ArrayLike | None = None, high: ArrayLike | None = None, starts: int = 1
    ) -> Iterator[Optimum]:
        """The optimum on each mesh in turn."""
        self.unfinished = None
        try:
            found = self.best(weights, low, high, starts=starts)
            if found is None and isinstance(self._failure, Aim) and not self._earlier:
                found = self._rescue(self._failure)
            if found is not None:
                yield found
                yield from self._refine_for(_aim(weights, low, high), found)
        except StoppedError:
            self.unfinished = "time ran out before the mesh was fine enough. Raise the time limit."

    def refine(self, recipes: Iterable[Recipe]) -> bool:
        """Refine the mesh wherever the replay of these recipes disagrees or breaks a limit. True if it changed."""
        model, edges, apart = self.model, [np.empty(0)], False
        for recipe in recipes:
            if self.run.over or (model.mesh.fixed and not self._can_sharpen()):
                return False
            w, simulated = model.vector(recipe), self._replay(recipe)
            ratio = refinement.disagreement(model.statement, simulated, model.function(w)[1].full().ravel())
            edges.append(self._edges_for(w, simulated, ratio))
            apart |= ratio > 1 or not simulated.ok
        mesh = model.mesh.with_edges(np.concatenate(edges))
        if apart and self._can_sharpen():
            self._sharpness, mesh = self._sharpness + 1, model.mesh
        elif not model.mesh.elements < mesh.elements <= MOST_ELEMENTS:
            return False
        self._programme = self._build(mesh, model.scales, model.course(model.guess))
        return True

    @cached_property
    def guesses(self) -> list[Guess]:
        return first_guesses(self.process, self.run)

    @cached_property
    def _first_scales(self) -> Scales:
        sound = [guess.course for guess in self.guesses[1:] if not guess.simulated.failure]
        return Scales(self.process, [self.guesses[0].course, *sound])

    @cached_property
    def _programme(self) -> Programme:
        mesh, scales, course = self._first_mesh, self._first_scales, self.guesses[0].course
        if not mesh.fixed and not self.guesses[0].simulated.failure:
            local_errors = refinement.LocalErrors(Layout(self.process, mesh), scales)
            for _ in range(2):  # a mesh that cannot follow the guess would mislead the first solve
                layout = Layout(self.process, mesh)
                errors, layers = local_errors(layout, layout.pack(course))
                mesh = mesh.with_edges(refinement.edges_for_errors(mesh, errors, layers, refinement.ROUGH))
        return self._build(mesh, scales, course)

    def _build(self, mesh: Mesh, scales: Scales, guess: Course) -> Programme:
        statement = Statement(Layout(self.process, mesh), scales, ROUNDINGS[self._sharpness], positive=self._positive)
        return Programme(BatchModel(statement, guess, self.run, expand=self._lean), self.run)

    def _replay(self, recipe: Recipe) -> Replay:
        return replay(self.process, recipe, stop=lambda: self.run.over)

    def _can_sharpen(self) -> bool:
        return self.model.statement.rounded and self._sharpness + 1 < len(ROUNDINGS)

    def _search(self, aim: Aim, start: Optimum | None, starts: int) -> Optimum | None:
        programme = self._programme
        programme.run = self.run
        if start is None and self._earlier:
            heading = programme.direction(aim)
            start = min(reversed(self._earlier), key=lambda each: np.abs(each[0] - heading).sum())[1]
        best = self._from(start, aim) if start else None
        # Once the process has been solved, a failure most likely means that the limits asked for are out of reach.
        patience = max(starts, 1 if self._earlier else RESCUE_STARTS)
        guesses = self._starting_points()
        if best is not None:
            starts = patience = starts - 1
        for number, guess in enumerate(islice(guesses, patience), 1):
            w = self.model.follow(guess.course)
            found = programme.solve(aim, w, near=number > 1 and guess.almost_feasible and bool(self.process.decisions))
            if found is None and best is None and number == 1:
                found = self._through_rounder_corners(aim, w)
            if found and (best is None or _gain(aim, best, found) > 1e-7):
                best = found
            if self.run.over or (best and number >= starts):
                break
        if best is None:
            self._failure = aim
        else:
            self._earlier.append((programme.direction(aim), best))
        return best

    def _starting_points(self) -> Iterator[Guess]:
        """Those that were simulated for one aim are kept for the next."""
        self._starts, starts = tee(self._starts)
        return starts

    @cached_property
    def _starts(self) -> Iterator[Guess]:
        further = random_guesses(self.process, self.run)
        return chain(self.guesses[:1], islice(further, 4 if self.process.decisions else 0), self.guesses[1:], further)

    def _from(self, start: Optimum, aim: Aim) -> Optimum | None:
        programme, model = self._programme, self.model
        if start.model is model:
            return programme.solve(aim, start.vector, start.multipliers)
        carried = model.follow(start.model.course(start.vector))
        found = programme.solve(aim, carried, near=True)
        # A coarse mesh may have hidden a better valley, which a start with a large barrier can still reach.
        early = not self._lean and len(start.model.mesh.knots) < len(model.mesh.knots) < MANY_KNOTS
        if found is None or (early and programme.last and programme.last.iterations < WANDERED):
            afresh = programme.solve(aim, carried)
            found = afresh if afresh and (found is None or _gain(aim, found, afresh) > 1e-6) else found
        return found or self._through_rounder_corners(aim, carried)

    def _through_rounder_corners(self, aim: Aim, start: Array) -> Optimum | None:
        """Newton's method overshoots a sharp corner unless it starts very close."""
        model, found = self.model, None
        if not model.statement.rounded:
            return None
        for width in ROUNDINGS[: self._sharpness]:
            rounder = BatchModel(
                Statement(Layout(self.process, model.mesh), model.scales, width, positive=self._positive),
                model.course(start),
                self.run,
                False,
            )
            found = Programme(rounder, self.run).solve(aim, start, found.multipliers if found else None) or found
            start = found.vector if found else start
        return found and self._programme.solve(aim, start, found.multipliers)

    def _rescue(self, aim: Aim) -> Optimum | None:
        """Start from a recipe that only meets the conditions; failing that, give the controls more freedom."""
        coarse = self._programme
        nearest = diagnosis.nearest_miss(coarse, aim, self.model.guess)
        found = coarse.solve(aim, nearest[0], near=True) if nearest and not nearest[1] else None
        if found is None and not self.model.mesh.fixed and not self.run.over:
            mesh = self.model.mesh
            for _ in range(2):
                mesh = mesh.with_knots_halved(np.arange(len(mesh.knots) - 1))
            course = self.model.course(nearest[0] if nearest else self.model.guess)
            finer = self._build(mesh, self._first_scales, course)
            if found := finer.solve(aim, finer.model.guess):
                self._programme = finer
        if found:
            self._earlier.append((self._programme.direction(aim), found))
        return found

    def _refine_for(self, aim: Aim, found: Optimum) -> Iterator[Optimum]:
        settled, halvings, breakdowns, polishes, gain = self.model.mesh.fixed, 0, 0, 0, 0.0
        for _ in range(MOST_ROUNDS):
            coarse, model = self._programme, self.model
            if model.mesh.fixed and not model.statement.rounded and not self._badly_scaled(found):
                return
            simulated = self._replay(found.recipe)
            self.run.check()
            ratio = refinement.disagreement(model.statement, simulated, found.outcome)
            if settled and not model.mesh.fixed and _only_states_differ(found, simulated):
                polishes += 1
                if polishes > MOST_POLISHES:  # brief transients that touch neither the outcome nor a limit
                    return
            self._positive |= refinement.wrongly_negative(simulated)
            mesh, rescale = model.mesh, self._badly_scaled(found)
            if sharpen := self._can_sharpen() and (ratio > 1 or not simulated.ok or self._sharpness < 3):
                self._sharpness += 1
            if not sharpen or self._sharpness > 3:
                mesh = mesh.with_edges(self._edges_for(found.vector, simulated, ratio))
            agrees = mesh.elements == model.mesh.elements and not sharpen and not rescale
            follows_path = simulated.path_excess.max(initial=0.0) <= refinement.PATH_EXCESS
            needs_knots = not follows_path and any(c.sense == "==" for c in self.process.path_conditions())
            if (not settled and (agrees or not (self._lean or sharpen))) or (needs_knots and not mesh.fixed):
                finer = refinement.with_finer_controls(model.statement, model.unscaled(found.vector), not halvings)
                mesh = finer if needs_knots else finer.with_edges(mesh.edges)
                halvings += 1
                settled = len(mesh.knots) == len(model.mesh.knots)
            halved = len(mesh.knots) > len(model.mesh.knots)
            if agrees and not halved:
                self.unfinished = None if simulated.ok or mesh.fixed else _not_met("refining does not help", simulated)
                return
            breakdowns += simulated.failure is not None
            if mesh.elements > MOST_ELEMENTS or breakdowns > MOST_BREAKDOWNS:
                break
            course = model.course(found.vector)
            scales = Scales(self.process, [course], self._first_scales) if rescale or not self._lean else model.scales
            self._programme = self._build(mesh, scales, course)
            previous, latest = found, self._search(aim, found, 1)
            if latest is None:
                self._programme = coarse
                self.run.check()
                self.unfinished = _not_met(f"Ipopt found no optimum on {mesh.elements} elements", simulated)
                return
            found = latest
            if halved:
                # One halving may gain little by luck, so a large gain is taken to die away no faster than sixfold.
                gain = max(abs(_gain(aim, previous, found)), gain / 6)
                settled = gain <= (SETTLED_WITH_MANY if len(mesh.knots) > MANY_KNOTS else SETTLED)
                if settled and agrees and self._lean:
                    self._programme = coarse
                    self._earlier.pop()
                    return
            yield found
        self.unfinished = _not_met(f"the optimum is not settled on {self.model.mesh.elements} elements", simulated)

    def _badly_scaled(self, found: Optimum) -> bool:
        """The guess was far from the optimum in magnitude, so that Ipopt's tolerances meant too little or too much."""
        sizes = np.abs(found.outcome) / self.model.scales.outcome
        small = not self._lean and sizes[1] < 1e-3
        return self.model.scales is self._first_scales and bool(small or np.abs(found.vector).max() > 1e3)

    def _edges_for(self, w: Array, simulated: Replay, ratio: float) -> Array:
        model = self.model
        if model.mesh.fixed:
            return np.empty(0)
        edges = refinement.edges_for_path(model.mesh, simulated)
        if ratio <= 1:
            return edges
        local_errors = refinement.LocalErrors(model.layout, model.scales, model.statement.rounding)
        errors, layers = local_errors(model.layout, model.unscaled(w))
        allowed = errors.max() / min(2 * ratio, 300)
        if (simulated.error or 0.0) > refinement.STATE_ERROR:  # one rough element must not hide the others
            allowed = min(allowed, max(refinement.STATE_ERROR, (simulated.error or 0.0) / 300))
        return np.append(edges if ratio < 100 else [], refinement.edges_for_errors(model.mesh, errors, layers, allowed))


def _gain(aim: Aim, before: Optimum, after: Optimum) -> float:
    size = np.abs(aim.weights) @ np.maximum(np.abs(after.outcome), 1e-2 * after.model.scales.outcome)
    return float(aim.weights @ (after.outcome - before.outcome) / (size or 1.0))


def _only_states_differ(found: Optimum, simulated: Replay) -> bool:
    ratio = refinement.disagreement(found.model.statement, simulated, found.outcome, states=False)
    return simulated.ok and ratio <= 1 and simulated.path_excess.max() <= refinement.PATH_EXCESS


def _not_met(cause: str, simulated: Replay) -> str:
    if simulated.ok:
        return f"mesh refinement stopped because {cause}. A finer mesh may give a slightly better recipe."
    remedy = "Check that part of the model, or bound the states and controls that drive it."
    return f"mesh refinement stopped because {cause}. In the replay, {'; '.join(simulated.violations[:3])}. {remedy}"
