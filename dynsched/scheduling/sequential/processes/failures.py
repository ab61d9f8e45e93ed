"""A process that has no recipe costs the plant only that unit, or that optional product."""

from dataclasses import replace
from functools import wraps

from dynsched.recipes.verified import NoRecipeError
from dynsched.scheduling.common.incumbent import Incumbent
from dynsched.scheduling.common.request import MethodFunction, Request
from dynsched.solvers.run import Run


def without_failed_processes(search: MethodFunction) -> MethodFunction:
    """Start again without each process for which Ipopt finds no recipe, and say so. No bound then holds."""

    @wraps(search)
    def restarting(request: Request, incumbent: Incumbent, run: Run) -> None:
        faults: list[str] = []
        has_faulty_model = False
        try:
            while _can_do_without(request, may_be_empty=not has_faulty_model):
                try:
                    return search(request, incumbent, run)
                except NoRecipeError as error:
                    if error.process in request.failed_processes:  # a batch that has begun cannot do without it
                        return None
                    faults.append(str(error))
                    has_faulty_model |= error.is_faulty
                    incumbent.do_without("a process for which no recipe was found")
                    request = replace(request, failed_processes=(*request.failed_processes, error.process))
        finally:
            if faults:
                ending = _consequence(request) if incumbent.best else incumbent.explanation
                incumbent.explanation = " ".join(filter(None, [*faults, ending]))

    return restarting


def _consequence(request: Request) -> str:
    if any(rest.process in request.failed_processes for rest in request.rests.values()):
        return "The running batch goes on by a recipe that passes, but that was not optimised with the schedule."
    return "The schedule does without it."


def _can_do_without(request: Request, may_be_empty: bool) -> bool:
    """Every compulsory product can still be made. The empty schedule will do, unless it hides a faulty model."""
    if not request.failed_processes:
        return True
    if any(rest.process in request.failed_processes and not rest.is_safe for rest in request.rests.values()):
        return False
    plant = request.plant
    possible = {
        name
        for name in plant.products
        if all(
            any(step.process not in request.failed_processes for step in stage.values()) for stage in plant.route(name)
        )
    }
    if not possible and not may_be_empty:
        return False
    return all(name in possible for name, (fewest, _) in plant.batch_ranges().items() if fewest)
