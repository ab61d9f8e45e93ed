"""Problem and result files, from their text to validated data and back."""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from dynsched.files.shops import looks_like_shop, parse_shop
from dynsched.files.spreadsheets.assembly import Assembly
from dynsched.files.spreadsheets.plant_workbook import read_plant
from dynsched.files.spreadsheets.workbooks import SUFFIXES, check_not_another_format
from dynsched.files.syntax import parse_json, parse_toml, tidied
from dynsched.files.text import MAX_JSON_MEGABYTES, FilePath, blamed_on, decode, read_bytes, write_whole
from dynsched.problems.errors import InputError
from dynsched.problems.fits import FitData, ProcessFile
from dynsched.problems.results import AnyProblem, ResultData

AnyResult = TypeVar("AnyResult", bound=ResultData)
AnyFit = TypeVar("AnyFit", bound=FitData)


def load(path: FilePath, /, **overrides: Any) -> AnyProblem:
    """Read a problem from a file.

    Args:
        path: A TOML or JSON file, which may name CSV files and sheets for its tables; an xlsx workbook; or a job
            shop or FJSPLIB instance.
        **overrides: Values that replace top-level keys of the file, such as `storage="NIS"`.

    Returns:
        A `SequentialPlant`, or the class that the file's `kind` names.

    Raises:
        InputError: If the file cannot be read or is not valid. The message gives the place, the cause and the remedy.

    Examples:
        >>> import dynsched as ds
        >>> from pathlib import Path
        >>> _ = Path("plant.toml").write_text('products.resin.stages = [{ unit = "R1", time = 3 }]')
        >>> ds.load("plant.toml", horizon=24)
        <SequentialPlant: 1 product, 1 unit, UIS, horizon 24 h, maximise profit>
    """
    return read_problem(path, overrides)[0]


def read_problem(path: FilePath, overrides: Mapping[str, Any]) -> tuple[AnyProblem, list[Path]]:
    """The problem, and every file that it was read from."""
    with blamed_on(path):
        assembly = _assembly(Path(path), {key.lower(): value for key, value in overrides.items()})
        return assembly.problem(), [Path(path), *assembly.files]


def read_for_a_fit(path: FilePath) -> tuple[AnyProblem | ProcessFile, list[Path]]:
    """As `read_problem`. But one process needs no objective or duration, and records may supply its parameters."""
    with blamed_on(path):
        assembly = _assembly(Path(path), {})
        found = assembly.built(lambda keys: ProcessFile(**keys)) if "process" in assembly.keys else assembly.problem()
        return found, [Path(path), *assembly.files]


def _assembly(file: Path, overrides: dict[str, Any]) -> Assembly:
    check_not_another_format(file.name)
    if file.suffix.lower() in (".csv", ".tsv"):
        raise InputError(f'a CSV file holds one table. Name it in a problem file: routes = "{file.name}".')
    if file.suffix.lower() in (*SUFFIXES, ".xls"):
        keys, origins = read_plant(read_bytes(file), overrides)
    else:
        data = read_bytes(file, MAX_JSON_MEGABYTES if file.suffix.lower() == ".json" else None)
        keys = problem_keys(decode(data, file.name), file)
        origins = {}
    kept = {key: value for key, value in keys.items() if key.lower() not in overrides}
    return Assembly(kept | overrides, file.parent, origins)


def problem_keys(text: str, path: Path) -> dict[str, Any]:
    keys: dict[str, Any] = tidied(_table(text, path))
    if _is_result(keys):
        raise InputError(
            "this is a result, not a problem. Check it with `dynsched verify`, or name the problem's file."
        )
    if _is_fit(keys):
        raise InputError("this is a fit, not a problem. Name the problem's file, and give the fit as its --parameters.")
    keys.pop("$schema", None)  # for editors
    return keys


def read_result(path: FilePath, result_type: type[AnyResult]) -> AnyResult:
    with blamed_on(path):
        if Path(path).suffix.lower() in (".csv", *SUFFIXES):
            raise InputError("a spreadsheet is not a result. Name the JSON file that `solve --out` wrote.")
        keys = _saved_table(Path(path))
        if _is_fit(keys):
            raise InputError(
                "this is a fit, not a result. Open it with ds.load_fit, or give it to solve as its parameters."
            )
        if not _is_result(keys) and _has(keys, "products", "process", "materials", "routes"):
            raise InputError("this is a problem, not a result. Solve it first: dynsched solve FILE --out result.json")
        return result_type(**keys)


def read_fit(path: FilePath, fit_type: type[AnyFit]) -> AnyFit:
    with blamed_on(path):
        if Path(path).suffix.lower() in (".csv", *SUFFIXES) or not _is_fit(keys := _saved_table(Path(path))):
            raise InputError("this is not a fit. Name the JSON file that `dynsched fit --out` wrote.")
        return fit_type(**keys)


def holds_a_fit(path: FilePath) -> bool:
    """False also for a file that cannot be read."""
    try:
        return _is_fit(_saved_table(Path(path)))
    except InputError:
        return False


def _saved_table(path: Path) -> dict[str, Any]:
    return _table(decode(read_bytes(path, MAX_JSON_MEGABYTES), path.name), path)


def write_result(path: FilePath, result: ResultData | FitData) -> None:
    write_whole(path, (json.dumps(result.to_dict(), indent=1, ensure_ascii=False, allow_nan=False) + "\n").encode())


def _table(text: str, path: Path) -> dict[str, Any]:
    """The file's top-level table. Its suffix gives the format, or else its first lines do."""
    suffix = path.suffix.lower()
    if not text.strip():
        raise InputError("the file is empty. `dynsched examples` lists problems to start from.")
    if suffix == ".fjs" or (suffix not in (".toml", ".json") and looks_like_shop(text)):
        return {"name": path.stem, **parse_shop(text, flexible=suffix == ".fjs")}
    if suffix == ".json" or text.lstrip().startswith("{"):
        keys = parse_json(text)
    else:
        keys = parse_toml(text)
    if not isinstance(keys, dict):
        raise InputError(f'found {keys!r:.60}. The file should hold one table: {{"key": value, ...}}.')
    return keys


def _has(keys: Mapping[str, Any], *names: str) -> bool:
    return any(key.strip().lower() in names for key in keys)


def _is_result(keys: Mapping[str, Any]) -> bool:
    return _has(keys, "status") and _has(keys, "problem")


def _is_fit(keys: Mapping[str, Any]) -> bool:
    return any(key.strip().lower() == "kind" and str(value).lower() == "fit" for key, value in keys.items())
