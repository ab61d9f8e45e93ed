"""Problem files that come with the package. The first line of each describes it."""

from importlib.resources import files
from pathlib import Path

from dynsched.files import problem_keys
from dynsched.problems.errors import InputError, suggest
from dynsched.problems.results import AnyProblem, problem_from


def _names() -> list[str]:
    return sorted(file.name.removesuffix(".toml") for file in files(__name__).iterdir() if file.name.endswith(".toml"))


def example_text(name: str) -> str:
    """An example's file, to save and edit."""
    if name not in _names():
        raise InputError(f'no example is named "{name}". {suggest(name, _names())}')
    return files(__name__).joinpath(f"{name}.toml").read_text(encoding="utf-8")


def example(name: str) -> AnyProblem:
    """One of the problems that `examples()` lists."""
    return problem_from(problem_keys(example_text(name), Path(f"{name}.toml")))


def examples() -> dict[str, str]:
    """The examples' names, each with a line that describes it."""
    return {name: example_text(name).partition("\n")[0].lstrip("# ") for name in _names()}
