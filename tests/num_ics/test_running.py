import time
import traceback
from functools import partial

import numpy as np
import pytest

import num_ics

run = partial(num_ics.run, backend="local", progress=False)
plan = partial(num_ics.plan, progress=False)


def awards(result):
    """A row for each period and a column for each site."""
    return result.allocations.pivot_table("amount", "step", "site").to_numpy().tolist()


def test_the_award_and_the_loss_are_those_found_by_hand(leaks):
    # The units are worth 30, 10, 5, 3 at a, 12, 4, 2 at b, and 1 at c.
    result = run(leaks(60, 24, 2))
    assert awards(result) == [[3, 1, 0]] * 3
    assert result.loss == pytest.approx(6 * (15 + 12 + 2))
    assert result.prices["price"].tolist() == pytest.approx([4] * 3)
    assert result.markets["gap"].max() < 1e-12


def test_a_site_that_gets_everything_still_prices_the_next_unit(leaks):
    prices = plan(leaks(60)).prices.iloc[0]
    assert (prices["price"], prices["next_unit"], prices["idle"]) == pytest.approx((2, 2, 0))


def test_refining_brings_a_divisible_award_to_the_optimum(leaks):
    # Equal slopes 90 / (1 + a)² = 10 / (1 + b)² give a = 8 and b = 2.
    def error(refinements):
        sampling = {"amounts": 5, "refinements": refinements}
        scenario = leaks(90, 10, supply=10, resource={"whole": False}, sampling=sampling)
        return abs(awards(plan(scenario))[0][0] - 8)

    assert error(4) < 0.05 < 0.4 < error(0)


def test_weight_counts_in_the_loss_and_priority_only_in_the_market(leaks):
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


def test_a_priority_does_not_count_in_what_is_saved(leaks):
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


def test_a_change_of_supply_or_incidents_calls_a_market(leaks):
    late, short = {"size": 60, "start": 1}, {"size": 24, "end": 4}
    result = run(leaks(late, short, supply={0: 4, 3: 1}))
    assert result.markets["step"].tolist() == [0, 1, 2, 3, 4]
    assert awards(result) == [[0, 4], [3, 1], [3, 1], [1, 0], [1, 0]]
    assert result.loss == pytest.approx(2 * 15 + 3 * 30 + 24 / 5 + 2 * 12 + 24)


def test_a_cost_of_moving_stops_shuttling_on_noise_but_not_for_a_real_need(leaks):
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


def test_a_table_bids_beside_a_simulation(leaks, tmp_path):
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


def test_the_unit_of_a_divisible_resource_does_not_matter(leaks):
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


class TestAllocators:
    def test_rules_do_no_look_ahead(self, leaks):
        calls = []
        sites = (
            {"size": 30, "share": 1, "hook": lambda m, *_: calls.append(m)},
            {"size": 10, "share": 4},
        )
        scenario = leaks(*sites, supply=5)
        assert awards(run(scenario, allocator="equal")) == [[3, 2], [2, 3], [3, 2]]
        assert awards(run(scenario, allocator="need")) == [[4, 1]] * 3
        assert awards(run(scenario, allocator="fixed")) == [[1, 4]] * 3
        assert set(calls) == {"step"}

    def test_ones_own_sees_the_situation_and_may_ask_for_samples(self, leaks):
        def worst_first(situation):
            assert situation.sites["need"].tolist() == [1, 8]
            worst = situation.samples().sort_values("utility")["site"].iloc[0]
            return {worst: situation.supply}

        result = run(leaks(1, 8), allocator=worst_first)
        assert awards(result) == [[0, 4]] * 3
        assert result.to_dict()["periods"][0]["prices"] == {"pumps": None}

    @pytest.mark.parametrize(
        ("award", "message"),
        [
            ({"a": {"pumps": 3}, "b": {"pumps": 2}}, "1 short"),
            ({"a": {"pumps": 0.5}}, "whole number"),
            ({"a": {"pumps": -1}}, "from 0"),
            ({"a": {"pumps": np.nan}}, "nan"),
            ({"z": {"pumps": 1}}, '"z" is not in'),
            ([1, 2], "should return"),
        ],
    )
    def test_ones_own_is_held_to_the_limits(self, leaks, award, message):
        with pytest.raises(num_ics.InputError, match=message):
            run(leaks(1, 8), allocator=lambda situation: award)


class TestFailures:
    @staticmethod
    def failing(method, age, times=99):
        left = [times]

        def hook(called, now, step):
            if (called, now) == (method, age) and left[0]:
                left[0] -= 1
                raise ZeroDivisionError("the gauge broke")

        return {"size": 24, "hook": hook}

    def test_a_passing_fault_changes_nothing(self, leaks, assert_same):
        assert_same(run(leaks(60, self.failing("step", 3, times=2))), run(leaks(60, 24)))

    def test_a_lasting_one_names_the_site_and_keeps_what_was_finished(
        self, leaks, tmp_path, assert_same
    ):
        with pytest.raises(num_ics.SiteError, match=r'site "b" failed at step 4.*gauge broke'):
            run(leaks(60, self.failing("forecast", 4)), tmp_path)
        assert num_ics.load_result(tmp_path).markets["step"].tolist() == [0, 2]
        assert_same(run(leaks(60, 24), tmp_path, resume=True), run(leaks(60, 24)))

    def test_by_option_its_last_curve_is_bid_and_marked(self, leaks):
        result = run(leaks(60, self.failing("forecast", 2), faults={"on_failure": "stale"}))
        assert awards(result) == [[3, 1]] * 3
        assert result.explanations.query("stale")[["step", "site"]].to_numpy().tolist() == [
            [2, "b"]
        ]
        assert "gauge broke" in result.notes["note"].iloc[0]

    @pytest.mark.parametrize("release", [False, True], ids=["kept", "from the tables"])
    def test_a_failed_run_goes_on_with_stale_curves(self, leaks, tmp_path, assert_same, release):
        def scenario(rule):
            noise = 0 if release else 0.2
            return leaks(60, self.failing("forecast", 2), noise=noise, faults={"on_failure": rule})

        with pytest.raises(num_ics.SiteError):
            run(scenario("stop"), tmp_path)
        if release:  # which kept no curves under "stop"
            arrays = dict(np.load(tmp_path / "checkpoint.npz"))
            kept = {name: arrays[name] for name in arrays if not name.startswith("curve")}
            np.savez(tmp_path / "checkpoint.npz", **kept)
        assert_same(run(scenario("stale"), tmp_path, resume=True), run(scenario("stale")))

    def test_says_why_a_stale_curve_cannot_help(self, leaks):
        for method, reason in ("forecast", "no earlier curve"), ("step", "look-ahead only"):
            with pytest.raises(num_ics.SiteError, match=reason):
                run(leaks(self.failing(method, 0), faults={"on_failure": "stale"}))

    @pytest.mark.parametrize("job", [run, partial(num_ics.study, runs=1, backend="local")])
    def test_the_sites_own_exception_is_the_cause(self, leaks, job):
        with pytest.raises(num_ics.SiteError) as caught:
            job(leaks(self.failing("step", 1)))
        cause = caught.value.__cause__
        assert isinstance(cause, ZeroDivisionError)
        assert traceback.extract_tb(cause.__traceback__)[-1].name == "hook"

    def test_a_site_that_hangs_is_cut_short(self, leaks):
        site = {"size": 1, "hook": lambda *_: time.sleep(3600)}
        with pytest.raises(num_ics.SiteError, match=r"deadline of 0\.1 s"):
            num_ics.study(leaks(site, faults={"deadline": 0.1}), runs=1, backend="local")

    def test_the_last_curve_survives_a_resume(self, leaks, tmp_path, assert_same):
        def scenario(*others):
            return leaks(
                *others, self.failing("forecast", 2), noise=0.2, faults={"on_failure": "stale"}
            )

        with pytest.raises(num_ics.SiteError):
            run(scenario(self.failing("step", 2)), tmp_path)
        assert_same(run(scenario(24), tmp_path, resume=True), run(scenario(24)))

    @pytest.mark.parametrize(
        ("change", "message"),
        [
            ({"loss": np.nan}, "NaN"),
            ({"spent": np.array([9.0])}, r"spent \[9.0\] of an award of \[4.0\]"),
            ({"state": {"age": np.array(0), "size": np.array(1), "x": object()}}, "plain array"),
        ],
    )
    def test_a_site_that_breaks_the_contract_is_named(self, leaks, change, message):
        site = {"size": 1, "hook": lambda method, age, step: step and step._replace(**change)}
        with pytest.raises(num_ics.SiteError, match=f'site "a".*{message}'):
            run(leaks(site))


class TestStepper:
    def test_stepping_equals_running_and_a_plan_is_the_next_market(self, towns, assert_same):
        with num_ics.Stepper(towns) as stepper:
            while not stepper.finished:
                planned = stepper.plan().allocations
                assert planned.equals(stepper.advance().allocations)
            assert_same(stepper.result(), run(towns))

    def test_an_observation_moves_the_next_award(self, leaks):
        with num_ics.Stepper(leaks(60, 24)) as stepper:
            assert awards(stepper.advance()) == [[3, 1]]
            stepper.observe("a", size=0)
            assert awards(stepper.advance()) == [[0, 4]]

    def test_orders_follow_the_ground_data_and_deaths_found_there_count(self, towns):
        with num_ics.Stepper(num_ics.load(towns).changed({"sites.east.cap": 0})) as stepper:
            immune = [f"p{n}" for n in range(5, 30)]
            stepper.observe("west", infected=["p1"], dead=["p3", "p4"], vaccinated=immune)
            assert set(stepper.plan().orders["person"]) <= {"p0", "p2"}
            assert stepper.advance().tables["losses"].query("site == 'west'")["loss"].iloc[0] >= 2
            with pytest.raises(num_ics.InputError, match=r"west.*Did you mean `infected`"):
                stepper.observe("west", infectd=["p1"])

    @pytest.mark.parametrize(("end", "last"), [(None, 11), (4, 3)])
    def test_deaths_found_after_a_sites_last_step_go_on_that_step(self, towns, end, last):
        quiet = {"sites.west.model.infected": 0, "sites.west.end": end}
        with num_ics.Stepper(num_ics.load(towns).changed(quiet), allocator="equal") as stepper:
            while stepper.step <= last:
                stepper.advance()
            stepper.observe("west", dead=["p3"])
            stepper.observe("west", dead=["p3", "p4"])
            while not stepper.finished:
                stepper.advance()
            losses = stepper.result().losses.query("site == 'west' and loss > 0")
        assert losses[["step", "loss"]].to_numpy().tolist() == [[last, 2]]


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
