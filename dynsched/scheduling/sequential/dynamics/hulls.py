"""The recipe hulls of a plant's processes, and how the plant's models sharpen them."""

from collections import defaultdict

import numpy as np

from dynsched.collocation.mesh import Array
from dynsched.problems.stages import Step
from dynsched.recipes import sharpening
from dynsched.recipes.hull import AMOUNT, DURATION, Hull
from dynsched.recipes.reactor import FIRST_STARTS, Reactor
from dynsched.scheduling.sequential.layout import Layout, Lot, gives_amount
from dynsched.solvers.linear import LinearModel, Solution
from dynsched.solvers.run import Run


def what_matters(layout: Layout, lot: Lot, step: Step) -> list[int]:
    """The positions in a recipe's outcome, besides the duration, on which an objective or the demand depends."""
    assert step.process is not None
    product, measures = layout.plant.products[lot.product], layout.watched
    wanted = (
        gives_amount(step) and bool("amount" in measures or product.demand or ("profit" in measures and product.price)),
        step.process.cost is not None and "profit" in measures,
        step.process.impact is not None and "impact" in measures,
    )
    return [position for position, matters in enumerate(wanted, 1) if matters]


def own_prices(layout: Layout, lot: Lot, matter: list[int]) -> Array:
    """What a recipe is worth to its product, before the schedule has put a price on time."""
    money, impact = float("profit" in layout.measures), float("impact" in layout.measures)
    prices = np.array([0.0, money * layout.plant.products[lot.product].price, -money, -impact])
    prices *= np.isin(np.arange(4), matter)
    if not prices.any():
        prices[AMOUNT if AMOUNT in matter else DURATION] = 1.0 if AMOUNT in matter else -1.0
    return prices


class PlantHulls:
    """Gives every step that runs a process a hull as its menu. Steps with the same process have the same hull."""

    def __init__(self, layout: Layout, run: Run) -> None:
        self.layout, self.run = layout, run
        self.of: dict[Step, Hull] = {}
        self.headroom = 0.0  # what finer controls could add to the linear objective, as measured on the meshes
        users: dict[str, list[tuple[Lot, Step]]] = defaultdict(list)
        for lot in layout.lots:
            for step in lot.steps():
                if step.process is not None and step not in layout.menus and step not in lot.own_menus:
                    users[step.process.model_dump_json()].append((lot, step))
        self.hulls = [self._first_recipe(group) for group in users.values()]

    def _first_recipe(self, users: list[tuple[Lot, Step]]) -> Hull:
        layout, (lot, step) = self.layout, users[0]
        matter = sorted({position for user in users for position in what_matters(layout, *user)})
        reactor, prices = Reactor.of(step, lot.product, layout.horizon, self.run), own_prices(layout, lot, matter)
        hull = Hull(reactor.optimiser, matter, reactor.longest)
        hull.usual = reactor.settle(prices)
        hull.add(hull.usual)
        if prices[matter].any():
            hull.probe(prices)
        for _, step in users:
            layout.menus[step] = self.of[step] = hull
        return hull

    def enclose(self) -> None:
        for hull in self.hulls:
            sharpening.enclose(hull, hull.parts[0], self.run.options.starts or 1)
            self.run.check()

    @property
    def revisions(self) -> int:
        return sum(hull.revisions for hull in self.hulls)

    @property
    def size(self) -> int:
        return sum(hull.size for hull in self.hulls)

    def runs(self, model: LinearModel, solution: Solution) -> float:
        return sum(runs for hull in self.hulls for _, runs, *_ in hull.priced_uses(model, solution))

    def sharpen(self, model: LinearModel, solution: Solution, tolerance: float) -> bool:
        return any([sharpening.sharpen(hull, model, solution, tolerance) for hull in self.hulls])  # noqa: C419  (all must run)

    def split_where_hollow(self, model: LinearModel, solution: Solution, tolerance: float) -> bool:
        return any([sharpening.split_where_hollow(hull, model, solution, tolerance) for hull in self.hulls])  # noqa: C419

    def centre_on(self, model: LinearModel, solution: Solution, tolerance: float) -> None:
        """Suit each mesh and each hull to the prices at which the plant, as a whole, wants its process to run."""
        for hull in self.hulls:
            if uses := hull.priced_uses(model, solution):
                part, _, _, prices = max(uses, key=lambda use: use[1])
                if not prices[hull.matter].any():
                    continue
                coarse = hull.optimiser.model
                starts = self.run.options.starts or FIRST_STARTS
                if found := hull.optimiser.settle(prices, part.low, part.high, starts, within=1.5 * tolerance):
                    self.headroom += hull.optimiser.headroom * sum(use[1] for use in uses)
                    hull.add(found)
                    hull.usual = found
                if hull.optimiser.model is not coarse:
                    sharpening.reprobe(hull)
                sharpening.fan(hull, prices, 10 * tolerance, part)
            self.run.check()
