import subprocess
import sys
from itertools import product

import numpy as np
import pandas as pd
import pytest

import num_ics

# Cells lost by four fires with 0 to 12 crews.
LARGE = [2474, 2423, 2193, 1090, 322, 161, 131, 121, 113, 109, 105, 104, 102]
FIRES = {
    "north": [2474, 2328, 1008, 113, 45, 40, 36, 36, 34, 34, 33, 31, 32],
    "east": [2473, 2406, 1822, 489, 123, 87, 75, 71, 68, 66, 63, 63, 62],
    "south": LARGE,
    "west": LARGE,
}


@pytest.fixture
def fires():
    rows = [(site, crews, loss) for site in FIRES for crews, loss in enumerate(FIRES[site])]
    return pd.DataFrame(rows, columns=["site", "crews", "loss"])


def true_loss(market):
    return sum(
        FIRES[site][award["crews"]] for site, award in market.to_dict()["allocation"].items()
    )


@pytest.mark.parametrize(
    ("supply", "least"), [(6, 5550), (8, 5061), (10, 3398), (12, 2782), (14, 1246), (16, 719)]
)
def test_fires_that_are_not_concave_lose_the_least_possible(fires, supply, least):
    market = num_ics.allocate(fires, supply, whole=True)
    assert (true_loss(market), market.utility, market.gap) == (least, -least, 0)
    assert "whole packages were compared" in market.notes["note"].iloc[0]


def test_the_papers_concave_answer_stays_available(fires):
    market = num_ics.allocate(fires, 10, whole=True, curve="concave")
    assert true_loss(market) == 4852
    assert "a better award may exist" in market.notes["note"].iloc[0]


def test_samples_that_are_mostly_noise_are_taken_as_concave(fires):
    assert num_ics.allocate(fires.assign(stderr=500), 10, whole=True).notes.empty


def test_the_order_of_the_rows_does_not_matter(fires):
    assert true_loss(num_ics.allocate(fires.sample(frac=1, random_state=0), 10, whole=True)) == 3398


def test_a_surplus_is_idle_and_free(fires):
    market = num_ics.allocate(fires, 100, whole=True).to_dict()
    assert (market["prices"], market["idle"]) == ({"crews": 0}, {"crews": 100 - 11 - 3 * 12})


def test_complements_go_together():
    rows = [
        (site, crews, planes, worth * min(crews, 2 * planes))
        for site, worth in (("a", 3), ("b", 2))
        for crews in range(5)
        for planes in range(3)
    ]
    table = pd.DataFrame(rows, columns=["site", "crews", "planes", "utility"])
    market = num_ics.allocate(table, {"crews": 7, "planes": 3}).to_dict()
    assert market["utility"] == pytest.approx(16)
    assert market["prices"] == pytest.approx({"crews": 0, "planes": 4})
    assert market["allocation"]["b"] == pytest.approx({"crews": 2, "planes": 1})


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("size", [1e4, 1e9, 2e11])
def test_the_size_of_the_unit_does_not_matter(size, whole):
    random = np.random.default_rng(0)
    for resources in (["x"], ["x", "y"]) * 4:
        grid = list(product([0, 1, 3], repeat=len(resources)))
        rows = [(s, *y, sum(y) ** random.uniform(0.5, 1.6)) for s in "abc" for y in grid]
        table = pd.DataFrame(rows, columns=["site", *resources, "utility"])
        best = num_ics.allocate(table, dict.fromkeys(resources, 4)).utility
        table[resources] *= size + 11
        large = num_ics.allocate(table, dict.fromkeys(resources, 4 * size + 45), whole=whole)
        assert large.utility == pytest.approx(best, rel=1e-3)
        assert (large.allocations.groupby("resource")["amount"].sum() <= 4 * size + 45).all()


def test_nothing_is_assumed_below_the_least_sample(fires):
    table = fires.query("crews >= 2")
    assert num_ics.allocate(table, 8).allocations["amount"].tolist() == [2] * 4
    with pytest.raises(num_ics.InputError, match=r"8 crews.*only 7: 1 short"):
        num_ics.allocate(table, 7)


@pytest.mark.parametrize(
    ("supply", "message"),
    [
        (-1, "from 0"),
        (float("nan"), "from 0"),
        (2.5, "whole"),
        ({"crew": 1}, "Did you mean `crews`"),
    ],
)
def test_a_bad_supply_is_refused(fires, supply, message):
    with pytest.raises(num_ics.InputError, match=message):
        num_ics.allocate(fires, supply, whole=True)


def table(columns, *rows):
    return pd.DataFrame(rows, columns=["site", *columns.split(), "utility"])


def test_a_large_whole_bundle_is_not_one_dose_short():
    city = ("city", 0, 0, 0), ("city", 100_000, 1, 10), ("city", 200_000, 2, 1000)
    others = ("a", 0, 0, 0), ("a", 50_000, 6, 50), ("b", 0, 0, 0), ("b", 20_000, 7, 45)
    supply = {"doses": 230_000, "teams": 9}
    market = num_ics.allocate(table("doses teams", *city, *others), supply, whole=True)
    assert market.to_dict()["allocation"]["city"] == {"doses": 200_000, "teams": 2}
    # Every way to split what is left between a and b, which each mix their two bundles.
    best = max(
        min(doses / 1000, teams * 50 / 6, 50)
        + min((30_000 - doses) * 0.00225, (7 - teams) * 45 / 7)
        for teams in range(8)
        for doses in range(30_001)
    )
    assert (market.utility, market.gap) == (pytest.approx(1000 + best, rel=1e-12), 0)


@pytest.mark.parametrize(
    ("a", "big", "c", "supply"),
    [(2, 1e9, (1, 3), 1.0001), (1.694, 1366495850.6175, (1.1879, 2.2392), 1.1879)],
)
def test_a_huge_site_does_not_hide_small_ones(a, big, c, supply):
    rows = ("a", a, 32), ("big", big, 78), ("c", c[0], 1), ("c", c[1], 25)
    market = num_ics.allocate(table("x", *((s, 0, 0) for s in ("a", "big", "c")), *rows), supply)
    assert market.allocations["amount"].tolist() == pytest.approx([supply, 0, 0])
    assert (market.utility, market.gap) == (pytest.approx(32 * supply / a), 0)


def test_resources_may_be_in_very_unlike_units():
    rows = ("A", 0.001, 1e9, 10), ("B", 0.001, 0, 1), ("C", 0.001, 0, 5)
    samples = table("x y", *((site, 0, 0, 0) for site in "ABC"), *rows)
    market = num_ics.allocate(samples, {"x": 0.001, "y": 1e9})
    assert (market.utility, market.gap) == (pytest.approx(10), 0)
    assert 5000 - 1e-6 <= market.prices["price"][0] <= 10_000 + 1e-6


def test_bundles_whose_decimals_just_fill_the_supply_are_both_given():
    rows = [
        (s, *row)
        for s, x in (("a", 0.1), ("b", 0.2))
        for row in ((0, 0, 0), (x / 2, 1, 0), (x, 2, 9))
    ]
    market = num_ics.allocate(table("x y", *rows), {"x": 0.3, "y": 4})
    assert (market.utility, market.gap) == (18, 0)


def test_a_small_step_beside_a_huge_one_is_seen():
    steps = enumerate([0, 1e9, 1e9 + 1, 1e9 + 25])
    market = num_ics.allocate(table("x", *(("a", *s) for s in steps), ("b", 0, 0), ("b", 2, 20)), 3)
    assert (market.utility, market.gap) == (1e9 + 25, 0)


def test_a_search_that_stops_early_gives_its_true_gap_and_a_note(fires, monkeypatch):
    monkeypatch.setattr("coordinator.settlement.branching.MAX_NODES", 1)
    off_grid, short = fires.assign(crews=fires["crews"] * np.pi), 0
    for supply, least in (6, 5550), (8, 5061), (10, 3398), (12, 2782), (14, 1246):
        market = num_ics.allocate(off_grid, supply * np.pi + 1e-9)
        assert market.utility - 1e-3 <= -least <= market.utility + market.gap
        if market.utility < -least - 1:
            short += 1
            assert f"at most {market.gap:.3g} more" in market.notes["note"].iloc[-1]
    assert short


def test_the_subgradient_method_keeps_its_own_award_and_says_what_that_costs(fires):
    paper = num_ics.allocate(fires, 10, whole=True, method="subgradient", curve="concave")
    market = num_ics.allocate(fires, 10, whole=True, method="subgradient")
    assert market.allocations.equals(paper.allocations)
    assert not market.markets["settled"].item()
    assert (market.utility, market.gap) == (-true_loss(market), true_loss(market) - 3398)
    assert market.gap > 0
    assert market.notes["kind"].tolist() == ["shape", "gap"]


def test_a_wide_table_takes_its_resource_from_the_supply():
    wide = pd.DataFrame({"site (loss)": ["A", "B"], 0: [900, 40], 2: [500, 30], 4: [100, 25]})
    market = num_ics.allocate(wide, {"doses": 4}, whole=True)
    assert market.to_dict()["allocation"] == {"A": {"doses": 4}, "B": {"doses": 0}}


def test_sites_of_one_resource_and_of_several_keep_their_order_in_the_tables():
    rows = [("b", 0, 0, 0), ("both", 0, 0, 0), ("a", 0, 0, 0), ("both", 1, 1, 9)]
    market = num_ics.allocate(table("x y", *rows, ("a", 2, 0, 4), ("b", 0, 2, 6)), {"x": 2, "y": 2})
    reasons = market.explanations[["site", "resource", "amount", "gain"]]
    expected = [("b", "y", 1, 3), ("both", "x", 1, 9), ("both", "y", 1, 9), ("a", "x", 1, 2)]
    assert list(reasons.round(9).itertuples(index=False, name=None)) == expected
    assert market.samples["site"].tolist() == ["b"] * 2 + ["both"] * 4 + ["a"] * 2
    assert market.samples["amount"].tolist() == [0, 2, 0, 0, 1, 1, 0, 2]


def test_a_market_and_its_report_load_no_slow_library_that_they_do_not_use(fires, tmp_path):
    fires.assign(stderr=20).to_csv(tmp_path / "fires.csv", index=False)
    script = """
import sys, num_ics
num_ics.allocate("fires.csv", 10, "out", whole=True)
print(*{"numba", "osqp", "scipy.special", "scipy.sparse", "rasterio", "ray"} & set(sys.modules))
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert (done.returncode, done.stdout.strip()) == (0, b"")
