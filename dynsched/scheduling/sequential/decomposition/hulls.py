"""The recipe hulls of a plant's processes, and the separation of cuts for the plant's master problems."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from dynsched.collocation.batch_nlp import Optimum
from dynsched.collocation.multistart import MultistartParams
from dynsched.problems.arrays import Array
from dynsched.problems.stages import Step
from dynsched.recipes import separation
from dynsched.recipes.column_generation import ColumnGeneration
from dynsched.recipes.outer_approximation import HullPart, RecipeHull
from dynsched.scheduling.common.incumbent import Incumbent
from dynsched.scheduling.sequential.decomposition.tables import PlantTables
from dynsched.solvers.milp.model import LinearModel, Solution
from dynsched.solvers.run import Run


class NoHullError(Exception):
    """A process's single-batch problem has failed at prices at which it had been solved. Nothing can be proven."""


class PlantHulls:
    """The outer approximations: a hull for each recipe table. They serve one thread."""

    def __init__(self, tables: PlantTables, incumbent: Incumbent, run: Run) -> None:
        self.instance = tables.instance
        self.run = run
        self.tables = tables
        self._incumbent = incumbent
        self.of: dict[Step, RecipeHull] = {}
        self._columns: dict[RecipeHull, ColumnGeneration] = {}
        # What finer controls could add to the linear objective, as measured on the meshes.
        self.headroom = math.inf if tables.users else 0.0

    @property
    def hulls(self) -> list[RecipeHull]:
        return list(self._columns)

    def _hull_for(self, columns: ColumnGeneration) -> RecipeHull:
        users = self.tables.users[columns]
        if users[0][1] not in self.of:
            optimiser = columns.table.optimiser_for_cuts()
            optimiser.run = self.run
            optimiser.search.relaxes_levels = True  # a search over the values may stop early, and prove nothing
            hull = RecipeHull(optimiser, columns.relevant, columns.table.longest)
            hull.amount_has_drawbacks = any(step.follows_amount for group, _ in users for step in group.steps())
            self._columns[hull] = columns
            self.of |= {step: hull for _, step in users}
            self.admit_witnesses()
        return self.of[users[0][1]]

    def cut_once(self, priced: Mapping[ColumnGeneration, tuple[Array, float]], tolerance: float) -> Iterator[None]:
        """The quickest way to a bound: one cut for each process, at about the right prices and for so many runs."""
        headroom = 0.0
        for columns, (prices, runs) in priced.items():
            hull = self._hull_for(columns)
            with self._incumbent.working_on(f"bounding the recipes of {columns.table.label}"):
                hull.usual, each = self._refine(hull, hull.parts[0], prices, tolerance, starts=1)
            if hull.usual is None:
                raise NoHullError(f"{columns.table.label}: {hull.optimiser.failure}")
            hull.add_cut(prices, hull.usual)
            headroom += each * runs
            yield
        self.headroom = headroom
        self.instance.recipe_models.update(self.of)

    def enclose(self) -> Iterator[None]:
        """Give every step that runs a process a hull as its recipe model, with cuts all round."""
        for columns in self.tables.users:
            hull = self._hull_for(columns)
            with self._incumbent.working_on(f"bounding the recipes of {columns.table.label}"):
                found = hull.optimiser.best(columns.prices, hull.parts[0].low, hull.parts[0].high)
                self.run.check()
                if (usual := hull.usual or found) is None:
                    raise NoHullError(f"{columns.table.label}: {hull.optimiser.failure}")
                hull.usual = usual
                if found is not None:
                    hull.add_cut(columns.prices, found)
                else:
                    hull.add(usual)
                if not separation.refine_for_the_shortest(hull, self._incumbent.gap):
                    self._incumbent.doubt_the_mesh_of(columns.table.label)
                separation.enclose(hull, hull.parts[0], self.run.options.starts or 1)
            self.run.check()
            yield
        self.instance.recipe_models.update(self.of)

    def _refine(
        self, hull: RecipeHull, part: HullPart, prices: Array, tolerance: float, starts: int
    ) -> tuple[Optimum | None, float]:
        """The best recipe on a mesh that suits the tolerance, and what finer controls could add to it."""
        columns, optimiser = self._columns[hull], hull.optimiser
        outcomes = columns.outcomes()
        size = float(np.abs(prices * outcomes[np.argmax(outcomes @ prices)]).sum()) or 1.0
        found = optimiser.refine_for(prices, part.low, part.high, self.run.options.starts or starts, tolerance / size)
        self.run.check()
        if math.isfinite(optimiser.headroom):
            return found, optimiser.headroom
        self._incumbent.doubt_the_mesh_of(columns.table.label)
        return found, 0.0

    def admit_witnesses(self) -> float:
        """Relax every cut that a verified recipe violates. Gives the largest violation, relative."""
        return max([hull.add_table_outcomes(each.outcomes()) for hull, each in self._columns.items()], default=0.0)

    @property
    def has_free_controls(self) -> bool:
        """Then no mesh holds every recipe."""
        controls = (control for hull in self.hulls for control in hull.optimiser.process.controls.values())
        return any(control.moves is None and control.low < control.high for control in controls)

    @property
    def revisions(self) -> int:
        return sum(hull.revisions for hull in self.hulls)

    @property
    def size(self) -> int:
        return sum(hull.size for hull in self.hulls)

    def runs(self, model: LinearModel, solution: Solution) -> float:
        return sum(runs for hull in self.hulls for _, runs, *_ in hull.priced_uses(model, solution))

    def separate(self, model: LinearModel, solution: Solution, tolerance: float) -> bool:
        return any([separation.separate(hull, model, solution, tolerance) for hull in self.hulls])  # noqa: C419  (all must run)

    def split_where_non_convex(self, model: LinearModel, solution: Solution, tolerance: float) -> bool:
        return any([separation.split_where_non_convex(hull, model, solution, tolerance) for hull in self.hulls])  # noqa: C419

    def centre_on(self, model: LinearModel, solution: Solution, tolerance: float) -> Iterator[None]:
        """Suit each mesh and each hull to the prices at which the plant, as a whole, wants its process to run."""
        headroom = 0.0
        for hull, columns in self._columns.items():
            if not (uses := hull.priced_uses(model, solution)):
                continue
            part, _, _, prices = max(uses, key=lambda use: use[1])
            if not prices[hull.relevant].any():
                continue
            with self._incumbent.working_on(f"refining the mesh of {columns.table.label}"):
                coarse = hull.optimiser.model
                found, each = self._refine(hull, part, prices, tolerance, MultistartParams.starts)
                headroom += each * sum(use[1] for use in uses)
                if found is not None:
                    hull.add(found)
                    hull.usual = found
                if hull.optimiser.model is not coarse:
                    separation.recheck_cuts(hull)
                separation.cut_across_durations(hull, prices, 10 * tolerance, part)
            self.run.check()
            yield
        self.headroom = headroom
