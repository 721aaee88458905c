"""The comparisons of `parlbm validate`."""

import pytest

from parlbm import cli
from parlbm.studies.validation import COMPARISONS, Row, validate

QUICKEST = ("duct", "waves")


@pytest.mark.long
@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.long] * (name not in QUICKEST))
        for name in COMPARISONS
        if not name.endswith("-channel")
    ],
)
def test_each_figure_is_within_its_tolerance(name):
    """The channel takes minutes, and its page in the manual runs it against the same figures."""
    rows = [row for _, row in validate([name], quick=name != "cavity")]
    assert rows
    assert [row for row in rows if not row.holds] == []


def test_the_command_fails_with_a_figure(monkeypatch, capsys):
    monkeypatch.setitem(COMPARISONS, "duct", lambda quick: iter([Row("flow", (4, 4), 2.0, 2.1, 0.01)]))
    assert cli.main(["validate", "duct"]) == 3
    printed = capsys.readouterr()
    assert "| 2 | 2.1 | 5% | 1% |" in printed.out and "duct (flow)" in printed.err
    assert cli.main(["validate", "ductt"]) == 2
