"""`parlbm validate`: comparisons with published results and exact solutions."""

import warnings
from collections.abc import Iterator, Sequence

from parlbm import checks
from parlbm.errors import ParlbmWarning
from parlbm.studies.validation import bodies, eddies, exact, open_flows, pores, published
from parlbm.studies.validation.rows import Row

COMPARISONS = (
    published.COMPARISONS
    | bodies.COMPARISONS
    | pores.COMPARISONS
    | eddies.COMPARISONS
    | exact.COMPARISONS
    | open_flows.COMPARISONS
)


def validate(names: Sequence[str] = (), quick: bool = False) -> Iterator[tuple[str, Row]]:
    """All of them, or those named. `quick` leaves out the finer grids. Collective."""
    return _rows([checks.choice("validate", name, COMPARISONS) for name in names] or list(COMPARISONS), quick)


def _rows(names: Sequence[str], quick: bool) -> Iterator[tuple[str, Row]]:
    for name in names:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ParlbmWarning)
            yield from ((name, row) for row in COMPARISONS[name](quick))
