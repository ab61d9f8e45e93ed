"""The command line, in a folder of its own."""

from pathlib import Path

import pytest

from dynsched import cli


def command_line(plant):
    """A fixture that runs a line beside this `plant.toml`, and gives its status, its output and its errors."""

    @pytest.fixture
    def run(tmp_path, monkeypatch, capfd):
        monkeypatch.chdir(tmp_path)
        Path("plant.toml").write_text(plant, encoding="utf-8")
        return lambda line: (cli.run(line.split()), *capfd.readouterr())

    return run
