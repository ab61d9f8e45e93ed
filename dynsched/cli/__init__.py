"""The `dynsched` command. Each command imports what it needs, so that `--help` is quick."""

import io
import os
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NoReturn

from dynsched.cli import fitting, problems, results, studies  # noqa: F401 (each adds its commands)
from dynsched.cli.common import Status, app
from dynsched.problems.errors import InputError, InputWarning, printable


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Show each warning about the input once, without the line of source code that raised it."""
    shown: set[str] = set()
    usual = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        if not issubclass(category, InputWarning):
            usual(message, category, *where, **more)
        elif str(message) not in shown:
            shown.add(str(message))
            print(printable(f"warning: {message}"), file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = show
        yield


def run(arguments: list[str] | None = None) -> int:
    """Run a command line, and return its exit status."""
    try:
        with _plain_warnings():
            app(arguments, prog_name="dynsched")
    except InputError as error:
        print(error, file=sys.stderr)
        return Status.BAD_INPUT
    except SystemExit as end:
        return int(end.code or 0)
    return Status.VERIFIED


def main() -> NoReturn:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    status = run()
    if threading.active_count() > 1:
        # A solver that overran the time limit would hold up the exit, or crash in the interpreter's shutdown.
        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError):
                stream.flush()
        os._exit(status)
    sys.exit(status)
