"""What runs inside a worker, and how a local worker process is started."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from importlib import import_module
from typing import Any, NamedTuple

from dynsched.problems.errors import InputError
from dynsched.solvers.run import Options, Run

# Left alone, each of these libraries would start a thread for every core in every worker.
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_running: dict[int, tuple[str, Run]] = {}  # in this process, each with its study


class Failure(NamedTuple):
    """Why a case has no outcome. `fault` is set if its input was the cause."""

    text: str
    fault: InputError | None = None


def attend_to(study: str, function: Callable[..., Any], arguments: tuple[Any, ...], options: Options) -> Any:
    """Call `function(*arguments, run)`. The clock starts here, since another machine's need not agree with ours."""
    run = Run(options)
    _running[id(run)] = study, run
    try:
        return function(*arguments, run)
    except InputError as error:
        return Failure(str(error), error)
    except Exception as error:  # the other cases' answers are still worth having
        return Failure(f"It broke down: {error!r}")
    finally:
        del _running[id(run)]


def stop_threads(study: str) -> None:
    """Tell a study's cases that run in this very process to wind up."""
    for owner, run in list(_running.values()):
        if owner == study:
            run.stop()


def start_process(threads: int, module: str) -> tuple[Executor, "Future[None]"]:
    """An executor with one process, whose death therefore touches one case; and when it has imported the module.

    loky does not import the user's script again, so that needs no `if __name__ == "__main__"`.
    """
    from loky import ProcessPoolExecutor

    limits = dict.fromkeys(_THREAD_LIMITS, str(threads))
    executor = ProcessPoolExecutor(1, initializer=_settle_in, initargs=(os.getpid(),), env=limits)
    with _without_ctrl_c():
        return executor, executor.submit(_load, module)


@contextmanager
def _without_ctrl_c() -> Iterator[None]:
    """A process that starts meanwhile inherits this, so Ctrl-C cannot reach it even while it imports."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _load(module: str) -> None:
    import_module(module)


def _settle_in(parent: int) -> None:
    """Ctrl-C is for the study to handle. If that is killed outright, its workers follow."""

    def follow() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":  # elsewhere a launcher may stand between the two
        threading.Thread(target=follow, daemon=True).start()
