"""Finished work, saved as it comes: one line of JSON for each piece, under a digest of what it answers."""

import hashlib
import json
import warnings
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any

from dynsched._version import __version__
from dynsched.files.text import FilePath, blamed_on, check_writable
from dynsched.problems.errors import InputError, InputWarning
from dynsched.scheduling.common.request import Request
from dynsched.solvers.run import Options

HEADER = b'{"dynsched": "checkpoint", "format": 1}'


class Checkpoint:
    """Without a path it keeps nothing. Records of other problems or options may share the file, and never match."""

    def __init__(self, path: FilePath | None, options: Options) -> None:
        self._path = None if path is None else Path(path)
        self._records: dict[str, list[Any]] = defaultdict(list)
        self._settings: list[Any] = []
        if self._path is not None:
            # These three change how soon an answer comes, but not what it answers.
            unused = {key for key in ("risk", "ignore_uncertainty") if not getattr(options, key)}
            self._settings = [__version__, options.model_dump(exclude={"time_limit", "threads", "verbose", *unused})]
            check_writable(self._path)
            with blamed_on(self._path):
                self._read(self._path)

    def _read(self, path: Path) -> None:
        if not path.is_file() or not path.stat().st_size:
            return
        with path.open("rb") as file:
            if file.readline(len(HEADER) + 2).strip() != HEADER:
                raise InputError("this file is not a checkpoint, and stays as it is. Choose another name.")
            for line in file:
                with suppress(ValueError, TypeError, KeyError, RecursionError):  # it was being written at a crash
                    record = json.loads(line)
                    self._records[record["key"]].append(record["data"])

    def key(self, request: Request, *more: Any) -> str:
        if self._path is None:
            return ""
        kept = request.kept and request.kept.to_dict()
        asked = [self._settings, request.problem.to_dict(), kept, request.now, more]
        return hashlib.sha256(json.dumps(asked).encode()).hexdigest()

    def records(self, key: str) -> list[Any]:
        """From earlier runs, oldest first. They are only what the file says, so verify them."""
        return self._records.get(key, [])

    def add(self, key: str, data: Any) -> None:
        # The line end comes first, so that a half-written record cannot spoil the next.
        self._append(b"\n" + json.dumps({"key": key, "data": data}).encode())

    def _append(self, line: bytes) -> None:
        if self._path is None:
            return
        try:
            with self._path.open("ab") as file:
                file.write(line if file.tell() else HEADER + line)
        except OSError as error:  # the study's answers are still worth having
            text = f"{self._path}: it cannot be written ({error.strerror}), so the study goes on without saving."
            warnings.warn(text, InputWarning, stacklevel=2)
            self._path = None

    def __bool__(self) -> bool:
        return self._path is not None
