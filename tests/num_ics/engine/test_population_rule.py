"""The allocator that shares in proportion to people."""

import numpy as np
import pytest

import num_ics


@pytest.fixture
def towns(leak, leaks):
    class Town(leak):
        def __init__(self, count, most):
            super().__init__(1)
            self.population, self.people, self.count, self.most = "many", [], count, most

        def num_ics_population(self):
            return self.count

        def step(self, state, award, key):
            return super().step(state, np.minimum(award, self.most), key)

    def make(*counts, most=np.inf, **keys):
        scenario = leaks(*[1] * len(counts), **keys)
        models = zip(scenario.sites, counts, strict=True)
        return scenario.changed({f"sites.{s.name}.model": Town(n, most) for s, n in models})

    return make


def awards(scenario):
    run = num_ics.run(scenario, allocator="population", backend="local", progress=False)
    return run.allocations.pivot(index="step", columns="site", values="amount")


def test_awards_follow_people_within_the_limits(towns):
    scenario = towns(100, 300, np.int64(600), 0, supply=20)
    assert (awards(scenario) == [2, 6, 12, 0]).all(axis=None)
    assert (awards(scenario.changed({"sites.c.cap": 4})) == [4, 12, 4, 0]).all(axis=None)


def test_a_site_may_state_its_people(towns):
    stated = {"sites.a.residents": 300, "sites.b.residents": 100}
    assert (awards(towns(None, 900).changed(stated)) == [3, 1]).all(axis=None)


def test_a_stock_is_drawn_at_once_and_what_is_unspent_returns(towns):
    stock = {"deliveries": {0: 80}, "whole": False}
    shared = awards(towns(100, 300, most=5, supply=None, resource=stock))
    # Each spends 5 a step, so 20 leave the stock in each period of two steps.
    assert shared.to_numpy().tolist() == [[10, 30], [7.5, 22.5], [5, 15]]


@pytest.mark.parametrize(
    ("count", "cause"), [(None, "does not say"), (-1, "says -1"), ("9", "'9'")]
)
def test_a_site_with_no_count_is_refused_before_anything_is_written(towns, tmp_path, count, cause):
    with pytest.raises(num_ics.InputError, match=f'site "b": the "population" allocator.*{cause}'):
        num_ics.study(towns(5, count), tmp_path / "out", runs=1, compare="population")
    assert not (tmp_path / "out").exists()


def test_a_study_compares_it_only_when_asked(towns):
    study = num_ics.study(towns(1, 2), runs=1, backend="local", progress=False)
    assert list(study.summary["allocator"]) == ["market", "equal", "need"]


def test_towns_and_regions_know_their_people(leaks):
    disease = {"r0": 2, "latent_days": 3, "infectious_days": 5, "fatality": 0.01}
    models = {
        "sites.a.model": {"kind": "epidemic", "population": {"adult": 20, "elderly": 10}},
        "sites.b.model": {"kind": "seir", "population": 90, **disease},
    }
    assert (awards(leaks(1, 1, steps=2).changed(models)) == [1, 3]).all(axis=None)
