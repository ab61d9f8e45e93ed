"""The search state of a network."""

from dynsched.scheduling.common.incumbent import VERIFYING, Answer, Incumbent
from dynsched.scheduling.common.search_state import SearchState
from dynsched.scheduling.network.instance import NetworkInstance
from dynsched.scheduling.network.schedule import NetworkSchedule, to_batches
from dynsched.solvers.logs import timed
from dynsched.verification.network import NetworkChecker
from dynsched.verification.recipes import Replays


class NetworkState(SearchState[NetworkSchedule]):
    shows_rejections = False  # the searches try schedules that may well fail, starting with the empty one

    def __init__(self, instance: NetworkInstance, incumbent: Incumbent) -> None:
        super().__init__(incumbent)
        self.instance = instance
        self.replays = Replays()
        self._checker = NetworkChecker(instance.plant, self.replays)

    @timed(VERIFYING)
    def answer(self, schedule: NetworkSchedule, estimate: float | None) -> Answer:
        batches = to_batches(schedule, self.instance)
        with self._lock:
            objective, verification = self._checker.check(batches)
        resources = self._checker.consumption(batches) or None
        if estimate is not None:
            estimate = self.incumbent.sign * estimate + 0.0
        return Answer(objective, estimate, verification, {"batches": batches, "resources": resources})
