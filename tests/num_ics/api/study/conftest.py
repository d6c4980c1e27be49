import pytest

from num_ics.report.findings import findings


@pytest.fixture(scope="session")
def said():
    """A result's findings, as one text."""
    return lambda result: " ".join(f"{question} {answer}" for question, answer in findings(result))


@pytest.fixture(scope="session")
def answer():
    """The first row of a study's least supplies."""
    return lambda result: result.to_dict()["least_supply"][0]


@pytest.fixture(scope="session")
def wanting():
    """One site that loses whatever it wants and does not get."""

    def make(demand, resource, **keys):
        site = {"name": "a", "uses": "doses", "model": {"kind": "demand", "demand": demand}}
        clock = {"steps": len(demand), "period": 1, "horizon": len(demand)}
        sites = [site | keys.pop("site", {})]
        return clock | {"resources": {"doses": resource}, "sites": sites} | keys

    return make


@pytest.fixture(scope="session")
def doses_and_beds():
    """Each is wanted by one site, and has a supply of 1."""

    def make(doses, beds):
        sites = [
            {"name": name, "uses": name, "model": {"kind": "demand", "demand": [demand]}}
            for name, demand in (("doses", doses), ("beds", beds))
        ]
        resources = {site["uses"]: {"supply": 1, "whole": True} for site in sites}
        return {"steps": 1, "period": 1, "horizon": 1, "resources": resources, "sites": sites}

    return make


@pytest.fixture(scope="session")
def floods(wanting):
    """A Poisson number N of floods each want a pump, so the loss is (N − supply)⁺."""

    def make(rate, supply):
        keys = {"arises": rate, "residents": 10}
        return wanting([1], {"supply": supply, "whole": True}, site=keys)

    return make
