"""A schedule as a chromosome: which batches are made, in which sequence, on which units and after which cleaning."""

from collections import Counter
from collections.abc import Callable
from random import Random
from typing import NamedTuple

from dynsched.problems.schedules import Batch
from dynsched.scheduling.sequential.core.instance import Instance
from dynsched.scheduling.sequential.core.order_sequence import awaited_first
from dynsched.scheduling.sequential.core.schedule import Schedule
from dynsched.scheduling.sequential.heuristics.list_scheduling import PlacementRequest, place_in_sequence


class StageChoice(NamedTuple):
    """For one stage of one batch."""

    unit: str
    duration: float
    method: str | None  # of the changeover before it. Under the scope "plant", the first stage's holds for all


class Gene(NamedTuple):
    group: int
    stages: tuple[StageChoice, ...]


class Chromosome(NamedTuple):
    batches: tuple[Gene, ...]
    final: tuple[str | None, ...]  # each unit's method for the changeover to idle; likewise


class Variation:
    """Makes and varies the chromosomes of one instance. Each has an allowed number of batches of each group."""

    def __init__(self, instance: Instance, rng: Random) -> None:
        self.instance = instance
        self.rng = rng
        self._methods: dict[str, list[str | None]] = {}
        for unit in instance.units:
            listed = instance.changeovers.listed(unit).values()
            methods = dict.fromkeys(cleaning.method for cleanings in listed for cleaning in cleanings)
            self._methods[unit] = list(methods) or [None]
        self._has_choices = any(len(methods) > 1 for methods in self._methods.values()) or any(
            len(stage) > 1 or step.shortest < step.longest
            for group in instance.groups
            for stage in group.route
            for step in stage.values()
        )

    def schedule(self, chromosome: Chromosome) -> Schedule | None:
        instance, requests = self.instance, []
        for gene in chromosome.batches:
            group = instance.groups[gene.group]
            steps = {stage[choice.unit]: choice for stage, choice in zip(group.route, gene.stages, strict=True)}
            outcomes = {
                step: instance.recipe_model(group, step).typical(choice.duration) for step, choice in steps.items()
            }
            requests.append(
                PlacementRequest(group, outcomes, self._by_unit({choice.unit: choice.method for choice in gene.stages}))
            )
        requests = [requests[number] for number in awaited_first(instance, [each.group for each in requests])]
        return place_in_sequence(
            instance, requests, self._by_unit(dict(zip(instance.units, chromosome.final, strict=True)))
        )

    def _by_unit(self, methods: dict[str, str | None]) -> dict[str, str | None]:
        plant_wide = self.instance.changeovers.plant_wide
        if plant_wide:
            return dict.fromkeys(self.instance.units, next(iter(methods.values()), None))
        return methods

    def chromosome_of(self, batches: list[Batch]) -> Chromosome:
        groups = {(group.product, group.order_number): number for number, group in enumerate(self.instance.groups)}
        genes = []
        for batch in batches:
            choices = (
                StageChoice(
                    t.unit,
                    t.end - t.start - sum(b - a for a, b in t.pauses or ()),
                    t.changeover.method if t.changeover else None,
                )
                for t in batch.tasks
            )
            genes.append(Gene(groups[batch.product, batch.order], tuple(choices)))
        final = {t.unit: t.final_changeover.method for batch in batches for t in batch.tasks if t.final_changeover}
        return Chromosome(tuple(genes), tuple(map(self._by_unit(final).get, self.instance.units)))

    def random_chromosome(self) -> Chromosome:
        """Half of them run in campaigns, as most good schedules of a plant with changeovers do."""
        rng, groups = self.rng, self.instance.groups
        campaigns = [[self._gene(n)] * rng.randint(group.fewest, group.most) for n, group in enumerate(groups)]
        rng.shuffle(campaigns)
        genes = [gene for campaign in campaigns for gene in campaign]
        if rng.random() < 0.5:
            genes = [self._gene(gene.group) for gene in rng.sample(genes, len(genes))]
        return Chromosome(tuple(genes), tuple(rng.choice(self._methods[unit]) for unit in self.instance.units))

    def _gene(self, number: int) -> Gene:
        group = self.instance.groups[number]
        choices = list[StageChoice]()
        for stage in group.route:
            step = self.rng.choice(list(stage.values()))
            recipe_model = self.instance.recipe_model(group, step)
            method = self.rng.choice(self._methods[step.unit])
            corners = [time for time, _ in step.curve or ()] or [recipe_model.shortest, recipe_model.longest]
            duration = self.rng.choice([*corners, self.rng.uniform(recipe_model.shortest, recipe_model.longest)])
            choices.append(
                StageChoice(step.unit, duration, None if choices and self.instance.changeovers.plant_wide else method)
            )
        return Gene(number, tuple(choices))

    def cross(self, first: Chromosome, second: Chromosome) -> Chromosome:
        """The head of one parent, then the batches that it lacks in the sequence of the other."""
        head = first.batches[: self.rng.randint(0, len(first.batches))]
        taken, tail = Counter(gene.group for gene in head), []
        for gene in second.batches:
            taken[gene.group] -= 1
            if taken[gene.group] < 0:
                tail.append(gene)
        return Chromosome((*head, *tail), second.final)

    def mutate(self, chromosome: Chromosome) -> Chromosome:
        changes: list[Callable[[Chromosome], Chromosome]] = []
        if len(chromosome.batches) > 1:
            changes += [self._swap, self._invert, self._move]
        if any(group.fewest < group.most for group in self.instance.groups):
            changes.append(self._recount)
        if self._has_choices and chromosome.batches:
            changes += [self._rechoose] * 3  # as often as the three changes of sequence together
        if not changes:
            return chromosome
        return self.rng.choice(changes)(chromosome)

    def _two_places(self, chromosome: Chromosome) -> list[int]:
        return sorted(self.rng.sample(range(len(chromosome.batches)), 2))

    def _swap(self, chromosome: Chromosome) -> Chromosome:
        genes = list(chromosome.batches)
        one, other = self._two_places(chromosome)
        genes[one], genes[other] = genes[other], genes[one]
        return chromosome._replace(batches=tuple(genes))

    def _invert(self, chromosome: Chromosome) -> Chromosome:
        genes = list(chromosome.batches)
        first, last = self._two_places(chromosome)
        genes[first : last + 1] = reversed(genes[first : last + 1])
        return chromosome._replace(batches=tuple(genes))

    def _move(self, chromosome: Chromosome) -> Chromosome:
        """Two stretches that follow each other change places."""
        genes = chromosome.batches
        first, last = self._two_places(chromosome)
        middle = self.rng.randint(first + 1, last)
        return chromosome._replace(
            batches=genes[:first] + genes[middle : last + 1] + genes[first:middle] + genes[last + 1 :]
        )

    def _recount(self, chromosome: Chromosome) -> Chromosome:
        """One batch more or fewer."""
        rng, genes = self.rng, list(chromosome.batches)
        number, group = rng.choice(
            [(n, group) for n, group in enumerate(self.instance.groups) if group.fewest < group.most]
        )
        places = [place for place, gene in enumerate(genes) if gene.group == number]
        if len(places) == group.most or (len(places) > group.fewest and rng.random() < 0.5):
            del genes[rng.choice(places)]
        elif places and rng.random() < 0.5:
            genes.insert(twin := rng.choice(places), genes[twin])
        else:
            genes.insert(rng.randint(0, len(genes)), self._gene(number))
        return chromosome._replace(batches=tuple(genes))

    def _rechoose(self, chromosome: Chromosome) -> Chromosome:
        """Another unit, duration or cleaning method, in one place."""
        rng, genes = self.rng, list(chromosome.batches)
        if (place := rng.randint(0, len(genes))) == len(genes):
            final = list(chromosome.final)
            unit = 0 if self.instance.changeovers.plant_wide else rng.randrange(len(final))
            final[unit] = rng.choice(self._methods[self.instance.units[unit]])
            return chromosome._replace(final=tuple(final))
        stages = list(genes[place].stages)
        fresh = self._gene(genes[place].group).stages
        if differing := [n for n, (old, new) in enumerate(zip(stages, fresh, strict=True)) if _differ(old, new)]:
            stage = rng.choice(differing)
            stages[stage] = fresh[stage]
        genes[place] = genes[place]._replace(stages=tuple(stages))
        return chromosome._replace(batches=tuple(genes))


def _differ(old: StageChoice, new: StageChoice) -> bool:
    return old.unit != new.unit or abs(old.duration - new.duration) > 1e-9 or new.method not in (None, old.method)
