import numpy as np
import pytest
from flows import simulate, velocity_of

import parlbm


def test_types_and_orders():
    assert {name: (t.type, t.order) for name, t in parlbm.TABLEAUX.items()} == {
        "euler": ("ARS", 1),
        "gsa2": ("ARS", 2),
        "ars222": ("ARS", 2),
        "ars443": ("ARS", 3),
        "gsa43": ("ARS", 3),
        "gsa54": ("ARS", 3),
        "bpr353": ("CK", 3),
        "dp1a242": ("A", 2),
        "dp2a242": ("A", 2),
    }


def test_the_order_counts_the_coupling_conditions():
    """Each half is second order by itself, but their stage times differ."""
    assert parlbm.Tableau(parlbm.TABLEAUX["gsa2"].explicit, parlbm.TABLEAUX["ars222"].implicit).order == 1


@pytest.mark.parametrize(
    ("explicit", "implicit", "reason"),
    [
        ([[0], [1]], [[0], [0, 1], [0, 0, 1]], "2 rows and the implicit one 3"),
        ([[0], [1, 0, 0]], [[0], [0, 1]], "must be square"),
        ([[0], [0.5, 0.5]], [[0], [0, 1]], "strictly lower triangular"),
        ([[0], [1]], [[0, 1], [0, 1]], "implicit matrix must be lower triangular"),
        ([[0], [0.9]], [[0], [0, 1]], "not globally stiffly accurate"),
        ([[0], [1]], [[0], [1, 0]], "diagonal is 0 in row 2"),
        ([[0], [1]], [[-1], [0, 1]], "diagonal is -1 in row 1"),
        ([[0], [np.nan]], [[0], [0, 1]], "finite number"),
        ([0, 1], [[0], [0, 1]], "list of rows"),
    ],
)
def test_a_tableau_that_does_not_qualify_is_refused(explicit, implicit, reason):
    with pytest.raises(parlbm.InputError, match=reason):
        parlbm.Tableau(explicit, implicit)


def test_a_users_tableau_runs_like_the_built_in_one():
    own = "{explicit = [[0], ['2.25'], ['7/9', '2/9']], implicit = [[0], [0, 2.25], [0, -0.4, 1.4]]}"
    runs = []
    for choice in (own, "gsa2"):
        runs.append(parlbm.load_case("taylor-green", [f"scheme.time={choice}", "grid.cells=24"]).simulation())
        runs[-1].run(0.5)
    assert runs[0].steps == runs[1].steps
    assert velocity_of(runs[0]) == pytest.approx(velocity_of(runs[1]), abs=1e-8)


def test_a_tableau_that_amplifies_stiff_modes_is_refused():
    with pytest.raises(parlbm.InputError, match="no step is stable"):
        simulate(16, until=1, time=parlbm.Tableau([[0], [1]], [[0], [0.7, 0.3]]))
