"""Problem and result files, from their text to validated data and back."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from dynsched.files.shops import looks_like_shop, parse_shop
from dynsched.files.syntax import parse_json, parse_toml
from dynsched.files.text import FilePath, blamed_on, read_text, write_whole
from dynsched.problems.errors import InputError
from dynsched.problems.results import AnyProblem, ResultData, problem_from

AnyResult = TypeVar("AnyResult", bound=ResultData)


def load(path: FilePath, /, **overrides: Any) -> AnyProblem:
    """Read a problem from TOML, JSON, or a job shop, flow shop or FJSPLIB file.

    `overrides` replace top-level keys of the file: `load("ft06.txt", storage="NIS")`.
    """
    with blamed_on(path):
        return problem_from_text(read_text(Path(path)), Path(path), overrides)


def problem_from_text(text: str, path: Path, overrides: Mapping[str, Any]) -> AnyProblem:
    keys = _table(text, path)
    if _is_result(keys):
        raise InputError(
            "this is a result, not a problem. Check it with `dynsched verify`, or name the problem's file."
        )
    replaced = {key.lower() for key in overrides}
    return problem_from({key: keys[key] for key in keys if key.strip().lower() not in replaced} | dict(overrides))


def read_result(path: FilePath, result_type: type[AnyResult]) -> AnyResult:
    with blamed_on(path):
        keys = _table(read_text(Path(path)), Path(path))
        if not _is_result(keys) and _has(keys, "products", "process", "materials"):
            raise InputError("this is a problem, not a result. Solve it first: dynsched solve FILE --out result.json")
        return result_type(**keys)


def write_result(path: FilePath, result: ResultData) -> None:
    write_whole(path, (json.dumps(result.to_dict(), indent=1, ensure_ascii=False, allow_nan=False) + "\n").encode())


def _table(text: str, path: Path) -> dict[str, Any]:
    """The file's top-level table. Its suffix gives the format, or else its first lines do."""
    suffix = path.suffix.lower()
    if not text.strip():
        raise InputError("the file is empty. `dynsched examples` lists problems to start from.")
    if suffix == ".fjs" or (suffix not in (".toml", ".json") and looks_like_shop(text)):
        return {"name": path.stem, **parse_shop(text, flexible=suffix == ".fjs")}
    keys = parse_json(text) if suffix == ".json" or text.lstrip().startswith("{") else parse_toml(text)
    if not isinstance(keys, dict):
        raise InputError(f'found {keys!r:.60}. The file should hold one table: {{"key": value, ...}}.')
    return keys


def _has(keys: Mapping[str, Any], *names: str) -> bool:
    return any(key.strip().lower() in names for key in keys)


def _is_result(keys: Mapping[str, Any]) -> bool:
    return _has(keys, "status") and _has(keys, "problem")
