"""What every study is given: the options of `solve`, one clock, a checkpoint and a progress bar."""

from dataclasses import dataclass
from typing import Any

from dynsched.files import FilePath
from dynsched.problems.results import AnyProblem
from dynsched.reporting.progress import ProgressBar
from dynsched.scheduling.common.request import Request
from dynsched.solvers.run import Options, Run
from dynsched.solving import read_request, reporter, with_past
from dynsched.studies.checkpoints import Checkpoint


@dataclass(frozen=True)
class StudySettings:
    request: Request
    run: Run
    checkpoint: Checkpoint
    bar: ProgressBar

    @classmethod
    def of(
        cls, problem: AnyProblem, time_limit: float, checkpoint: FilePath | None, options: dict[str, Any]
    ) -> "StudySettings":
        """A fault that every case would meet is the caller's, and no row's."""
        options = dict(options)
        progress, keep, from_time = (options.pop(name, None) for name in ("progress", "keep", "from_time"))
        parameters = options.pop("parameters", None)
        shown = progress is None or isinstance(progress, bool)
        run = Run(Options(time_limit=time_limit, **options), None if shown else reporter(progress))
        request = with_past(read_request(problem, keep, from_time, parameters), run)
        return cls(request, run, Checkpoint(checkpoint, run.options), ProgressBar(progress if shown else False))
