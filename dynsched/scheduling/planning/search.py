"""The method `auto`: the whole model for the proof, beside searches for good plans."""

from collections.abc import Callable, Iterator
from contextlib import suppress

from dynsched.scheduling.planning.board import Board
from dynsched.scheduling.planning.improvement import improve, relax, replan_each_unit
from dynsched.scheduling.planning.model.plan import PlanModel, everywhere, tightest
from dynsched.scheduling.planning.rolling import roll
from dynsched.scheduling.planning.sketch import sketch
from dynsched.solvers.background import POLL_SECONDS, side_by_side
from dynsched.solvers.run import Run, StoppedError

# In pairs of products times periods.
LARGEST_WHOLE = 100_000  # of a plant whose whole model is built
LARGEST_UNIT = 600  # of a unit that is planned anew over the whole horizon


def search(board: Board, run: Run) -> None:
    layout, incumbent, part = board.layout, board.incumbent, run.part()
    pairs = [len(layout.periods) * len(team.products) ** 2 for team in layout.teams]
    fits = sum(pairs) <= LARGEST_WHOLE
    # Parts in a row without gain, before a single thread turns to the proof.
    patience = max(len(layout.periods) * len(layout.makings) // 2, 8)

    def prove() -> Iterator[None]:
        whole = PlanModel(layout, everywhere(tightest), part)
        if board.best is not None:
            whole.hint(board.best)
        board.prove(whole, part)
        yield

    def find_plans(goes_on: Callable[[int], bool]) -> Iterator[None]:
        sketch(board, part)
        yield
        if board.best is not None and len(pairs) > 1 and max(pairs) <= LARGEST_UNIT:
            yield from replan_each_unit(board, part)
        else:
            with suppress(StoppedError):  # with a plan in hand, half of the time is kept to improve it
                roll(board, part.part(part.remaining * (1.0 if board.best is None else 0.5)))
            yield
        favoured = relax(board, part) if fits else {}
        yield
        yield from improve(board, part, favoured, goes_on)

    def in_turn() -> Iterator[None]:
        yield from find_plans(lambda failures: failures < patience)
        yield from prove()

    def beside_the_proof() -> Iterator[None]:
        """Without a plan to improve, this waits for the first from the whole model."""
        yield from find_plans(lambda failures: True)
        while fits and layout.teams:
            board.has_plan.wait(POLL_SECONDS)
            yield from improve(board, part, {}, lambda failures: True)
            yield

    lanes = [beside_the_proof()] if not fits else [in_turn()] if run.threads == 1 else [prove(), beside_the_proof()]
    side_by_side(lanes, part, lambda: incumbent.closed or board.has_no_plan)
