"""The settings, the clock and the stop signal that every part of one solve shares."""

import logging
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, NamedTuple

from pydantic import AfterValidator, BeforeValidator, Field

from dynsched.problems.base import Count, NonNegative, Number, Positive, Table, Whole, one_of
from dynsched.problems.errors import InputError
from dynsched.solvers.external.children import Children

log = logging.getLogger(__name__)
LAST_LP_SECONDS = 0.5
EXITING = threading.Event()  # stops every run
Some = Annotated[Count, Field(le=1000)]


def _from_percent(given: Any) -> Any:
    with suppress(ValueError):
        if isinstance(given, str) and given.strip().endswith("%"):
            return float(given.strip()[:-1]) / 100
    return given


def _a_risk(share: float) -> float:
    """A smaller one would take too many samples to tell."""
    if not 0.001 <= share <= 0.5:
        remedy = "Give a share from 0.001 to 0.5, such as 0.05 for 5 %, or leave it out for the worst case."
        raise InputError(f"{share:g} is outside the range of a risk. {remedy}")
    return share


class Options(Table):
    """How to solve, apart from what. `None` leaves the choice to the method."""

    time_limit: Positive = 60.0
    gap: NonNegative | None = None
    threads: Some | None = None
    seed: Whole = 0
    backend: Annotated[str, one_of("casadi", "pyomo")] = "casadi"
    solver: str | None = None
    elements: Count | None = None  # fixes the mesh
    points: Count | None = None
    scheme: Annotated[str, one_of("radau", "legendre")] = "radau"
    shape: Annotated[str, one_of("constant", "linear", "polynomial")] = "constant"
    starts: Some | None = None
    nominal: Annotated[str, one_of("profit-per-hour", "least-cost")] = "profit-per-hour"
    pieces: Some | None = None
    risk: Annotated[Number, BeforeValidator(_from_percent), AfterValidator(_a_risk)] | None = None
    ignore_uncertainty: bool = False
    verbose: bool = False

    def model_post_init(self, context: Any, /) -> None:
        if self.risk is not None and self.ignore_uncertainty:
            raise InputError("a risk needs the uncertainty, which is to be ignored. Ask for one of them.", "risk")


def cores() -> int:
    """Those that this process may use."""
    return (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()) or 1


class _Figures(NamedTuple):
    seconds: float
    best: float | None
    bound: float | None
    gap: float | None


class Progress(_Figures):
    """Unpacks as its four figures. `phase` says in words what is being done, where the method tells."""

    phase: str = ""


class StoppedError(Exception):
    """Time is up, or the user has interrupted. Whoever holds the best answer so far catches this."""


@dataclass(frozen=True)
class Run:
    options: Options = field(default_factory=Options)
    on_progress: Callable[[Progress], None] | None = None
    started: float = field(default_factory=time.monotonic)
    _deadline: float | None = None
    _signals: tuple[threading.Event, ...] = field(default_factory=lambda: (EXITING, threading.Event()))
    children: Children = field(default_factory=Children)  # whoever starts the run closes them
    failures: list[str] = field(default_factory=list)  # of outside solvers, for the result's explanation
    _may_go_on: "threading.Event | None" = None

    @property
    def threads(self) -> int:
        return self.options.threads or cores()

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.started

    @property
    def is_stopped(self) -> bool:
        """By a signal, and not by the clock."""
        return any(signal.is_set() for signal in self._signals)

    @property
    def remaining(self) -> float:
        """Seconds left; 0 once the run is stopped."""
        if self._may_go_on is not None and not self._may_go_on.is_set():
            self._may_go_on.wait()
        if self.is_stopped:
            return 0.0
        if self._deadline is None:
            deadline = self.started + self.options.time_limit
        else:
            deadline = self._deadline
        return max(deadline - time.monotonic(), 0.0)

    @property
    def over(self) -> bool:
        return self.remaining <= 0

    def check(self) -> None:
        """Leave a long loop when the run is over."""
        if self.over:
            raise StoppedError

    def stop(self) -> None:
        """End this run and its parts."""
        self._signals[-1].set()

    def pausable(self) -> "Run":
        may_go_on = threading.Event()
        may_go_on.set()
        return replace(self, _may_go_on=may_go_on)

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Meanwhile, whoever asks this run or one of its parts for the time has to wait. Its clock goes on."""
        assert self._may_go_on is not None
        self._may_go_on.clear()
        try:
            yield
        finally:
            self._may_go_on.set()

    def stopped_with(self, other: "Run") -> "Run":
        """This run, which also ends if the other is stopped. The other's clock does not count."""
        return replace(self, _signals=(*other._signals, *self._signals))

    def report(self, failure: str) -> None:
        """Tell of a failure once, in the log and in the result."""
        if failure not in self.failures:
            self.failures.append(failure)
            log.warning("%s", failure)

    def winding_up(self) -> "Run":
        """With time for one small LP even if this run is over, as an answer may arrive just then."""
        if self.remaining > LAST_LP_SECONDS:
            return self
        return Run(self.options.replace(time_limit=LAST_LP_SECONDS))

    def part(self, seconds: float = float("inf")) -> "Run":
        """A run within this one, which ends after `seconds` at the latest and can be stopped by itself."""
        deadline = time.monotonic() + min(seconds, self.remaining)
        return replace(self, _deadline=deadline, _signals=(*self._signals, threading.Event()))
