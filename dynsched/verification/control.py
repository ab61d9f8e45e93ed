"""The verdict on one optimised batch."""

import math

from dynsched.problems.control import ControlProblem
from dynsched.problems.results import Tolerances, Verification
from dynsched.problems.schedules import Recipe
from dynsched.verification.confirmation import Replayed, confirmed, error_keys
from dynsched.verification.replay import replay
from dynsched.verification.tolerances import TOLERANCES


def check_control(
    problem: ControlProblem, recipe: Recipe, tolerances: Tolerances = TOLERANCES
) -> tuple[float | None, Verification]:
    """The objective as the replay finds it (None if it has no value), and every limit that is broken."""
    process = problem.flat()
    found = replay(process, recipe, tolerances)
    replayed = Replayed.of(found)
    if replayed.is_in_doubt(tolerances):
        replayed, finer = confirmed(replayed, process, recipe, tolerances)
        found = finer or found
    objective = found.final(process.objective or 0.0)
    violations = found.violations
    if not math.isfinite(objective) and not found.failure:
        violations = [*violations, f"{process.quoted(problem.sense)} has no finite value at the final time"]
    verdict = Verification(ok=not violations, violations=violations, tolerances=tolerances, **error_keys([replayed]))
    return objective if math.isfinite(objective) else None, verdict
