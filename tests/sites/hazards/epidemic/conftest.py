import pytest

from sites.hazards import registry
from sites.hazards.epidemic.settings import Epidemic
from sites.settings import SiteContext

FIRST_TOWN = {
    "population": {"teen": 20, "adult": 50, "elderly": 30},
    "mean_degree": 8.24,
    "infected": 5,
}


@pytest.fixture
def first_town():
    """The model table of the NUM paper's first town."""
    return dict(FIRST_TOWN)


@pytest.fixture
def build():
    """Builds a site from a model table: the first town's, unless it has its own people."""

    def build(solver="none", key=1, weights=None, **table):
        if not {"contacts", "population"} & table.keys():
            table = FIRST_TOWN | table
        options = {"weights": weights} if weights else {}
        chosen = Epidemic.solvers[solver](kind=solver, **options)
        return registry.build(Epidemic(**table), chosen, SiteContext(key))

    return build
