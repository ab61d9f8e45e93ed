"""A stored result with a past: its file, its profiles and its report."""

import json
from pathlib import Path

import pytest

import dynsched as ds

STORED = Path(__file__).parents[1] / "format_1" / "replanned.result.json"


@pytest.fixture(scope="module")
def result():
    """P-1 is over. P-2 has run for 1 h, was empty at 0.5 h, and can reach only 0.25 + 0.6."""
    return ds.load_result(STORED)


def test_it_opens_whole_and_verifies(result):
    stored = json.loads(STORED.read_bytes())
    pasts = [batch["tasks"][0]["recipe"]["past"] for batch in result.to_dict()["batches"]]
    assert pasts == [batch["tasks"][0]["recipe"]["past"] for batch in stored["batches"]]
    verification = ds.verify(result)
    assert verification.violations == []
    (warning,) = verification.warnings
    assert warning.startswith('P-2 (stage 1 on R): the final condition "x >= 1" is missed by 0.15')


def test_it_fails_without_its_allowance(result):
    keys = result.to_dict()
    keys["batches"][1]["tasks"][0]["recipe"]["past"]["allowances"] = []
    assert "is missed by 0.15" in ds.verify(ds.Result(**keys)).violations[0]


def test_the_profiles_mark_the_past_and_the_measurements(result):
    marks = {line.get_gid(): line for line in result.plot_profiles("P-2").axes[1].lines}
    assert marks["measured"].get_xydata().tolist() == [[0.5, 0]]
    assert marks["replanned from here"].get_xdata() == [1, 1]


def test_the_report_says_so(result, tmp_path):
    result.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "replanned after 1, with the past in grey; crosses are measurements" in page
