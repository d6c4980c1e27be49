import pytest

import num_ics


@pytest.fixture(scope="session")
def floods():
    """A scenario whose template "flood" wants pumps. Further sites and keys may be added."""

    def make(*others, demand=2.0, arises=None, template=None, pumps=None, **keys):
        model = {"kind": "demand", "demand": {0: demand}}
        arises = {"rate": 0.3, "lasts": 4} if arises is None else arises
        site = {"name": "flood", "uses": "pumps", "model": model, "arises": arises}
        given = {
            "steps": 20,
            "period": 5,
            "horizon": 5,
            "sites": [*others, site | (template or {})],
        }
        return num_ics.Scenario(**given | {"resources": {"pumps": pumps or {"supply": 3}}} | keys)

    return make


@pytest.fixture(scope="session")
def one_site():
    def make(model, **keys):
        site = {"name": "a", "uses": "crews", "model": model} | keys
        crews = {"crews": {"supply": 2, "whole": True}}
        clock = {"steps": 2, "period": 2, "horizon": 2, "step_length": "1 day"}
        return num_ics.Scenario(**clock, resources=crews, sites=[site])

    return make
