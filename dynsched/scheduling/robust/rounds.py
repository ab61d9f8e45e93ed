"""A method's rounds on a problem with ever more scenarios. Only answers that have withstood a check are passed on."""

import logging
import time
from contextlib import suppress
from dataclasses import replace
from typing import Any

from dynsched.problems.control import ControlProblem
from dynsched.problems.display import counted, number
from dynsched.problems.results import AnyProblem, ResultData
from dynsched.problems.robustness import NOMINAL, Robustness
from dynsched.problems.scenarios import without_copies
from dynsched.problems.schedules import Batch
from dynsched.scheduling.common.incumbent import Answer, Incumbent
from dynsched.scheduling.common.request import MethodFunction, Request
from dynsched.scheduling.robust.params import PARAMS
from dynsched.scheduling.robust.risk import RiskAim
from dynsched.scheduling.robust.scenario_sets import ProblemScenarios
from dynsched.scheduling.robust.worst_case import Aim, Finding, WorstCaseAim
from dynsched.solvers.background import POLL_SECONDS, Job
from dynsched.solvers.run import Run, StoppedError
from dynsched.verification.params import SAMPLES
from dynsched.verification.recipes import Replays
from dynsched.verification.samples.chains import chains_in
from dynsched.verification.samples.marching import SamplesStoppedError
from dynsched.verification.samples.sampling import Batches, has_tails, robustness_of, sampled, with_worse_margins

log = logging.getLogger(__name__)
ANSWER_KEYS = ("recipe", "batches", "resources")
SAMPLING = "replaying samples of the parameters"
REMEDY = "Narrow the ranges, widen that limit, or state a risk."


def under_uncertainty(search: MethodFunction, request: Request, incumbent: Incumbent, run: Run) -> None:
    if run.options.ignore_uncertainty:
        _solve_nominally(search, request, incumbent, run)
    else:
        RobustSearch(search, request, incumbent, run).solve()


def _solve_nominally(search: MethodFunction, request: Request, incumbent: Incumbent, run: Run) -> None:
    """The result still says how often it would fail."""
    with suppress(StoppedError):
        search(request, incumbent, run.part(run.remaining * (1 - 2 * PARAMS.reserve[0])))
    keys = incumbent.result_keys()
    if keys["status"] in ("optimal", "feasible"):
        batches = _batches_of(request.problem, keys, Replays())
        with incumbent.working_on(SAMPLING):
            incumbent.extras["robustness"] = _sampled_in_time(batches, NOMINAL, run)


def _batches_of(problem: AnyProblem, keys: dict[str, Any], replays: Replays) -> Batches:
    answer = {key: keys[key] for key in ANSWER_KEYS if key in keys}
    return chains_in(ResultData.model_construct(status="feasible", problem=problem, **answer), replays)


def _sampled_in_time(batches: Batches, aim: str, run: Run) -> Robustness:
    """All the samples, or fewer if those take too long."""
    seconds = PARAMS.sampling_seconds[0] + PARAMS.sampling_seconds[1] * len({chain for _, chain in batches})
    for count, part in (
        (SAMPLES.count, run.part(min(seconds, PARAMS.sampling_share * run.remaining))),
        (PARAMS.fewer_samples, run),
    ):
        with suppress(SamplesStoppedError):
            return _fresh_samples(batches, count, aim, part)
    return Robustness(aim=aim, samples=0, failures=0, batch_failures=0)


def _fresh_samples(batches: Batches, count: int, aim: str, run: Run) -> Robustness:
    chains = dict.fromkeys(chain for _, chain in batches)
    seed = f"solve {run.options.seed}"
    samples = {chain: sampled(chain, count, seed, has_tails(aim), lambda: run.over) for chain in chains}
    return robustness_of(batches, samples, count, aim)


class _Round:
    """The method on one set of scenarios, in a thread of its own."""

    def __init__(self, search: MethodFunction, request: Request, outer: Incumbent, run: Run) -> None:
        self.run = run
        self.incumbent = Incumbent(run, request.problem.maximizes, outer.gap)
        self.incumbent.phases = outer.phases
        self.is_complete = False  # the method has ended by itself, before its time was up
        self.judged: Answer | None = None
        self.finding: Finding | None = None
        self.first_answer: float | None = None  # its age by then
        self._began = time.monotonic()

        def work() -> None:
            with suppress(StoppedError):
                search(request, self.incumbent, run)
                self.is_complete = self.incumbent.closed or not run.over

        self.job = Job(work)

    @property
    def age(self) -> float:
        return time.monotonic() - self._began

    @property
    def has_news(self) -> bool:
        if self.first_answer is None and self.incumbent.best is not None:
            self.first_answer = self.age
        return self.incumbent.best is not self.judged


class RobustSearch:
    """The first round has no scenario, and so tells what the safety costs."""

    def __init__(self, search: MethodFunction, request: Request, incumbent: Incumbent, run: Run) -> None:
        self._search = search
        self._request = request
        self._incumbent = incumbent
        self._run = run
        self._scenarios = ProblemScenarios(request.problem)
        self._scenarios.refuse_equalities()
        self._is_a_plant = is_a_plant = not isinstance(request.problem, ControlProblem)
        risk = run.options.risk
        self._aim: Aim = RiskAim(self._scenarios, risk, run) if risk else WorstCaseAim(self._scenarios, is_a_plant, run)
        self._replays = Replays()
        self._nominal: _Round | None = None
        self._source: _Round | None = None  # of the best answer
        self._longest_check = 0.0
        self._fault = ""  # of the last answer that did not hold
        incumbent.serve(request.problem)

    def solve(self) -> None:
        goes_on = True
        with suppress(SamplesStoppedError):
            while goes_on:
                current, assumption = self._begin(), self._aim.assumption()
                self._nominal = self._nominal or current
                try:
                    goes_on = self._attend(current)
                finally:
                    current.run.stop()
                    current.job.wait()
                    self._take_claims(current, assumption)
        with self._incumbent.working_on(SAMPLING):
            self._sample_the_best()

    def _begin(self) -> _Round:
        least, most = (share * self._run.options.time_limit for share in PARAMS.reserve)
        reserve = min(max(PARAMS.reserve_checks * self._longest_check, least), most, self._run.remaining / 2)
        count = sum(len(each.scenarios) for each in self._scenarios.sets)
        log.info("A round begins with %s: %s", counted(count, "scenario"), [x.scenarios for x in self._scenarios.sets])
        request = replace(self._request, problem=self._scenarios.problem(), memory={})
        return _Round(self._search, request, self._incumbent, self._run.part(self._run.remaining - reserve).pausable())

    def _attend(self, current: _Round) -> bool:
        """Until the method ends, or its answer asks for other scenarios. Tells whether another round is prepared."""
        patience = PARAMS.nominal_share if current is self._nominal else self._aim.patience
        due = max(patience * self._run.remaining, PARAMS.first_check_share * self._run.options.time_limit)
        while not current.job.wait(POLL_SECONDS):
            if current.has_news and current.age >= due and current.run.remaining > self._longest_check:
                before = current.age
                holds = self._judge(current).robustness is not None
                # One batch ends soon, so an answer of it that holds is improved only afterwards.
                if (self._is_a_plant or not holds) and self._prepare_another_round(current):
                    return True
                due = current.age + PARAMS.check_pause * (current.age - before)
        if current.has_news and self._deserves_a_last_check(current):
            self._judge(current)
        return self._prepare_another_round(current)

    def _deserves_a_last_check(self, current: _Round) -> bool:
        """If time is short, samples of an answer that holds are worth more than another that is about as good."""
        if self._source is not current or current.judged is None or self._run.remaining > 2 * self._longest_check:
            return True
        judged = current.incumbent.sign * (current.judged.objective or 0.0)
        return current.incumbent.score - judged > PARAMS.about_as_good * abs(judged)

    def _prepare_another_round(self, last: _Round) -> bool:
        """It starts from nothing, so an answer in hand is given up only if there is time for that."""
        needed = 0.0 if self._incumbent.best is None else 2 * (last.first_answer or 0.0) + 2 * self._longest_check
        if self._run.remaining <= needed or (last.finding and not last.finding.asks_for_more):
            return False
        with last.run.paused(), self._incumbent.working_on("choosing scenarios"):
            return self._aim.prepare_another_round(has_answer=last.finding is not None)

    def _judge(self, current: _Round) -> Finding:
        began = time.monotonic()
        current.judged = current.incumbent.best
        keys = current.incumbent.result_keys()
        answer = _as_written(keys)
        # Arrays give up Python's lock at each operation, so the check would wait for it far longer than it works.
        with current.run.paused(), self._incumbent.working_on("checking the recipes under the uncertain parameters"):
            finding = current.finding = self._aim.judge(_batches_of(self._request.problem, answer, self._replays))
        self._longest_check = max(self._longest_check, time.monotonic() - began)
        if finding.robustness is None:
            log.info("The answer of %s does not hold: %s", number(keys["objective"]), finding.fault)
            self._fault = finding.fault
            return finding
        answer["robustness"] = self._with_cost(finding.robustness, keys["objective"], current)
        held = Answer(keys["objective"], keys["estimate"], keys["verification"], answer)
        loss = self._incumbent.score - self._incumbent.sign * keys["objective"]
        is_more_exact = not self._is_a_plant and loss <= PARAMS.about_as_good * abs(keys["objective"])
        if self._incumbent.offer(held, supersede=self._source is current or is_more_exact):
            self._source = current
            self._incumbent.explanation = keys["explanation"]
            self._incumbent.extras |= current.incumbent.extras
        return finding

    def _with_cost(self, found: Robustness, objective: float, source: _Round | None) -> Robustness:
        """An answer that holds is a nominal one too."""
        assert self._nominal is not None
        keys, sign = self._nominal.incumbent.result_keys(), self._incumbent.sign
        nominal = sign * max(sign * keys["objective"], sign * objective)
        bound = keys.get("bound")
        bound = None if bound is None or sign * bound < sign * nominal else bound
        is_rough = not (self._nominal.is_complete and source is not None and source.is_complete)
        cost = sign * (nominal - objective) + 0.0
        return found.replace(
            nominal=nominal, nominal_bound=bound, cost=cost, cost_is_rough=is_rough and source is not self._nominal
        )

    def _take_claims(self, last: _Round, assumption: str | None) -> None:
        """With only some scenarios the problem is a relaxation, so its bound and its infeasibility carry over."""
        incumbent, keys = self._incumbent, last.incumbent.result_keys()
        if keys.get("bound") is not None and (assumption is None or self._source is last):
            incumbent.post_bound(incumbent.sign * keys["bound"], keys["bound_note"], assumption)
        if self._source is last:
            incumbent.explanation = keys["explanation"]
        elif incumbent.best is None:
            incumbent.infeasible = keys["status"] == "infeasible" and assumption is None
            incumbent.explanation = self._why_none(last, keys["explanation"])

    def _why_none(self, last: _Round, cause: str | None) -> str | None:
        assert self._nominal is not None
        if self._nominal.incumbent.best is None:
            return cause
        nominal = number(self._nominal.incumbent.result_keys()["objective"])
        text = f"No answer was found that holds under the uncertain parameters. The nominal one reaches {nominal}."
        if last.incumbent.best is None and cause and last.is_complete:
            return f"{text} {cause[0].upper()}{cause[1:]} {REMEDY}"
        fault = f" The last that was checked does not hold either. {self._fault}" if self._fault else ""
        return f"{text}{fault} Raise the time limit, narrow the ranges, or state a risk."

    def _sample_the_best(self) -> None:
        if (best := self._incumbent.best) is None:
            return
        assert best.objective is not None
        searched: Robustness = best.keys["robustness"]
        batches = _batches_of(self._request.problem, best.keys, self._replays)
        found = with_worse_margins(_sampled_in_time(batches, searched.aim, self._run), searched.margins)
        found = self._with_cost(found.replace(risk=searched.risk), best.objective, self._source)
        self._incumbent.offer(replace(best, keys=best.keys | {"robustness": found}), supersede=True)


def _as_written(keys: dict[str, Any]) -> dict[str, Any]:
    """An answer's part of the result, without the scenarios' copies of the states."""

    def stripped(holder: Any) -> Any:
        if isinstance(holder, Batch):
            return holder.model_copy(update={"tasks": list(map(stripped, holder.tasks))})
        return holder.model_copy(update={"recipe": without_copies(holder.recipe)}) if holder.recipe else holder

    answer = {key: keys[key] for key in ANSWER_KEYS if key in keys}
    if "recipe" in answer:
        return answer | {"recipe": without_copies(answer["recipe"])}
    return answer | {"batches": list(map(stripped, answer["batches"]))}
