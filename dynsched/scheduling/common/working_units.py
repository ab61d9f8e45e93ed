"""The units in which the methods work. Their tolerances, and the solvers', suit numbers of ordinary size.

A plant whose numbers are far from that, as in seconds or kilotonnes, is solved in other units. Its answer is converted
back, and verified against the plant as it was written.
"""

import math
from dataclasses import dataclass
from typing import Any, TypeVar

from dynsched.problems.magnitudes import Magnitudes, magnitudes_of
from dynsched.problems.network import NetworkPlant, on_grid
from dynsched.problems.plants import Plant
from dynsched.problems.resources import Resource
from dynsched.problems.results import AnyProblem, ResultData, Verification
from dynsched.problems.scales import OBJECTIVES, PRICE, TIME, Dimension, Scale, with_numbers
from dynsched.problems.sequential import SequentialPlant
from dynsched.verification.results import CHECKS

AnyPlant = TypeVar("AnyPlant", bound=Plant)
LARGEST_POWER = 100  # of ten. No unit explains a number beyond it, and its sums might overflow when converted back


@dataclass(frozen=True)
class Ordinary:
    """A typical number from `least` to `most` stays as it is. Any other is brought into the decade above `target`."""

    least: float
    most: float
    target: float

    def power_for(self, typical: float) -> int:
        if not 0 < typical < math.inf or self.least <= typical <= self.most:
            return 0
        power = math.ceil(math.log10(self.target) - math.log10(typical) - 1e-9)
        return power if abs(power) <= LARGEST_POWER else 0


# Solvers allow a constraint 1e-7, and the verifier a millionth of the typical number. That sets the lower ends.
# At the upper ends, sums over a whole plant still round to far less than 1e-7.
ORDINARY_TIME = Ordinary(0.5, 200, target=1)
ORDINARY_AMOUNT = Ordinary(0.5, 2e5, target=10)
ORDINARY_MONEY = Ordinary(1, 1e6, target=100)
ORDINARY_OTHER = Ordinary(0.5, 1e3, target=1)
ORDINARY_SIMULATED = Ordinary(0.05, 1e7, target=10)  # wider, as a few steady batches give only a rough size
ORDINARY_PRICE = Ordinary(1e-2, math.inf, target=0.1)  # a solver takes a cost below 1e-7 for none


def working_scale(problem: AnyProblem) -> Scale:
    if not isinstance(problem, Plant):
        return Scale()
    if isinstance(problem, SequentialPlant | NetworkPlant) and problem.has_dynamics:
        return _scale_with_processes(problem)
    typical = magnitudes_of(problem)
    amount = ORDINARY_AMOUNT.power_for(typical.amount)
    money = ORDINARY_MONEY.power_for(typical.money)
    money += ORDINARY_PRICE.power_for(Scale(amount=amount, money=money).number(typical.money / typical.amount, PRICE))
    limits = {
        name: utility.limit.highest() if utility.is_limited else _largest_load(problem, name, typical.amount)
        for name, utility in problem.utilities().items()
    }
    return Scale(
        time=ORDINARY_TIME.power_for(typical.time),
        amount=amount,
        money=money,
        impact=ORDINARY_OTHER.power_for(typical.impact),
        weight=ORDINARY_OTHER.power_for(typical.weight),
        resources={name: ORDINARY_OTHER.power_for(limit) for name, limit in limits.items()},
    )


def _largest_load(plant: Plant, resource: str, size: float) -> float:
    """It stands in for the limit of a resource that has none."""
    loads = [entry.uses.get(resource, 0.0) for entry in plant.changeovers]
    if isinstance(plant, NetworkPlant):
        loads += [each.uses.get(resource, 0.0) + each.uses_per_size.get(resource, 0.0) * size for each in plant.modes()]
    elif isinstance(plant, SequentialPlant):
        stages = (stage for name in plant.products for stage in plant.route(name))
        loads += [step.uses.get(resource, 0.0) for stage in stages for step in stage.values()]
    return max(loads, default=0.0)


def _scale_with_processes(plant: SequentialPlant | NetworkPlant) -> Scale:
    """Time keeps its unit, and in a network so does size: the equations use them, and collocation scales those."""
    from dynsched.scheduling.common.simulated_magnitudes import simulated_magnitudes

    def scale_by(typical: Magnitudes) -> Scale:
        return Scale(
            amount=ORDINARY_SIMULATED.power_for(typical.amount) if isinstance(plant, SequentialPlant) else 0,
            money=ORDINARY_SIMULATED.power_for(typical.money),
            impact=ORDINARY_SIMULATED.power_for(typical.impact),
        )

    # One batch of each process shows that most plants need no other units.
    if not scale_by(simulated_magnitudes(plant, thorough=False)):
        return Scale()
    return scale_by(simulated_magnitudes(plant, thorough=True))


def scaled_plant(plant: AnyPlant, scale: Scale) -> AnyPlant:
    if scale.time:
        plant = _exactly_on_its_grid(_without_clock(_with_listed_steps(plant)))
    return scale.tables(plant)


def _with_listed_steps(plant: AnyPlant) -> AnyPlant:
    """A day has its length in the written unit, so the patterns are laid out."""
    resources, utilities = dict(getattr(plant, "resources", {})), plant.utilities()
    for name, resource in resources.items():
        for key, _ in resource.patterns() if isinstance(resource, Resource) else ():
            steps = getattr(utilities[name], key)
            resources[name] = resources[name].model_copy(
                update={key: list(zip(steps.times, steps.values, strict=True))}
            )
    return plant.model_copy(update={"resources": resources}) if resources else plant


def _without_clock(plant: AnyPlant) -> AnyPlant:
    """The clock counts in the written unit, so its shifts become closed periods."""
    if plant.start is None:
        return plant
    return plant.model_copy(update={"units": plant.calendars(), "shifts": None, "start": None})


def _exactly_on_its_grid(plant: AnyPlant) -> AnyPlant:
    """A time that is written to six decimals would be off its grid once the decimal point has moved."""
    if not isinstance(plant, NetworkPlant) or (step := plant.exact_step()) is None:
        return plant

    def snapped(value: float, dimension: Dimension, _: str) -> float:
        if dimension != TIME or not on_grid(value, step):
            return value
        exact = step * round(value / step)
        return value if math.isclose(value, exact, rel_tol=1e-14) else exact

    return with_numbers(plant, snapped)


@dataclass(frozen=True)
class BackConversion:
    """From the working units, to which `scale` led, to those of the problem as it was written."""

    problem: AnyProblem
    scale: Scale

    def objective(self, value: float) -> float:
        return (-self.scale).number(value, OBJECTIVES[getattr(self.problem, "objective", "profit")])

    def answer(self, keys: dict[str, Any]) -> tuple[dict[str, Any], float | None, Verification]:
        """An answer's part of the result, with the verifier's objective and verdict for the written problem."""
        keys = (-self.scale).tables(keys)
        result = ResultData.model_construct(status="unknown", problem=self.problem, **keys)
        return keys, *CHECKS[self.problem.kind](result, self.problem)
