import pytest
from reference import check_extension, check_row, every_extension, every_row

import parlbm


@pytest.mark.sampled(5)
@every_row
@pytest.mark.parametrize("solver", ["multigrid", "fft"])
def test_reference_values(row, solver):
    check_row(row, solver)


@pytest.mark.sampled(10)
@every_extension
@pytest.mark.parametrize("solver", ["multigrid", "fft"])
def test_values_beyond_the_paper(row, solver):
    check_extension(row, solver)


@pytest.mark.long
@pytest.mark.parametrize(
    ("scheme", "expected"),
    [
        ({"scheme.space": "lf1", "scheme.time": "euler"}, [(19.41, 4.590, 2.264), (12.96, 3.357, 1.705)]),
        ({}, [(10.48, 3.070, 1.866), (3.509, 1.012, 0.720)]),
    ],
)
def test_the_papers_tables(scheme, expected, tmp_path):
    settings = {"time.end": 1, "time.cfl": 0.25, "scheme.alpha": 1, "solver.method": "fft", **scheme}
    rows = parlbm.converge(parlbm.load_case("thick-shear-layer", settings), [32, 64], 512, tmp_path)
    assert [(row["L1"], row["L2"], row["Linf"]) for row in rows] == [pytest.approx(e, rel=2e-3) for e in expected]
