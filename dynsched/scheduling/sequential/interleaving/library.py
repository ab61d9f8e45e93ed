"""The verified recipes from which tasks choose: quick and slow ones, under high and low caps on their loads."""

import math
import threading
from collections import defaultdict, deque
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from random import Random
from typing import NamedTuple

import numpy as np

from dynsched.collocation.outcome import AMOUNT, DURATION, STANDARD, Better, Coordinate, Outcome, with_coordinates
from dynsched.collocation.refinement.backoff import BackOffParams
from dynsched.collocation.tied_meshes import LoadedProcess
from dynsched.problems.arrays import Array
from dynsched.problems.expressions import PEAK, call
from dynsched.problems.flat import FlatProcess
from dynsched.problems.stages import Step
from dynsched.recipes.recipe_models import RecipeChoice
from dynsched.recipes.table import RecipeTable
from dynsched.recipes.verified import NoRecipeError, VerifiedRecipe
from dynsched.scheduling.sequential.core.groups import BatchGroup
from dynsched.scheduling.sequential.core.instance import Instance
from dynsched.scheduling.sequential.core.schedule import Schedule, tasks_of
from dynsched.scheduling.sequential.core.steps import discharge
from dynsched.scheduling.sequential.processes.prices import own_prices, relevant_coordinates
from dynsched.solvers.background import in_parallel
from dynsched.solvers.run import Run


@dataclass(frozen=True)
class LibraryParams:
    alike: float = 2e-3
    """Of each coordinate's size. A recipe this near to another adds nothing."""
    back_off: BackOffParams = BackOffParams(outcome_error=2e-2, state_error=0.1, expensive_margin=3e-2)  # noqa: RUF009
    """Margins stand in for new elements where they can. The NLP gives the recipes of a schedule their accuracy."""
    most_tailored: int = 60
    """Recipes from the NLP that a process keeps. Each suits one place in one schedule, so the oldest go."""
    time_prices: tuple[float, float] = (0.03, 1.0)
    """The range from which they are drawn, as multiples of the most that a recipe earns in an hour."""
    shortest_time_price: float = 20.0
    """The same for the shortest recipe."""
    amount_prices: tuple[float, float] = (0.25, 4.0)
    """The same for the amount, as multiples of its price, where a demand may raise or lower its worth."""
    known_price_spread: float = 0.15
    """The power of that multiple, once a schedule has priced the amount."""
    hurry: float = 0.7
    """Of the duration that earns most in an hour. One more batch may be worth more than time is on average."""
    timed: float = 0.8
    """The share of the requests that limit the duration. Prices of time alone give few durations between the ends."""
    shortest_share: float = 0.1
    """Of the longest duration: the least that such a request asks for."""
    duration_spread: float = 0.25
    """Of the logarithm, around the durations of the best schedule."""
    least_time_price: float = 0.1
    """Of a recipe's turnover in an hour, where it earns nothing."""
    most_shares: int = 6
    """Of a limit, among which the caps are planned."""


PARAMS = LibraryParams()


class _CappedRequest(NamedTuple):
    prices: Array
    share: float  # of the caps
    longest: float = math.inf


def caps_matter(instance: Instance, resource: str) -> bool:
    """Whether the summed load is limited, or its peak is charged for."""
    utility = instance.utilities[resource]
    return utility.is_limited or (instance.pays_bills and utility.peak_price > 0)


class ProcessRecipes:
    """Those of one process with its parameters. The `users` run it."""

    def __init__(self, instance: Instance, users: list[tuple[BatchGroup, Step]], run: Run) -> None:
        group, step = users[0]
        assert step.process is not None
        self.process = step.process
        self.users = users
        self.surveyed: list[VerifiedRecipe] = []
        self.tailored: deque[VerifiedRecipe] = deque(maxlen=PARAMS.most_tailored)
        self._instance = instance
        self._capped = [name for name in self.process.loads if caps_matter(instance, name)]
        label = f'process "{step.process_name}" as {group.product} runs it on {step.unit}'
        self.table = RecipeTable(
            _with_loads_as_coordinates(self.process, self._capped),
            label,
            instance.horizon,
            run,
            back_off=PARAMS.back_off,
        )
        self._coordinates = self.table.coordinates
        relevant = sorted({position for user in users for position in relevant_coordinates(instance, *user)})
        self._own_prices = own_prices(instance, group, relevant, self._coordinates)
        is_asked = instance.plant.products[group.product].demand is not None or instance.needs_amount(group.product)
        self._has_demand = AMOUNT in relevant and is_asked
        self._idle = step.setup + step.load + discharge(step)
        self._is_paid = instance.pays_bills and any(instance.utilities[each].has_price for each in self.process.loads)
        if self._is_paid and not relevant:  # the bill is all that counts
            self._own_prices[:] = 0.0
        self._random = Random(f"{run.options.seed} {label}")
        self._too_low = 0.0  # the highest share of the caps for which no recipe was found
        self._requests = self._survey()
        self._surveying = threading.Lock()
        self.requests = 0
        self.amount_price: float | None = None  # what the best schedule would pay for more
        self.used_durations: list[float] = []  # in that schedule
        self.size = 1  # the variables of its first batch NLP

    @property
    def recipes(self) -> list[VerifiedRecipe]:
        return [*self.surveyed, *self.tailored]

    def add_first(self) -> None:
        """It keeps within the highest limits, by itself."""
        if not self._add(self._prices(), 1.0):
            raise NoRecipeError(self._why_there_is_none(), self.process, self.table.is_faulty)
        self._first_model = self.table.model
        self.size = self.table.variables
        self.loaded = self.with_load_variables(self._capped)

    def _why_there_is_none(self) -> str:
        table, limits = self.table, {name: cap for name, cap in self._limits().items() if cap < math.inf}
        text = f"No recipe was found for {table.label}: {table.failure}"
        lowest = (
            table.add_best({f"peak of {name}": -1 / (cap or 1.0) for name, cap in limits.items()}) if limits else None
        )
        for name, cap in limits.items() if lowest else ():
            if lowest and (peak := lowest.outcome.named(f"peak of {name}")) > cap:
                cause = f"the lowest peak that was found for it is {peak:.4g} of {name}, and only {cap:g} is there"
                return f"No recipe was found for {table.label}: {cause}. Raise the limit, or allow a longer duration."
        return text

    def with_load_variables(self, resources: Collection[str]) -> LoadedProcess:
        recipes = [each.recipe for each in self.surveyed[::-1][:3] if each.recipe]
        return LoadedProcess(self.process, resources, self._first_model, recipes)

    def add_another(self) -> None:
        self.requests += 1
        with self._surveying:
            if self._add(*next(self._requests)) and len(self.surveyed) <= 3:
                self.loaded = self.with_load_variables(self._capped)

    def _limits(self) -> dict[str, float]:
        instance = self._instance
        return {
            name: instance.utilities[name].limit.highest(instance.now)
            - min(step.uses.get(name, 0.0) for _, step in self.users)
            for name in self._capped
        }

    def _caps(self, share: float) -> dict[str, float]:
        """A share of each limit. Without one, it is a share of the highest peak so far."""
        caps = {}
        for name, limit in self._limits().items():
            if math.isinf(limit) and share < 1:
                limit = max(each.outcome.named(f"peak of {name}") for each in self.table.recipes)
            caps[f"peak of {name}"] = share * limit
        return caps

    def _prices(self, tariff: float = 0.5, time: float = 0.0, amount: float = 1.0) -> Array:
        """`tariff` is a quantile of each resource's prices over time."""
        instance, prices = self._instance, self._own_prices.copy()
        for name in self.process.loads if self._is_paid else ():
            starts, ends, values = np.transpose(list(instance.utilities[name].price.pieces(0.0, instance.horizon)))
            price = np.quantile(values, tariff, weights=ends - starts, method="inverted_cdf")
            prices[self._coordinates.position(f"total of {name}")] = -price
        if not self.table.recipes:
            return prices if prices.any() else self._coordinates.only(DURATION, -1.0)
        known = np.array([each.outcome for each in self.table.recipes])
        turnovers = np.abs(known * prices).sum(axis=1) if prices.any() else np.ones(len(known))
        if self._has_demand and prices[AMOUNT] == 0:
            prices[AMOUNT] = turnovers[0] / (abs(known[0, AMOUNT]) or 1.0)
        earned = np.maximum(known @ prices, PARAMS.least_time_price * turnovers)
        prices[DURATION] -= time * (earned / (known[:, DURATION] + self._idle)).max()
        prices[AMOUNT] *= amount
        return prices

    def _survey(self) -> Iterator[_CappedRequest]:
        """Quick recipes, the caps by which units divide a limit evenly, and the shortest. Then random requests."""
        units = {step.unit for step in self._instance.steps() if step.process and step.process.loads}
        shares = [1 / parts for parts in range(1, min(max(len(units), 2), PARAMS.most_shares) + 1)]
        yield _CappedRequest(self._prices(time=1.0), 1.0)
        quickest = min(each.outcome.duration for each in self.surveyed[:2])
        yield _CappedRequest(self._prices(), 1.0, max(PARAMS.hurry * quickest, self.table.shortest))
        for share in shares[1:] if self._capped else ():
            if self._binds(share):
                yield _CappedRequest(self._prices(time=1.0), share)
        yield _CappedRequest(self._prices(time=PARAMS.shortest_time_price), 1.0)
        levels = {
            value / limit
            for name in self._capped
            for value in self._instance.utilities[name].limit.values
            if 0 < value <= (limit := self._instance.utilities[name].limit.highest()) < math.inf
        }
        planned = sorted({level * share for level in levels for share in shares})
        draw = self._random
        for _ in count():
            share = 1.0
            if self._capped:
                highest = min(self._highest_share(), 1.0)
                share = draw.uniform(max(self._too_low, 0.5 * shares[-1] * min(levels, default=1.0) * highest), highest)
                if (possible := [each for each in planned if each > self._too_low]) and draw.random() < 0.4:
                    share = draw.choice(possible)
            amount = _log_uniform(draw, *PARAMS.amount_prices) if self._has_demand else 1.0
            longest = self._drawn_duration() if draw.random() < PARAMS.timed else math.inf
            time = _log_uniform(draw, *PARAMS.time_prices) if math.isinf(longest) else 0.0
            prices = self._prices(draw.random(), time, amount)
            if self._has_demand and self.amount_price:
                prices[AMOUNT] = self.amount_price * amount**PARAMS.known_price_spread
            yield _CappedRequest(prices, share, longest)

    def _drawn_duration(self) -> float:
        """Near one of the best schedule's, or any. It is often one that lets whole batches just fill the horizon."""
        known, draw = [each.outcome.duration for each in self.surveyed], self._random
        shortest, longest = min(known), max(known)
        duration = _log_uniform(draw, max(shortest, PARAMS.shortest_share * longest), longest)
        if self.used_durations and draw.random() < 0.6:
            duration = draw.choice(self.used_durations) * draw.lognormvariate(0.0, PARAMS.duration_spread)
        if (horizon := self._instance.plant.horizon) is not None and draw.random() < 0.25:
            duration = horizon / math.ceil(horizon / (duration + self._idle)) - self._idle
        return duration if duration > shortest * (1 + PARAMS.alike) else math.inf

    def highest_peak(self, resource: str) -> float:
        """Of the recipes so far."""
        profiles = (self._instance.loads.of(self.process, each.recipe).get(resource) for each in self.surveyed)
        return max((each.peak for each in profiles if each), default=0.0)

    def least_total(self, resource: str) -> float:
        """The same for the load's integral."""
        profiles = (self._instance.loads.of(self.process, each.recipe).get(resource) for each in self.recipes)
        return min((float(each.totals[-1]) for each in profiles if each), default=0.0)

    def _highest_share(self) -> float:
        """Of the caps, that any recipe has reached."""
        limits = self._limits().items()
        peaks = [(each.outcome.named(f"peak of {n}"), limit) for each in self.table.recipes for n, limit in limits]
        return max(peak / limit if 0 < limit < math.inf else 1.0 for peak, limit in peaks)

    def _binds(self, share: float) -> bool:
        return self._too_low < share < self._highest_share()

    def _add(self, prices: Array, share: float, longest: float = math.inf) -> bool:
        found = self.table.add_best(prices, high={"duration": longest, **self._caps(share)})
        if found is None:
            self._too_low = max(self._too_low, share if share < 1 and math.isinf(longest) else 0.0)
            return False
        outcomes = np.array([each.outcome for each in self.table.recipes])
        distances = np.abs(outcomes - np.array(found.outcome)) / np.maximum(np.abs(outcomes).max(axis=0), 1e-12)
        is_new = np.count_nonzero(distances.max(axis=1) < PARAMS.alike) == 1
        if is_new and found.recipe is not None:
            self._instance.loads.remember(found.recipe, self.table.replayed(found.recipe))
            self.surveyed.append(VerifiedRecipe(Outcome(*found.outcome[: len(STANDARD)]), found.recipe))
        return True


class RecipeLibrary:
    """Steps with the same process and parameters share their recipes. Threads may share it."""

    def __init__(self, instance: Instance, run: Run) -> None:
        self.instance = instance
        users: dict[str, list[tuple[BatchGroup, Step]]] = defaultdict(list)
        for group, step in instance.steps_without_recipes():
            assert step.process is not None
            users[step.process.digest].append((group, step))
        self.processes = [ProcessRecipes(instance, each, run) for each in users.values()]
        self.of = {step: recipes for recipes in self.processes for _, step in recipes.users}
        self._run = run

    def find_first_recipes(self) -> None:
        """One variant of each process is solved from nothing. The others start from their nearest sibling."""
        leaders: list[ProcessRecipes] = []
        for each in self.processes:
            each.table.siblings = [other.table for other in self.processes if other is not each]
            if all(each.table.distance(leader.table) == math.inf for leader in leaders):
                leaders.append(each)
        for some in (leaders, [each for each in self.processes if each not in leaders]):
            in_parallel([partial(each.add_first) for each in some], self._run)

    def follow(self, schedule: Schedule, amount_prices: Mapping[str, float]) -> None:
        """Further recipes are found near this schedule's durations, and at about its prices of the products."""
        for each in self.processes:
            each.amount_price = amount_prices.get(each.users[0][0].product)
            each.used_durations = [
                task.outcome.duration for task in tasks_of(schedule) if self.of.get(task.step) is each
            ]

    def may_never_wait(self) -> bool:
        """Whether all prices are flat, and the limits hold even if every unit is at its highest peak at once."""
        instance = self.instance
        for name in instance.profiled:
            utility, by_unit = instance.utilities[name], dict[str, float]()
            for step in instance.steps():
                load = step.uses.get(name, 0.0) + (self.of[step].highest_peak(name) if step in self.of else 0.0)
                by_unit[step.unit] = max(by_unit.get(step.unit, 0.0), load)
            has_tariff = instance.pays_bills and (utility.price.changes or utility.peak_price)
            if has_tariff or sum(by_unit.values()) > utility.limit.lowest():
                return False
        return True

    def least_surveyed(self) -> ProcessRecipes | None:
        return min(self.processes, key=lambda each: each.requests, default=None)

    @property
    def has_even_rounds(self) -> bool:
        """Every process has had as many requests."""
        return len({each.requests for each in self.processes}) == 1

    def with_shortest(self) -> Instance:
        """The instance in which each process runs the shortest recipe that is known."""
        shortest = {step: min(each.recipes, key=lambda one: one.outcome.duration) for step, each in self.of.items()}
        return self.instance.with_recipe_models({step: RecipeChoice([each], each) for step, each in shortest.items()})

    @property
    def requests(self) -> int:
        """The fewest that any process has had."""
        return min((each.requests for each in self.processes), default=0)

    def with_choices(self, usual: int = 0) -> Instance:
        """The instance in which each process offers its recipes so far. The models see that of this number."""
        choices = {
            each: RecipeChoice(each.recipes, each.surveyed[min(usual, len(each.surveyed) - 1)])
            for each in self.processes
        }
        return self.instance.with_recipe_models({step: choices[each] for step, each in self.of.items()})


def _with_loads_as_coordinates(process: FlatProcess, capped: list[str]) -> FlatProcess:
    peaks = {f"peak of {name}": call(PEAK, process.loads[name].rate, 1.0) for name in capped}
    coordinates = [Coordinate(f"total of {name}", Better.LESS, load.total) for name, load in process.loads.items()]
    coordinates += [Coordinate(name, Better.LESS, name) for name in peaks]
    return with_coordinates(replace(process, definitions={**process.definitions, **peaks}), *coordinates)


def _log_uniform(draw: Random, low: float, high: float) -> float:
    return math.exp(draw.uniform(math.log(low), math.log(high)))
