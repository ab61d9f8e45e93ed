"""How a solve is getting on, as plain lines that also read well in a log."""

import sys

from dynsched.reporting.summary import number, percent
from dynsched.solvers.run import Progress


def show_progress(progress: Progress) -> None:
    best, bound = ("-" if value is None else number(value) for value in (progress.best, progress.bound))
    gap = "-" if progress.gap is None else percent(progress.gap)
    print(f"{progress.seconds:7.1f} s   best {best:<11} bound {bound:<11} gap {gap}", file=sys.stderr, flush=True)
