from functools import partial

import numpy as np
import pytest

import num_ics

run = partial(num_ics.run, backend="local", progress=False)
plan = partial(num_ics.plan, progress=False)


def test_the_award_and_the_loss_are_those_found_by_hand(awards, leaks):
    # The units are worth 30, 10, 5, 3 at a, 12, 4, 2 at b, and 1 at c.
    result = run(leaks(60, 24, 2))
    assert awards(result) == [[3, 1, 0]] * 3
    assert result.loss == pytest.approx(6 * (15 + 12 + 2))
    assert result.prices["price"].tolist() == pytest.approx([4] * 3)
    assert result.markets["gap"].max() < 1e-12


def test_a_site_that_gets_everything_still_prices_the_next_unit(leaks):
    prices = plan(leaks(60)).prices.iloc[0]
    assert (prices["price"], prices["next_unit"], prices["idle"]) == pytest.approx((2, 2, 0))


def test_refining_brings_a_divisible_award_to_the_optimum(awards, leaks):
    # Equal slopes 90 / (1 + a)² = 10 / (1 + b)² give a = 8 and b = 2.
    def error(refinements):
        sampling = {"amounts": 5, "refinements": refinements}
        scenario = leaks(90, 10, supply=10, resource={"whole": False}, sampling=sampling)
        return abs(awards(plan(scenario))[0][0] - 8)

    assert error(4) < 0.05 < 0.4 < error(0)


def test_weight_counts_in_the_loss_and_priority_only_in_the_market(awards, leaks):
    for key, loss in (("weight", 6 * (5 + 25)), ("priority", 6 * (5 + 2.5))):
        result = run(leaks(10, {"size": 10, key: 10}))
        assert awards(result)[0] == [1, 3]
        assert result.loss == pytest.approx(loss)


def test_a_rate_turns_the_resource_into_the_sites_own_units(leaks):
    assert run(leaks({"size": 13, "rate": 3})).loss == pytest.approx(6)


def test_each_award_is_explained(leaks):
    sites = {"size": 600, "cap": 1}, {"size": 1, "floor": 1}, {"size": 500, "region": "r"}, 60, 0
    result = plan(leaks(*sites, supply=5, regions=[{"name": "r", "cap": 1}]))
    reasons = result.explanations
    assert reasons["amount"].tolist() == [1, 1, 1, 2, 0]
    assert reasons["limit"].tolist() == ["cap", "floor", "cap of r", "supply", "enough"]
    assert reasons["marginal"].tolist() == pytest.approx([100, 1 / 6, 500 / 6, 5, 0])
    assert reasons["gain"].tolist() == pytest.approx([300, 0.5, 250, 40, 0])
    assert result.prices["next_unit"].tolist() == pytest.approx([5])
    assert result.regions[["received", "price"]].iloc[0].tolist() == pytest.approx([1, 500 / 6])


def test_an_explanation_names_the_limit_that_binds_while_supply_is_idle(leaks):
    def site(amounts, utility, **keys):
        return {
            "size": 0,
            "model": {"kind": "table", "amounts": amounts, "utility": utility},
        } | keys

    sites = (
        site([0, 1, 2], [0, 5, 6]),
        site([0, 3, 4], [0, 0, 50], cap=3),
        site([0, 3, 4], [0, 0, 50], region="inner"),
        site([0, 1, 4], [0, 9, 9], cap=1),
        site([0, 30, 31], [0, 0, 500], cap=40, region="wide"),
    )
    regions = [
        {"name": "R", "cap": 3},
        {"name": "inner", "parent": "R", "cap": 8},
        {"name": "wide"},
    ]
    scenario = leaks(*sites, supply={0: 0, 2: 10}, resource={"move_cost": 3}, regions=regions)
    limits = run(scenario).explanations.query("step == 2")["limit"]
    assert limits.tolist() == ["move cost", "cap", "cap of R", "enough", "supply"]


def test_a_floor_that_the_site_would_have_won_anyway_does_not_bind(leaks):
    reasons = plan(leaks({"size": 24, "floor": 1}, 60)).explanations
    assert reasons[["amount", "limit"]].to_numpy().tolist() == [[1, "supply"], [3, "supply"]]


def test_a_priority_does_not_count_in_what_is_saved(awards, leaks):
    market = plan(leaks(10, {"size": 10, "priority": 10}, supply=3))
    assert awards(market) == [[0, 3]]
    assert market.explanations["gain"].tolist() == pytest.approx([0, 7.5])
    assert market.explanations["marginal"].tolist() == pytest.approx([5, 0.5])
    unequal = plan(leaks(10, {"size": 10, "priority": 100}, supply=3))
    assert unequal.prices[["price", "next_unit"]].iloc[0].tolist() == pytest.approx([50, 0.5])


class Smoulder(num_ics.Simulation):
    """Loses 8 a step with no crew and 4 with one, and expects 100 steps more of that."""

    stochastic = False

    def start(self, key):
        return {"rate": np.array(8.0)}

    def step(self, state, award, key):
        return num_ics.Step({"rate": 8 / (1 + award[0])}, 8 / (1 + award[0]), award)

    def need(self, state):
        return 1

    def pending_loss(self, state):
        return 100 * float(state["rate"])


@pytest.mark.parametrize(
    ("end", "steps"), [(2, 2), (5, 5), (6, 6), (40, 40), (10**6, 105), (None, 105)]
)
def test_a_site_bids_for_no_loss_after_its_end(leaks, end, steps):
    market = plan(leaks({"size": 0, "model": Smoulder(), "end": end}, supply=1, horizon=5))
    assert market.samples["utility"].tolist()[:2] == pytest.approx([-8 * steps, -4 * steps])


def test_an_end_does_not_lengthen_the_horizon(leaks):
    assert plan(leaks({"size": 8, "end": 5})).samples["utility"][0] == -8


def test_noise_widens_the_range_of_a_close_award_only(leaks):
    reasons = plan(leaks(100, 100, 0.01, supply=3, noise=0.5)).explanations
    assert reasons[["amount_low", "amount_high"]].to_numpy().tolist() == [[1, 2], [1, 2], [0, 0]]
    assert (reasons["gain_stderr"][:2] > 0).all()


def test_a_change_of_supply_or_incidents_calls_a_market(awards, leaks):
    late, short = {"size": 60, "start": 1}, {"size": 24, "end": 4}
    result = run(leaks(late, short, supply={0: 4, 3: 1}))
    assert result.markets["step"].tolist() == [0, 1, 2, 3, 4]
    assert awards(result) == [[0, 4], [3, 1], [3, 1], [1, 0], [1, 0]]
    assert result.loss == pytest.approx(2 * 15 + 3 * 30 + 24 / 5 + 2 * 12 + 24)


def test_a_cost_of_moving_stops_shuttling_on_noise_but_not_for_a_real_need(awards, leaks):
    def moves(cost, *others):
        scenario = leaks(
            10, 10, *others, supply=3, noise=0.3, steps=40, resource={"move_cost": cost}
        )
        return np.abs(np.diff(awards(run(scenario)), axis=0)).sum() / 2

    assert moves(0) >= 4
    assert moves(1) == 0
    assert moves(1, {"size": 1000, "start": 20}) == 3


def test_a_site_with_no_incident_is_not_simulated(leaks):
    calls = []
    run(leaks(5, {"size": 0, "hook": lambda method, *_: calls.append(method)}))
    assert set(calls) == {"step"}


def test_look_ahead_never_meets_the_grounds_future(leak):
    keys = {"step": set(), "forecast": set()}

    class Spy(leak):
        def step(self, state, award, key):
            keys["step"].add(key)
            return super().step(state, award, key)

        def forecast(self, state, amounts, rollouts, horizon, discount):
            keys["forecast"] |= {fold(key, t) for key in rollouts for t in range(10)} | {*rollouts}
            return super().forecast(state, amounts, rollouts, horizon, discount)

    from sites.keys import fold

    site = {"name": "a", "uses": "x", "model": Spy(1, noise=1)}
    run(
        num_ics.Scenario(steps=6, period=2, horizon=9, resources={"x": {"supply": 1}}, sites=[site])
    )
    assert len(keys["step"]) == 6
    assert not keys["step"] & keys["forecast"]


def test_a_sites_disaster_depends_on_nothing_but_the_seed_and_its_name(leaks):
    def luck(scenario, **options):
        result = run(scenario, **options)
        held = result.allocations.query("site == 'a'").set_index("step")["amount"]
        losses = result.losses.query("site == 'a'").set_index("step")["loss"]
        return (losses * (1 + held.reindex(losses.index).ffill())).tolist()

    usual = luck(leaks(9, 4, noise=0.3))
    assert luck(leaks(9, 7, 1, noise=0.3, period=3), allocator="equal") == pytest.approx(usual)
    assert luck(leaks(9, 4, noise=0.3), seed=1) != pytest.approx(usual)


def test_separate_resources_and_bundles_in_one_scenario(leaks):
    resources = {name: {"supply": 2, "whole": True} for name in ("pumps", "bags", "boats", "spare")}
    sites = {"size": 60, "uses": ["bags", "pumps"]}, 24, {"size": 5, "uses": "boats"}
    market = plan(leaks(*sites, resources=resources)).to_dict()
    assert market["allocation"] == {
        "a": {"bags": 2, "pumps": 1},
        "b": {"pumps": 1},
        "c": {"boats": 2},
    }
    assert (market["prices"]["spare"], market["idle"]["spare"]) == (0, 2)


def test_simulated_sites_bid_for_bundles_and_do_better_than_an_even_split():
    fire = {"kind": "spread", "vegetation": [[1] * 5] * 5, "outbreak": [[2, 2]]}
    both = {
        "uses": ["breaks", "water"],
        "solver": {"kind": "mpc", "controls": ["spread", "recovery"]},
    }
    sites = [both | {"name": str(cost), "model": fire | {"cost": cost}} for cost in (1, 5)]
    resources = {"breaks": {"supply": 4}, "water": {"supply": 2, "whole": True}}
    scenario = num_ics.Scenario(steps=8, period=8, horizon=8, resources=resources, sites=sites)
    market = run(scenario)
    assert market.allocations.groupby("resource")["amount"].sum().tolist() == pytest.approx([4, 2])
    assert (market.prices["price"] > 0).all()
    assert market.loss < 0.95 * run(scenario, allocator="equal").loss


def test_a_table_bids_beside_a_simulation(awards, leaks, tmp_path):
    (tmp_path / "t.csv").write_text("site,pumps,loss\nb,0,30\nb,1,19\nb,2,10\nother,0,1\n")
    inline = {"kind": "table", "amounts": [0, 1, 2], "utility": [-30, -19, -10]}
    for model in (inline, {"kind": "table", "file": tmp_path / "t.csv"}):
        assert awards(run(leaks(60, {"size": 0, "model": model}))) == [[2, 2]] * 3


def test_a_tables_loss_is_spread_over_the_horizon(leaks):
    model = {"kind": "table", "amounts": [0, 8], "utility": [-30, -10]}
    assert run(leaks({"size": 0, "model": model}, horizon=3)).loss == pytest.approx(6 * 20 / 3)


def test_a_site_that_works_in_place_cannot_alter_the_ground(leaks):
    class Backlog(num_ics.Simulation):
        def start(self, key):
            return {"left": np.array([30.0])}

        def step(self, state, award, key):
            state["left"] -= award
            return num_ics.Step(state, state["left"][0], award)

        def need(self, state):
            return 1

        def picture(self, state):
            raise ValueError("no pencil")

    assert run(leaks({"size": 0, "model": Backlog()})).loss == 26 + 22 + 18 + 14 + 10 + 6


def test_the_unit_of_a_divisible_resource_does_not_matter(awards, leaks):
    def shares(unit):
        sites = ({"size": size, "rate": 1 / unit} for size in (90, 10))
        scenario = leaks(*sites, supply=10 * unit, resource={"whole": False})
        return np.array(awards(plan(scenario))) / unit

    assert shares(1e-5) == pytest.approx(shares(1), rel=1e-4)


def test_a_long_run_keeps_every_period_in_order(leaks):
    assert run(leaks(5, steps=70, period=1), allocator="equal").losses["step"].tolist() == [
        *range(70)
    ]


def test_numbers_may_come_from_numpy(leaks):
    assert run(leaks(5, steps=np.int64(2)), seed=np.int64(3)).loss == pytest.approx(2)


def test_a_market_and_a_plan_have_their_table_of_markets(leaks):
    assert plan(leaks(60)).markets["utility"].tolist() == [-12]


def test_a_warning_names_its_site_once_and_stays_with_the_result(towns, tmp_path, caplog):
    with (tmp_path / "contacts.csv").open("a") as file:
        file.write("P1,p2\n")
    study = num_ics.study(towns, runs=1, compare="equal", vary={"period": [2, 3]}, backend="local")
    caplog.clear()
    plan(towns, tmp_path / "out")
    (warning,) = num_ics.load_result(tmp_path / "out").to_dict()["warnings"]
    assert warning.startswith('site "west": ')
    assert study.warnings == [warning] == [*dict.fromkeys(caplog.messages)]
    assert "P1" in (tmp_path / "out" / "report.html").read_text()
