"""The sequence in which products take their turns in list scheduling: by a beam search, then by simulated annealing."""

import heapq
import math
import random
import time
from collections import defaultdict
from dataclasses import dataclass
from itertools import groupby

from dynsched.problems.campaigns import CampaignPlant
from dynsched.scheduling.campaigns.heuristics.list_scheduling import CampaignPlacer, PlacedCampaign, Placement, Turn
from dynsched.solvers.run import Run


@dataclass(frozen=True)
class TurnSearchParams:
    """Temperatures are shares of what one turn earns."""

    beam_placements: int = 8000
    """Turns that the beam search may place. They set its width."""
    time_price: float = 1.4
    """In the beam, a line's time is worth this times what it earns in the first sequence, which is a poor one."""
    first_temperature: float = 0.08
    last_temperature: float = 0.02
    first_trials: int = 40
    """For each turn, in the first round of annealing."""
    growth: float = 5.0
    most_trials: int = 3000
    """For each turn. Beyond that, another round is worth more than a longer one."""
    last_share: float = 0.9
    """Of the time left: the most that a round takes, as its result has yet to get its rates."""
    turns_per_checkpoint: int = 10
    """A trial is placed from the last checkpoint before its first change."""


PARAMS = TurnSearchParams()


class TurnSearch:
    """A *family* is the products that share their first input. They mostly run together."""

    def __init__(self, plant: CampaignPlant, rng: random.Random, run: Run) -> None:
        self._plant = plant
        self._rng = rng
        self._run = run
        self._placer = placer = CampaignPlacer(plant)
        self._family = {name: next(iter(plant.materials[name].inputs), name) for name in placer.needs}
        families = defaultdict(list)
        for name in sorted((name for name, amount in placer.wanted.items() if amount > 0), key=self._urgency):
            families[self._family[name]].append(name)
        rounds = range(max(map(plant.most_campaigns, plant.materials)))
        names = [name for n in rounds for each in families.values() for name in each if n < plant.most_campaigns(name)]
        self._turns = [Turn(name) for name in names]
        self.best = placer.extended(placer.empty(), self._turns)
        self.value = placer.value(self.best)
        self._trials = PARAMS.first_trials / PARAMS.growth
        self._speed = math.inf  # trials in a second

    @property
    def tanks(self) -> dict[str, list[PlacedCampaign]]:
        """The campaigns of the best placement that each tank holds in turn."""
        return self._placer.tanks_of(self.best)[0]

    def search_beam(self) -> None:
        """For all that can be sold. If that leaves a least demand unmet, also for the least demands alone."""
        turns = self._turns
        self._search_beam(turns)
        if self._placer.falls_short(self.best):
            least = [turn._replace(fill=0.0) for turn in turns]
            self._keep(least, self._placer.extended(self._placer.empty(), least))
            self._search_beam(least)

    def _search_beam(self, turns: list[Turn]) -> None:
        """Add whole families one by one, and go on from the sequences that have earned most for the lines' time."""
        placer, blocks = self._placer, self._blocks(turns)
        price = PARAMS.time_price * self._sales() / (len(self.best.lines) * self._plant.horizon)
        width = max(2 * PARAMS.beam_placements // max(len(blocks) * len(turns), 1), 1)
        beam: list[tuple[list[int], Placement]] = [([], placer.empty())]
        for _ in blocks:
            self._run.check()
            by_merit = {}  # of sequences with the same merit, which mostly are alike, one is enough
            for order, placement in beam:
                for number in set(range(len(blocks))).difference(order):
                    child = placer.extended(placement, blocks[number])
                    hours = sum(campaigns[-1].end for campaigns in child.lines.values() if campaigns)
                    merit = child.earnings - placer.penalty_on_overflow(child) - price * hours
                    by_merit[round(merit, 6)] = [*order, number], child
            beam = [by_merit[merit] for merit in heapq.nlargest(width, by_merit)]
        for order, placement in beam:
            self._keep([turn for number in order for turn in blocks[number]], placement)

    def anneal(self) -> None:
        """One round from the best sequence. It is longer than the last, unless time is short."""
        placer, run, step = self._placer, self._run, PARAMS.turns_per_checkpoint
        self._trials = min(self._trials * PARAMS.growth, PARAMS.most_trials)
        trials = self._trials * len(self._turns)
        possible = PARAMS.last_share * self._speed * run.remaining
        if run.threads > 1 and possible < 2 * trials:  # one thread repeats exactly, so it asks no clock
            trials = possible
        part, began = run.part(PARAMS.last_share * run.remaining), time.monotonic()
        hottest = PARAMS.first_temperature * (self._sales() / max(len(self.best.made), 1) or 1.0)
        turns, checkpoints, value = list[Turn](), [placer.empty()], -math.inf
        for trial in range(round(trials) if self._turns else 0):
            if part.over:
                return
            temperature = hottest * (PARAMS.last_temperature / PARAMS.first_temperature) ** (trial / trials)
            changed = self._changed(turns) if turns else self._turns
            differences = (number for number, turn in enumerate(turns) if turn != changed[number])
            kept = next(differences, len(turns)) // step
            placed = checkpoints[: kept + 1]
            for first in range(kept * step, len(changed), step):
                placed.append(placer.extended(placed[-1], changed[first : first + step]))
            if (found := placer.value(placed[-1])) >= value + temperature * math.log(1 - self._rng.random()):
                turns, checkpoints, value = changed, placed, found
                self._keep(turns, placed[-1])
        self._speed = trials / max(time.monotonic() - began, 1e-6)

    def _urgency(self, name: str) -> tuple[bool, float]:
        material = self._plant.materials[name]
        fastest = max(rate.max for rate in material.rate.values())
        return not material.hard_demand, -self._placer.margins[name] * fastest

    def _sales(self) -> float:
        """The margins of the best sequence."""
        return sum(abs(self._placer.margins[name]) * amount for name, amount in self.best.made.items())

    def _keep(self, turns: list[Turn], placement: Placement) -> None:
        if (value := self._placer.value(placement)) > self.value + 1e-9 * abs(value):
            self._turns, self.best, self.value = turns, placement, value

    def _blocks(self, turns: list[Turn]) -> list[list[Turn]]:
        return [list(block) for _, block in groupby(turns, lambda turn: self._family[turn.product])]

    def _changed(self, turns: list[Turn]) -> list[Turn]:
        """Two families change places, one moves, or a turn gets another place, line or length."""
        rng, kind = self._rng, self._rng.random()
        if kind < 0.4:
            blocks = self._blocks(turns)
            one, other = rng.randrange(len(blocks)), rng.randrange(len(blocks))
            if kind < 0.2:
                blocks[one], blocks[other] = blocks[other], blocks[one]
            else:
                blocks.insert(other, blocks.pop(one))
            return [turn for block in blocks for turn in block]
        turns, place = list(turns), rng.randrange(len(turns))
        turn = turns.pop(place)
        lines = self._plant.materials[turn.product].rate
        if kind < 0.75:
            place = rng.choice([rng.randint(0, len(turns)), *(max(place + rng.randint(-6, 6), 0) for _ in range(3))])
        elif kind < 0.85 and len(lines) > 1:
            turn = turn._replace(line=rng.choice([None, *lines]))
        elif kind < 0.93 and self._plant.materials[turn.product].demand.low:
            turn = turn._replace(fill=rng.choice([0.0, 1.0, rng.random()]))
        else:
            turn = turn._replace(share=rng.choice([1.0, rng.random() ** 3, turn.share * rng.lognormvariate(0.0, 0.3)]))
        turns.insert(place, turn)
        return turns
