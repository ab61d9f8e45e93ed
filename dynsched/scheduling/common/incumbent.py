"""The best verified answer and the best bound so far. A solve can end at any moment and return them."""

import logging
import math
import threading
import warnings
from bisect import bisect_left, insort
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from dynsched.problems.errors import RefutedBoundWarning
from dynsched.problems.magnitudes import typical_objective
from dynsched.problems.results import AnyProblem, Verification, relative_gap
from dynsched.scheduling.common.phases import Phases
from dynsched.scheduling.common.working_units import BackConversion
from dynsched.solvers.run import Progress, Run

VERIFYING = "verifying schedules"  # in the log
PROGRESS_SECONDS = 0.5
PHASE_SECONDS = 2.0  # between two reports that differ only in what is being done

# A bound this little above an answer is that answer.
SOLVER_GAP = 2e-7  # in working units: twice the absolute gap at which the solvers stop
SUM_ROUNDING = 1e-9  # a solver and the verifier add up the same answer in different orders
# An answer that beats a bound by more than these shares refutes it.
VERIFIER_ROUNDING = 1e-6  # what an answer can gain within the verifier's tolerances
REPLAY_ERROR = 1e-4  # between a bound on collocated processes and their replay

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Answer:
    """A schedule or a recipe with the verifier's verdict. `keys` are its part of the result, such as `batches`."""

    objective: float | None
    estimate: float | None
    verification: Verification
    keys: dict[str, Any] = field(default_factory=dict)


Assumptions = tuple[str, ...]  # each is a clause, such as "the controls keep to 20 elements"


class Bound(NamedTuple):
    """No answer scores above `score`, provided that the assumptions hold. A bound without any is proven."""

    score: float = math.inf
    assumptions: Assumptions = ()

    @property
    def note(self) -> str | None:
        return ", and ".join(self.assumptions) or None


class Incumbent:
    """Shared by the threads of one solve. A *score* is the objective with the sign that makes more better."""

    def __init__(self, run: Run, maximizes: bool, gap: float) -> None:
        self.run = run
        self.sign = 1.0 if maximizes else -1.0
        self.gap = gap
        self.typical = 1.0  # the size of the objective, which tells rounding from a value near 0
        self.best: Answer | None = None
        self.rejected: Answer | None = None  # the last answer that failed verification
        self.explanation: str | None = None
        self.obstacle: str | None = None  # what the nearest attempt lacked. It is told only if there is no answer
        self._shortfall = math.inf  # of that attempt
        self.infeasible = False
        self.is_reduced = False  # see `do_without`
        self._doubt: str | None = None
        self.extras: dict[str, Any] = {}  # further keys of the result
        self.phases = Phases()
        self._is_replayed = False
        self._back_conversion: BackConversion | None = None
        self._always_assumed: Assumptions = ()
        self._bounds: dict[Assumptions, list[float]] = {}  # rising scores
        self._lock = threading.Lock()
        self._shown = Progress(-math.inf, None, None, None)

    def serve(self, problem: AnyProblem, back_conversion: BackConversion | None = None) -> None:
        """Take the tolerances from the problem that the methods see. The progress and the result are converted back."""
        self.typical = typical_objective(problem)
        self._is_replayed = problem.has_dynamics
        self._back_conversion = back_conversion if back_conversion is not None and back_conversion.scale else None

    @property
    def score(self) -> float:
        if self.best is None or self.best.objective is None:
            return -math.inf
        return self.sign * self.best.objective

    @property
    def engine_gap(self) -> float:
        """The gap at which an engine stops: a little within the one asked for, so that rounding leaves none open."""
        return 0.9 * self.gap

    def working_on(self, phase: str) -> AbstractContextManager[None]:
        """Name what is being done, for the progress and for a run that ends without an answer."""
        return self.phases.enter(phase)

    def offer(self, answer: Answer, *, supersede: bool = False) -> bool:
        """Keep an answer if it is verified and better, or with `supersede`, verified."""
        with self._lock:
            if not answer.verification.ok or answer.objective is None:
                self.rejected = answer
                return False
            if not supersede and self.sign * answer.objective <= self.score:
                return False
            self.best = answer
        self._discard_refuted_bounds()
        return True

    def post_bound(self, score: float, *assumptions: str | None) -> None:
        """No answer scores above this, provided that the assumptions hold. None stands for no assumption."""
        if score < math.inf:
            with self._lock:
                scores = self._bounds.setdefault((*filter(None, assumptions), *self._always_assumed), [])
                if score not in scores:
                    insort(scores, score)
            self._discard_refuted_bounds()

    def assume(self, assumption: str) -> None:
        """Every bound from now on rests on this."""
        self._always_assumed = tuple(dict.fromkeys((*self._always_assumed, assumption)))

    def withdraw_conditional_bounds(self) -> None:
        with self._lock:
            self._bounds = {(): self._bounds.get((), [])}

    def do_without(self, what: str) -> None:
        """Leave part of the problem out, as for want of a recipe. Bounds still end the search, but none is claimed."""
        logger.warning("The search does without %s, so it claims no bound.", what)
        self.is_reduced = True

    def doubt_the_mesh_of(self, label: str) -> None:
        """What finer controls would gain is unknown. Conditional bounds still end the search, but none is claimed."""
        if self._doubt is None:
            logger.warning("No finer mesh could be solved for %s.", label)
        self._doubt = f"No finer mesh could be solved for {label}, so what better recipes would gain is unknown."

    def _count_refuted(self, score: float, assumptions: Assumptions) -> int:
        """How many of the bounds with these assumptions an answer with this score refutes."""
        allowed = VERIFIER_ROUNDING * max(abs(score), self.typical)
        if assumptions and self._is_replayed:
            allowed = max(allowed, REPLAY_ERROR * abs(score))
        return bisect_left(self._bounds[assumptions], score - allowed)

    def _discard_refuted_bounds(self) -> None:
        refuted = []
        with self._lock:
            score = self.score
            for assumptions, scores in self._bounds.items():
                if count := self._count_refuted(score, assumptions):
                    refuted.append(Bound(scores[0], assumptions))
                    del scores[:count]
        for bound in refuted:
            answer = self._objective(score)
            limit = self._objective(bound.score)
            text = f"A verified answer of {answer:.10g} beats the bound {limit:.10g}"
            if bound.assumptions:
                logger.info("%s, which is discarded. It assumed that %s.", text, bound.note)
            else:
                _report_fault(f"{text}, which was held to be proven.")

    def bound(self, *, only_proven: bool = False) -> Bound:
        """The tightest bound. If several close the gap, it is the one with the fewest assumptions."""
        with self._lock:
            score = self.score
            bounds = self._standing_bounds(score)
        if only_proven:
            bounds = [bound for bound in bounds if not bound.assumptions]
        closing = [bound for bound in bounds if self._within_gap(score, bound.score)]
        if closing:
            return min(closing, key=lambda bound: (len(bound.assumptions), bound.score))
        return min(bounds, key=lambda bound: (bound.score, len(bound.assumptions)), default=Bound())

    def _standing_bounds(self, score: float) -> list[Bound]:
        """The tightest for each set of assumptions. One that is within rounding of the score becomes the score."""
        reached = score + self._rounding(score) if math.isfinite(score) else -math.inf
        bounds = []
        for assumptions, scores in self._bounds.items():
            standing = scores[self._count_refuted(score, assumptions) :]
            if standing and math.isfinite(standing[0]):
                tightest = score if standing[0] <= reached else standing[0]
                bounds.append(Bound(tightest, assumptions))
        return bounds

    def claimed_bound(self) -> Bound:
        """The bound that holds for the whole problem."""
        if self.is_reduced:
            return Bound()
        return self.bound(only_proven=self._doubt is not None)

    def _rounding(self, score: float) -> float:
        return SOLVER_GAP * min(self.typical, 1.0) + SUM_ROUNDING * max(abs(score), self.typical)

    def _objective(self, score: float) -> float:
        """In the units of the problem as it was written."""
        objective = self.sign * score + 0.0
        if self._back_conversion is None:
            return objective
        return self._back_conversion.objective(objective)

    def _within_gap(self, score: float, bound: float) -> bool:
        return math.isfinite(score) and relative_gap(score, bound) <= self.gap

    @property
    def closed(self) -> bool:
        """Nothing is left to search for."""
        return self.infeasible or self._within_gap(self.score, self.bound().score)

    def allowed_loss(self, gap_share: float) -> float:
        """The score that may be given up: this share of the gap asked for, or less if a closed gap would open."""
        room = self.gap * abs(self.score)
        if not self.closed:
            return gap_share * room
        unused = room - (self.bound().score - self.score)
        return min(gap_share * room, 0.9 * unused)  # not all of it, so that rounding cannot open the gap

    def show(self, *, final: bool = False) -> None:
        """Report progress, if there is any and the last report is not too recent."""
        if self.run.on_progress is None:
            return
        score, bound = self.score, self.claimed_bound().score
        best = self._objective(score) if math.isfinite(score) else None
        limit = self._objective(bound) if math.isfinite(bound) else None
        gap = None if best is None or limit is None else relative_gap(best, limit)
        now = Progress(self.run.elapsed, best, limit, gap)
        now.phase = "" if final else self.phases.current
        waited = now.seconds - self._shown.seconds
        new_figures = now[1:] != self._shown[1:] and (final or waited >= PROGRESS_SECONDS)
        new_phase = now.phase not in ("", self._shown.phase) and waited >= PHASE_SECONDS
        if new_figures or new_phase:
            self._shown = now
            self.run.on_progress(now)

    def note_obstacle(self, text: str, shortfall: float) -> None:
        if shortfall < self._shortfall:
            self.obstacle, self._shortfall = text, shortfall

    def result_keys(self) -> dict[str, Any]:
        """The status, the answer and the bound, as a result holds them."""
        keys: dict[str, Any] = {"status": "unknown", "explanation": self.explanation, **self.extras}
        answer = self.best
        claimed = self.claimed_bound()
        bound = claimed.score
        if answer is None and self.infeasible:
            return keys | {"status": "infeasible"}
        if self._doubt is not None and not self._within_gap(self.score, bound):
            keys["explanation"] = " ".join(filter(None, (self.explanation, self._doubt)))
        if self.infeasible:
            _report_fault("A verified answer exists, though it was held to be proven that none does.")
        if math.isfinite(bound):
            kind = "conditional" if claimed.assumptions else "proven"
            keys |= {"bound": self._objective(bound), "bound_kind": kind, "bound_note": claimed.note}
        if (shown := answer or self.rejected) is None:
            return keys
        shown = self._as_written(shown)
        if answer is not None and answer.objective is not None and shown.verification.ok:
            keys["status"] = "feasible"
            if math.isfinite(bound) and shown.objective is not None:
                if bound == self.sign * answer.objective:  # they are one number, in any units
                    keys["bound"] = shown.objective + 0.0
                keys["gap"] = relative_gap(shown.objective, keys["bound"])
                keys["gap_asked"] = self.gap
                keys["status"] = "optimal" if keys["gap"] <= self.gap else "feasible"
        keys |= {"objective": shown.objective, "estimate": shown.estimate, "verification": shown.verification}
        return keys | shown.keys

    def _as_written(self, answer: Answer) -> Answer:
        if self._back_conversion is None:
            return answer
        keys, objective, verification = self._back_conversion.answer(answer.keys)
        estimate = None if answer.estimate is None else self._back_conversion.objective(answer.estimate)
        return Answer(objective, estimate, verification, keys)


def _report_fault(text: str) -> None:
    text = f"{text} That claim is discarded. This is a fault in dynsched or in a solver, so please report it."
    logger.error(text)
    warnings.warn(text, RefutedBoundWarning, stacklevel=2)
