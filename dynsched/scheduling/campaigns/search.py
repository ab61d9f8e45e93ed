"""Solve the outline, give its answer rates, and follow in time the trains for which that fails."""

import math
from collections.abc import Sequence

from dynsched.problems.campaign_results import Campaign
from dynsched.problems.campaigns import CampaignPlant
from dynsched.scheduling.campaigns.drafts import Reading
from dynsched.scheduling.campaigns.intervals import Train
from dynsched.scheduling.campaigns.model import CampaignModel
from dynsched.scheduling.incumbent import Answer, Incumbent
from dynsched.solvers.engines import HIGHS, Engine
from dynsched.solvers.highs import solve_lp
from dynsched.solvers.linear import Effort, Solution, total
from dynsched.solvers.run import Run, StoppedError
from dynsched.verification.campaigns import CampaignChecker

RELAXED_SHARE = 0.4  # of the time left, for a model whose answers may not be schedules
REORDERING_WORK = 0.5
LAST_LP_SECONDS = 0.5  # to give rates to an answer that arrives as time runs out
OPTIONS: dict[str, object] = {}


def _falls_short(value: float, of: float) -> bool:
    return value < of - 1e-7 - 1e-9 * abs(of)


class Search:
    """Every model that is solved is a relaxation of the plant or exact, so every bound is proven."""

    def __init__(self, plant: CampaignPlant, incumbent: Incumbent, run: Run, engine: Engine = HIGHS) -> None:
        self.has_no_schedule = False
        self._incumbent, self._run, self._engine = incumbent, run, engine
        self._checker = CampaignChecker(plant)
        self._best: Solution | None = None
        if not any(material.hard_demand for material in plant.materials.values()):
            self._offer([], None)
        self.outline = CampaignModel(plant, run)

    def solve(self, followed: Sequence[Train] = (), *, any_will_do: bool = False) -> None:
        """Follow more and more trains, until a model's best answer is a schedule."""
        trains, is_last = self.outline.trains, False
        while not is_last:
            is_last = len(followed) == len(trains)
            seconds = math.inf if is_last else RELAXED_SHARE * self._run.remaining
            sketch = self._solve_model(followed, self._run.part(seconds), any_will_do)
            if self._is_done(any_will_do) or is_last:
                return
            self._run.check()
            rest = [train for train in trains if train not in followed]
            followed = [*followed, *(self._failing(rest, sketch) or rest)]
            self._reorder(sketch)
            if self._is_done(any_will_do):
                return

    def take(self, sketch: Solution) -> None:
        """Keep an answer's decisions and its order of events, and offer the best schedule that has them."""
        if sketch.values is None or sketch.objective <= self._incumbent.score:
            return
        built, timed = self._with_rates(self.outline.trains, sketch)
        if timed.values is not None and self._offer(Reading(built, timed).campaigns(), timed.objective):
            self._best = timed

    def tidy(self) -> None:
        """Of equally good schedules with these decisions, take one without needless work, stock or tanks."""
        if self._best is None:
            return
        run = self._spare_run()
        built = self.outline.deciding_as(self._best).following(self.outline.trains, run, self._best)
        model, profit = built.model, self._best.objective
        model.require("as_good", model.objective >= profit)
        work = total(slot.end - slot.start + slot.amount * (1 / slot.fastest) for slot in built.slots)
        fastest = max((slot.fastest for slot in built.slots), default=1.0)
        model.objective = -work - total(stock for each in built.intervals for stock in each.stock) * (1e-3 / fastest)
        if (tidied := solve_lp(model, run)).values is not None:
            self._offer_if_as_good(Reading(built, tidied).campaigns())
        assert self._incumbent.best is not None
        for name in [campaign.id for campaign in self._incumbent.best.keys["campaigns"]]:
            if not run.over:
                self._trim(name)

    def _trim(self, name: str) -> None:
        """Drop a campaign if it is empty, or else those of its tanks that it can do without."""
        assert self._incumbent.best is not None
        campaigns: list[Campaign] = self._incumbent.best.keys["campaigns"]
        own = next(campaign for campaign in campaigns if campaign.id == name)
        if own.amount <= 0 and self._offer_if_as_good([each for each in campaigns if each is not own]):
            return
        for use in reversed(own.tanks):
            lighter = own.replace(tanks=[each for each in own.tanks if each.name != use.name])
            if self._offer_if_as_good([lighter if each.id == name else each for each in campaigns]):
                own = lighter

    def _solve_model(self, followed: Sequence[Train], run: Run, any_will_do: bool) -> Solution:
        def post(news: Solution) -> None:
            self.take(news)
            if news.infeasible:
                self.has_no_schedule = self._incumbent.best is None
            else:
                score = self._incumbent.score  # the solver and the verifier add up in different orders
                self._incumbent.limit(score if math.isclose(news.bound, score, rel_tol=1e-9) else news.bound)
            if self._is_done(any_will_do):
                run.stop()

        model = self.outline.following(followed, self._run).model
        effort = Effort(gap=0.9 * self._incumbent.gap, better_than=self._incumbent.score)
        try:
            solution = self._engine(model, run, effort, post, OPTIONS)
        except StoppedError:
            solution = Solution()
        post(solution)
        return solution

    def _is_done(self, any_will_do: bool) -> bool:
        return self.has_no_schedule or self._incumbent.closed or (any_will_do and self._incumbent.best is not None)

    def _failing(self, trains: Sequence[Train], sketch: Solution) -> list[Train]:
        """Those that cannot, even alone, be given rates that earn what the sketch promises."""
        if sketch.values is None:
            return []
        promised = self._with_rates([], sketch)[1].objective
        return [train for train in trains if _falls_short(self._with_rates([train], sketch)[1].objective, promised)]

    def _reorder(self, sketch: Solution) -> None:
        """The sketch's lines, sequences and tanks may do well with another order of starts and ends."""
        if sketch.values is not None:
            built = self.outline.deciding_as(sketch).following(self.outline.trains, self._run)
            effort = Effort(gap=self._incumbent.gap, better_than=self._incumbent.score, work=REORDERING_WORK)
            self.take(HIGHS(built.model, self._run.part(0.2 * self._run.remaining), effort, self.take))

    def _with_rates(self, trains: Sequence[Train], sketch: Solution) -> tuple[CampaignModel, Solution]:
        run = self._spare_run()
        built = self.outline.deciding_as(sketch).following(trains, run, sketch)
        return built, solve_lp(built.model, run)

    def _spare_run(self) -> Run:
        return Run(self._run.options.replace(time_limit=LAST_LP_SECONDS)) if self._run.remaining < 1 else self._run

    def _offer(self, campaigns: list[Campaign], estimate: float | None) -> bool:
        return self._incumbent.offer(answer_from(campaigns, estimate, self._checker))

    def _offer_if_as_good(self, campaigns: list[Campaign]) -> bool:
        score = self._incumbent.score
        answer = answer_from(campaigns, score, self._checker)
        if not answer.verification.ok or answer.objective is None or _falls_short(answer.objective, score):
            return False
        return self._incumbent.offer(answer, supersede=True)


def answer_from(campaigns: list[Campaign], estimate: float | None, checker: CampaignChecker) -> Answer:
    profit, verification = checker.check(campaigns)
    return Answer(profit, estimate, verification, {"campaigns": campaigns})
