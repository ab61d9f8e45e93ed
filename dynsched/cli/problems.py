"""Commands that help to write a problem file."""

import json
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from dynsched.cli.common import ProblemFile, app
from dynsched.problems.errors import InputError


@app.command()
def examples() -> None:
    """List the examples."""
    from dynsched.examples import examples as described

    descriptions = described()
    width = max(map(len, descriptions))
    for name, description in descriptions.items():
        print(f"{name:<{width}}  {description}")


@app.command()
def example(name: Annotated[str, Argument(metavar="NAME", help="One that `examples` lists.")]) -> None:
    """Print an example's problem file, to save and edit."""
    from dynsched.examples import example_text

    # TOML is UTF-8, whatever the terminal's code page.
    typer.echo(example_text(name).encode(), nl=False)


@app.command()
def check(file: ProblemFile) -> None:
    """Validate a problem and summarise it, without solving."""
    from dynsched.files import load
    from dynsched.reporting.terminal import print_problem

    print_problem(load(file), f"{file}: valid")


@app.command()
def schema() -> None:
    """Print the JSON Schema of problem files, for editors."""
    from dynsched.files.schema import problem_schema

    print(json.dumps(problem_schema(), indent=1))


@app.command()
def template(
    out: Annotated[Path, Argument(metavar="PLANT.xlsx", help="The workbook to write. It must not exist yet.")],
    source: Annotated[Path | None, Option("--from", metavar="FILE", help="A plant to fill it with.")] = None,
) -> None:
    """Write a sequential plant as a workbook, to edit and solve."""
    from dynsched.examples import example as named
    from dynsched.files import load
    from dynsched.files.spreadsheets.template import template_bytes
    from dynsched.files.text import blamed_on, write_whole
    from dynsched.problems.sequential import SequentialPlant

    with blamed_on(out):
        if out.suffix.lower() != ".xlsx":
            raise InputError("a template is a workbook. End its name in .xlsx.")
        if out.exists():
            raise InputError("this file exists, and may hold a plant. Choose another name, or delete it.")
    plant = named("paint-shop") if source is None else load(source)
    if not isinstance(plant, SequentialPlant):
        raise InputError(f"only a sequential plant can be one workbook, and this is of kind {plant.kind}.", "--from")
    write_whole(out, template_bytes(plant))
    print(f"Wrote {out}. Edit its sheets, then run: dynsched solve {out}")
