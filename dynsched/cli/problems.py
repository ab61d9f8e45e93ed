"""Commands that help to write a problem file."""

from typing import Annotated

import typer
from typer import Argument

from dynsched.cli.common import app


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
