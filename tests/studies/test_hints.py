"""What a run or a study tells the user of a likely mistake."""

import logging

import pytest
from small import finish

import parlbm

LID = {
    "grid": {"cells": 12, "length": 1},
    "parameters": {"Re": 100, "U": 1},
    "model": {"viscosity": 1e-3},
    "boundaries": {"x": "no-slip", "y_min": "no-slip", "y_max": {"u1": "U"}},
    "time": {"end": 0.1},
}


def test_a_parameter_that_nothing_uses_is_pointed_out_and_not_recorded(tmp_path):
    with pytest.warns(parlbm.ParlbmWarning, match="Nothing uses parameters.Re:"):
        parlbm.load_case(LID).run(tmp_path / "unused")
    assert "Re =" not in parlbm.Results(tmp_path / "unused").at().case
    parlbm.load_case(LID, {"model.viscosity": "1/Re"}).run(tmp_path / "used")
    finish(tmp_path / "used" / "case.toml")  # where the viscosity is a number
    assert parlbm.load_case(tmp_path / "used" / "case.toml").settings["parameters"] == LID["parameters"]


def test_an_error_that_the_model_sets_is_explained(tmp_path):
    with pytest.warns(parlbm.ParlbmWarning, match="stopped falling.*ε is 0.1"):
        parlbm.converge(parlbm.load_case("taylor-green", {"model.epsilon": 0.1}), [16, 24], output=tmp_path)


def test_a_resumed_run_says_nothing_of_a_projection(tmp_path, caplog):
    case = parlbm.load_case("cylinder", {"grid.cells": [66, 12], "time.end": 0.02})
    with caplog.at_level(logging.INFO, "parlbm"):
        for is_first in (True, False):
            caplog.clear()
            case.run(tmp_path, resume=True)
            assert ("projection" in caplog.text) == is_first
