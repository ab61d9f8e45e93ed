"""The manual's complete examples run as they are printed."""

import re
from pathlib import Path

import pytest

import dynsched as ds

ROOT = Path(__file__).parents[1]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), flags=re.DOTALL)


def test_the_first_plant_is_solved(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("plant.toml").write_text(blocks("README.md", "toml")[0])
    names = {}
    exec(blocks("README.md", "python")[0], names)
    assert names["result"].status == "optimal"


def test_the_precedence_model_takes_a_rule(capsys):
    exec(blocks("docs/methods.md", "python")[0], {})
    assert re.search("verification +passed", capsys.readouterr().out)


@pytest.mark.parametrize("page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_public_name_can_be_imported():
    assert all(getattr(ds, name).__name__ == name for name in ds.__all__)
