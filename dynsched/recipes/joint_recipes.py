"""The recipe of a joint process, divided into those of its parts."""

from collections.abc import Sequence

import numpy as np

from dynsched.collocation.steady import phase_spans
from dynsched.problems.schedules import Collocated, Profile, Recipe
from dynsched.recipes.joint_process import Part
from dynsched.verification.timeline import phase_edges


def divided(recipe: Recipe, parts: Sequence[Part]) -> list[Recipe]:
    """They do not say what is handed over, as the verifier works that out itself."""
    edges = np.array(phase_edges(recipe))
    return [_of_part(recipe, part, edges[part.phases.start : part.phases.stop + 1].tolist()) for part in parts]


def _of_part(recipe: Recipe, part: Part, edges: list[float]) -> Recipe:
    process, start, end = part.process, edges[0], edges[-1]
    duration = min(max(end - start, process.duration.low), process.duration.high)
    own_edges = [*(min(edge - start, duration) for edge in edges[:-1]), duration]
    return Recipe(
        duration=duration,
        decisions={name: recipe.decisions[part.renamed(name)] for name in process.decisions},
        controls={
            name: _within(recipe.controls[part.renamed(name)], start, end, duration) for name in process.controls
        },
        phases=phase_spans(process, own_edges),
        collocation=recipe.collocation and _states_within(recipe.collocation, part, start, end),
    )


def _within(profile: Profile, start: float, end: float, duration: float) -> Profile:
    """A control of a joint process is constant in each of its intervals."""
    times = np.array(profile.times)
    slack = 1e-12 * times[-1]
    first = min(int(np.searchsorted(times, start + slack)), len(times) - 1) - 1
    last = max(int(np.searchsorted(times, end - slack)), first + 1)
    inner = np.minimum(times[first + 1 : last] - start, duration).tolist()
    return Profile(times=[0.0, *inner, duration], values=profile.values[first:last])


def _states_within(collocated: Collocated, part: Part, start: float, end: float) -> Collocated:
    """Without the edges between parts, where the states may have two values."""
    times = np.array(collocated.times)
    slack = 1e-9 * times[-1]
    within = np.flatnonzero((times > start + slack) & (times < end - slack))
    names = (name for name in part.process.states if part.renamed(name) in collocated.states)
    states = {name: np.take(collocated.states[part.renamed(name)], within).tolist() for name in names}
    return Collocated.model_construct(times=(times[within] - start).tolist(), states=states)
