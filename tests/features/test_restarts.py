"""Runs that have several features at once, stopped and resumed from their own record."""

import pytest
from combined import load
from runs import assert_same_run, stop_at

import parlbm


@pytest.mark.sampled(7)
@pytest.mark.parametrize("name", ["stirred", "plume", "syrup", "pores", "eddies", "tumbling"])
def test_a_restart_is_exact(name, tmp_path):
    case = load(name, "multigrid")
    case.run(tmp_path / "whole")
    assert not case.run(tmp_path / "parts", on_start=stop_at(3))
    parlbm.load_case(tmp_path / "parts/case.toml").run(resume=True)
    assert_same_run(tmp_path / "whole", tmp_path / "parts")
