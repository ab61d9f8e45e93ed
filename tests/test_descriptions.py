"""Every key, public argument and flag has a description, and the examples in the docstrings run."""

import doctest
import inspect
import pydoc
import re
import subprocess
import sys

import pytest
import typer
from public_api import FUNCTIONS, MEMBERS, NAMES

import dynsched as ds
from dynsched.cli import app
from dynsched.files.schema import problem_schema
from dynsched.problems.base import Table

TABLES = {name: thing for name, thing in NAMES.items() if inspect.isclass(thing) and issubclass(thing, Table)}
WITH_EXAMPLES = FUNCTIONS | {name: table for name, table in TABLES.items() if ">>>" in table.__doc__}
SLOW = ("pareto", "Front.", "sweep", "Sweep.", "Curves.plot", "Comparison.plot", "Result.plot")


def subclasses(table):
    for each in table.__subclasses__():
        yield each
        yield from subclasses(each)


def section(thing, heading):
    found = re.search(rf"^{heading}:\n(.*?)(?=^\S|\Z)", inspect.getdoc(thing), re.MULTILINE | re.DOTALL)
    return found[1] if found else ""


def described_in(text):
    return re.findall(r"^    \**(\w+): \S", text, re.MULTILINE)


def test_every_key_of_a_file_has_a_description():
    tables = [each for each in subclasses(Table) if each.__module__.startswith(("dynsched.problems", "dynsched.files"))]
    keys = {f"{table.__name__}.{name}": field for table in tables for name, field in table.model_fields.items()}
    assert {"Stage.max_wait", "ResultData.gap", "Campaign.draws", "TableFile.sheet"} <= keys.keys()
    assert [name for name, field in keys.items() if not field.description] == []


def test_the_descriptions_reach_the_schema():
    tables = problem_schema()["$defs"]
    assert tables["Stage"]["description"] == ds.Stage.__doc__.splitlines()[0]
    assert tables["Stage"]["properties"]["setup"]["description"] == ds.Stage.model_fields["setup"].description
    keys = {f"{name}.{key}": schema for name, table in tables.items() for key, schema in table["properties"].items()}
    assert [name for name, schema in keys.items() if not schema.get("description")] == []


def test_help_lists_the_keys_and_little_else():
    text = pydoc.plain(pydoc.render_doc(ds.Stage))
    assert "max_wait (number; optional)" in text
    assert "The longest time from the end of processing" in text
    assert "replace(" in text
    assert "model_dump" not in text
    assert len(text.splitlines()) < 110
    assert "release (number or date; default 0)" in ds.Order.__doc__
    assert 'storage ("UIS" or "NIS" or "ZW"; default "UIS")' in ds.SequentialPlant.__doc__


def test_signatures_are_clean():
    assert ds.Tank(fed_by="R1").fed_by == ["R1"]  # pydantic sets its own signature at the first use
    assert str(inspect.signature(ds.Tank)) == "(*, fed_by=None)"
    assert str(inspect.signature(ds.State)) == "(*, initial, rate, min=None, max=None, scale=None, unit=None)"
    signatures = {name: str(inspect.signature(thing)) for name, thing in (FUNCTIONS | TABLES).items()}
    assert [name for name, text in signatures.items() if re.search(r"Annotated|Validator|dynsched\.", text)] == []


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_public_function_describes_its_arguments_and_what_it_returns(name):
    function = FUNCTIONS[name]
    signature = inspect.signature(function)
    assert described_in(section(function, "Args")) == [each for each in signature.parameters if each != "self"]
    assert bool(section(function, "Returns")) == (signature.return_annotation != "None")
    assert section(function, "Raises") or "raise " not in inspect.getsource(function)
    assert ">>>" in section(function, "Examples")


@pytest.mark.parametrize("owner", MEMBERS, ids=lambda owner: owner.__name__)
def test_a_public_attribute_has_a_description(owner):
    listed = described_in(section(owner, "Attributes"))
    assert [name for name in MEMBERS[owner].split() if name not in listed and not getattr(owner, name).__doc__] == []


def test_every_command_and_flag_has_a_description():
    group = typer.main.get_command(app)
    commands = {"dynsched": group, **group.commands}
    flags = {f"{name} {each.opts[0]}": each for name, command in commands.items() for each in command.params}
    assert {"dynsched --version", "solve --gap"} <= flags.keys()
    assert [name for name, each in (commands | flags).items() if not each.help] == []


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=pytest.mark.slow) if name.startswith(SLOW) else name for name in WITH_EXAMPLES]
)
def test_the_example_in_a_docstring_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(WITH_EXAMPLES[name].__doc__, {}, name, None, 0)
    outcome = doctest.DocTestRunner(verbose=False).run(example)
    assert outcome.attempted >= 2
    assert not outcome.failed


def test_examples_is_a_function_whatever_is_imported_first():
    code = (
        "import sys, dynsched as ds; assert 'pydantic' not in sys.modules;"
        "from dynsched.examples import example_text; print(ds.__version__, 'swap' in ds.examples())"
    )
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert printed == f"{ds.__version__} True\n"
