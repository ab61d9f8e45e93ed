"""The rest of one running batch: its process, and the way between that one's recipes and the whole batch's."""

import logging
from dataclasses import dataclass

import numpy as np

from dynsched.problems.flat import FlatProcess
from dynsched.problems.schedules import Collocated, Past, PhaseSpan, Profile, Recipe
from dynsched.recipes.joint_process import with_received
from dynsched.recipes.rests.allowances import least_concession
from dynsched.recipes.rests.relaxing import with_allowances
from dynsched.recipes.rests.rest_process import rest_process
from dynsched.recipes.rests.splicing import spliced
from dynsched.solvers.run import Run
from dynsched.verification.timeline import phase_edges

log = logging.getLogger(__name__)
ROUNDING = 1e-12  # of the duration


@dataclass(frozen=True, eq=False)
class Rest:
    """`process` has its allowances built in. `known` is a recipe of it, which has passed its replay if it `is_safe`."""

    process: FlatProcess
    known: Recipe
    is_safe: bool
    earlier: Recipe  # of the whole batch
    past: Past

    @classmethod
    def of(cls, whole: FlatProcess, earlier: Recipe, run: Run, for_plant: bool = True) -> "Rest":
        """`earlier` is a recipe that `is_open`. Its `previous` has all that the process takes over."""
        assert earlier.past is not None
        process = with_received(whole, earlier.previous)
        planned = earlier.model_copy(update={"past": None, "collocation": None, "previous": {}})
        if earlier.past.until:
            process = rest_process(process, earlier)
            planned = _of_the_rest(planned, process, earlier.past.until)
        allowances, known = least_concession(process, planned, run, for_plant)
        if known is None:
            log.info("No recipe is known yet for the rest of a running batch, not even one that passes limits.")
        past = earlier.past.model_copy(update={"allowances": allowances})
        return cls(with_allowances(process, allowances), known or planned, known is not None, earlier, past)

    def whole(self, recipe: Recipe) -> Recipe:
        """From a recipe of the rest to one of the process as it was written."""
        earlier, until = self.earlier, self.past.until
        if not until:
            return recipe.model_copy(update={"past": self.past, "previous": earlier.previous})
        # The solver meets the length of the first phase only to its tolerance.
        slack = abs(recipe.phases[0].end - until) + ROUNDING * recipe.duration
        return Recipe(
            duration=recipe.duration,
            decisions=earlier.decisions | recipe.decisions,
            controls={
                name: spliced(earlier.controls[name], profile, until, slack)
                for name, profile in recipe.controls.items()
            },
            phases=self._whole_phases(recipe),
            previous=earlier.previous,
            collocation=recipe.collocation and _after(recipe.collocation, until + slack),
            past=self.past,
        )

    def _whole_phases(self, recipe: Recipe) -> list[PhaseSpan]:
        if not self.earlier.phases:
            return []
        running, *later = recipe.phases[1:]
        *over, begun = self.earlier.phases[: len(self.earlier.phases) - len(later)]
        return [*over, begun.replace(end=running.end), *later]


def _of_the_rest(recipe: Recipe, process: FlatProcess, until: float) -> Recipe:
    """A whole recipe, as one of the rest's process."""
    edges = [0.0, until, *phase_edges(recipe)[1 - len(process.phases) :]]
    spans = zip(process.phases, edges, edges[1:], strict=False)
    controls = {
        name: spliced(Profile(times=[0.0, until], values=[last.low]), recipe.controls[name], until)
        for name, last in process.phases[0].controls.items()
    }
    return Recipe(
        duration=recipe.duration,
        decisions={name: recipe.decisions[name] for name in process.decisions},
        controls=controls,
        phases=[PhaseSpan(name=phase.name, start=start, end=end) for phase, start, end in spans],
    )


def _after(collocated: Collocated, time: float) -> Collocated:
    later = np.flatnonzero(np.array(collocated.times) > time)
    states = {name: np.take(values, later).tolist() for name, values in collocated.states.items()}
    return Collocated.model_construct(times=np.take(collocated.times, later).tolist(), states=states)
