"""Where units are, under every allocator."""

from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import num_ics


def test_the_market_holds_a_stock_back_for_where_it_saves_more(wards, run, by_step):
    scenario = wards(
        [5, 5, 0, 0], {"demand": [0, 0, 4, 4], "weight": 3}, beds={"deliveries": {0: 10}}
    )
    result = run(scenario)
    assert result.loss == pytest.approx(8)
    assert by_step(result.allocations, "amount")[1] == pytest.approx([0, 0, 4, 4])
    assert result.tables["stock"]["in_store"].tolist()[1:] == pytest.approx([8, 4, 0])
    assert run(scenario, allocator="need").loss == pytest.approx(24)


def test_a_rule_draws_all_that_it_may_and_what_is_unspent_comes_back(wards, run, by_step):
    result = run(wards([1, 1, 9], [2, 9, 9], beds={"deliveries": {0: 12, 2: 4}}), allocator="equal")
    assert by_step(result.allocations, "amount") == [[6, 4.5, 3.75]] * 2
    assert result.tables["stock"]["in_store"].tolist() == [9, 3.5, 0]


def test_what_would_expire_is_used_first_or_lost(wards, run):
    beds = {"deliveries": {0: 6, 1: 3}, "shelf_life": 2}
    result = run(wards([1, 1, 1, 1], {"demand": [0, 0, 5, 5], "weight": 9}, beds=beds))
    assert result.loss == pytest.approx(2 + 9 * 7)
    assert result.tables["stock"]["expired"].tolist() == pytest.approx([0, 0, 4, 0])


def test_a_lone_delivery_calls_a_market_and_frequent_ones_are_counted_on(wards, run, by_step):
    deliveries = {2: 4, 4: 6, 5: 1, 7: 20}
    result = run(wards([9] * 12, beds={"deliveries": deliveries}, period=4), allocator="equal")
    assert result.markets["step"].tolist() == [0, 2, 4, 8]
    assert by_step(result.allocations, "amount")[0] == pytest.approx(
        [0, 2, 7 / 3, (27 - 28 / 3) / 4]
    )


def test_the_last_few_whole_units_are_not_stranded(wards, run):
    scenario = wards([9] * 6, beds={"deliveries": {0: 5}, "whole": True}, period=3)
    assert run(scenario).loss == 54 - 5


def test_no_stock_is_sent_too_late_to_arrive(wards, run):
    assert run(wards([5] * 4, beds={"deliveries": {0: 20}, "lead_time": 1}, period=2)).loss < 1e-9


def test_units_leave_early_to_arrive_in_time_and_serve_nobody_on_the_way(wards, run, by_step):
    later = {"demand": [0, 0, 0, 0, 4, 4], "weight": 5}
    result = run(wards([4] * 6, later, beds={"supply": 4, "lead_time": 2}))
    assert by_step(result.allocations, "amount") == [[4, 4, 0, 0, 0, 0], [0, 0, 4, 4, 4, 4]]
    assert by_step(result.tables["transit"], "on_road") == [[0] * 6, [0, 0, 4, 4, 0, 0]]
    assert result.loss == 16
    sent = result.tables["shipments"].query("site == 'b'")
    assert sent[["step", "amount", "arrives"]].to_numpy().tolist() == [[2, 4, 4]]


def test_a_rule_that_chases_demand_has_its_units_on_the_road(wards, run):
    scenario = wards([4, 0, 4, 0, 4, 4], [0, 4, 0, 4, 0, 0], beds={"supply": 4, "lead_time": 1})
    assert run(scenario, allocator="need").loss == 16
    assert run(scenario.changed({"sites.b.lead_time": 0}), allocator="need").loss == 8
    assert run(scenario).loss == 8


def test_a_stock_is_shipped_ahead_of_its_use(wards, run, by_step):
    result = run(wards([0, 0, 0, 5, 2], beds={"deliveries": {0: 4, 2: 9}, "lead_time": 2}))
    assert by_step(result.allocations, "amount")[0][1:3] == pytest.approx([4, 2])
    assert result.loss == pytest.approx(1)


@pytest.mark.parametrize("allocator", ["market", "need"])
def test_a_unit_stays_for_its_least_stay(wards, run, by_step, allocator):
    sites = [3, 0.1, 0.1, 0.1, 0.1], [0, 3, 3, 3, 3]
    beds = {"supply": 3, "whole": True, "least_stay": 3}
    scenario = wards({"demand": sites[0], "weight": 9}, sites[1], beds=beds)
    result = run(scenario.changed({"market.bids": "schedule"}), allocator=allocator)
    assert by_step(result.allocations, "amount")[0][:4] == [3, 3, 3, 0]


@pytest.mark.parametrize("bids", ["constant", "schedule"])
@pytest.mark.parametrize(("lend", "short"), [(0, 8), (0.25, 6), (1, 0)])
def test_a_region_lends_its_share_and_keeps_first_call_on_the_rest(wards, run, lend, short, bids):
    regions = [{"name": "rich", "supply": 8, "lend": lend}, {"name": "poor"}]
    sites = {"demand": [0], "region": "rich"}, {"demand": [8], "region": "poor"}
    scenario = wards(*sites, beds={"supply": 0}, regions=regions, market={"bids": bids})
    assert run(scenario).loss == pytest.approx(short)


def test_floors_share_a_stock_that_cannot_meet_them(wards, run, by_step):
    sites = ({"demand": [9] * 3, "floor": 2} for _ in "ab")
    result = run(wards(*sites, beds={"deliveries": {0: 6}}))
    assert by_step(result.allocations, "amount") == [[2, 1, 0]] * 2
    assert result.notes.query("kind == 'floor'")["step"].tolist() == [1, 2]


@pytest.mark.parametrize("whole", [False, True])
def test_a_near_site_is_not_held_to_a_far_site_s_road(wards, run, whole):
    near, far = {"demand": [8, 0, 0, 0], "weight": 5}, {"demand": [1] * 4, "lead_time": 3}
    beds = {"deliveries": {0: 7}, "whole": whole}
    result = run(wards(near, far, beds=beds))
    assert result.loss == pytest.approx(5 + 4)
    assert result.prices.loc[0, ["supply", "idle"]].tolist() == pytest.approx([7, 0])
    assert run(wards(near, far | {"start": 3}, beds=beds), allocator="equal").loss == 5 + 1


def test_a_schedule_s_use_is_per_step_while_the_road_is_filled(wards):
    scenario = wards([1] * 4, beds={"deliveries": {0: 9}, "lead_time": 3})
    first = num_ics.plan(scenario, backend="local").schedules.iloc[0]
    assert first[["amount", "use"]].tolist() == pytest.approx([1, 1])


def test_unspent_stock_is_planned_with_only_once_it_is_back(wards, run):
    demands = {5: [5, 3, 4, 8, 1, 0], 4: [0, 8, 0, 5, 7, 6], 2: [7, 1, 0, 4, 7, 6]}
    sites = ({"demand": demand, "weight": weight} for weight, demand in demands.items())
    result = run(wards(*sites, beds={"deliveries": {0: 15, 2: 19}, "lead_time": 1}, period=2))
    assert result.loss == pytest.approx(112, rel=0.01)  # by a mixed-integer program
    assert result.markets["utility"][0] == pytest.approx(-result.loss, rel=0.01)


def test_a_region_s_own_stock_comes_back_to_it(wards, run):
    inside = {"demand": [3, 3], "region": "r", "floor": 3, "end": 4}
    regions = [{"name": "r", "deliveries": {1: 9}}]
    beds = {"deliveries": {0: 6}, "lead_time": 1}
    result = run(wards(inside, [0] * 6 + [9, 9], beds=beds, regions=regions))
    assert result.loss == pytest.approx(18)
    assert result.stock["in_store"].tolist()[-2:] == pytest.approx([9, 0])


def test_a_region_does_not_plan_to_store_its_imports(wards, run):
    inside = {"demand": [1, 0, 0, 4], "region": "r", "weight": 5}
    regions = [{"name": "r", "deliveries": {0: 1}, "cap": 1}]
    scenario = wards(inside, [0, 3, 0, 0], beds={"deliveries": {0: 4}}, regions=regions)
    assert run(scenario).loss == pytest.approx(5 * 3)


def test_a_unit_stays_through_a_step_without_demand(wards, run, by_step):
    scenario = wards([4, 0, 4, 0], [0, 4, 0, 4], beds={"supply": 4, "least_stay": 3})
    assert by_step(run(scenario, allocator="need").allocations, "amount")[0] == [4, 4, 4, 0]


def test_a_site_with_an_optimiser_weighs_the_cost_of_moving(wards, run, by_step):
    beds = {"supply": 9, "move_cost": 0.5}
    scenario = wards([0, 7, 0, 7], [2, 0, 2, 2], beds=beds, market={"bids": "schedule"})
    result = run(scenario)
    assert result.loss == pytest.approx(0)
    assert np.diff(by_step(result.allocations, "amount")).clip(0).sum() == pytest.approx(0)


def test_the_published_ventilator_figures(script, reference_data):
    example = script("examples/ventilators.py")
    states = example["published"](reference_data / "ventilators")
    assert example["shortfall"](*states, 0) == 28_565.5
    assert example["shortfall"](*states, 0.05) == pytest.approx(3_336.75, abs=0.05)
    assert example["shortfall"](*states, 0.1) == pytest.approx(0, abs=1e-6)


class Counting(num_ics.Simulation):
    """Wants a keyed amount of each resource, and counts what reaches it."""

    fails_at = None

    def start(self, key):
        return {"age": np.array(0), "got": np.zeros(2)}

    def step(self, state, award, key):
        wanted = np.array([key % 4, key // 4 % 3])
        spent = np.minimum(award, wanted)
        after = {"age": state["age"] + 1, "got": award}
        return num_ics.Step(after, (wanted - spent).sum(), spent)

    def need(self, state):
        return 1.0 + int(state["age"]) % 3

    def counts(self, state):
        if state["age"] == Counting.fails_at:
            raise KeyboardInterrupt
        return dict(zip(("doses got", "crews got"), state["got"], strict=True))


def test_constant_bundles_are_fitted_where_the_finest_tolerance_stalls(run):
    sites = [{"name": n, "uses": ["doses", "crews"], "model": Counting()} for n in "abc"]
    sites[0] |= {"region": "r"}
    sites[2] |= {"end": 2, "cap": {"crews": 2}}
    doses = {"deliveries": {5: 21}, "shelf_life": 2, "whole": True}
    region = {"name": "r", "supply": {"crews": 1}, "lend": 1, "cap": {"doses": 0}}
    scenario = num_ics.Scenario(
        **{"steps": 7, "period": 1, "horizon": 4, "market": {"bids": "constant"}, "sites": sites},
        sampling={"rollouts": 2, "amounts": 3, "refinements": 0},
        resources={"doses": doses, "crews": {"supply": {0: 0, 3: 2}, "whole": True}},
        regions=[region | {"deliveries": {"doses": {4: 25, 5: 2}}}],
    )
    assert run(scenario).markets["step"].tolist() == list(range(7))


def restless(situation):
    """Gives each resource to one site outside the region, and to another the next time."""
    award = {}
    for resource, rows in situation.sites.groupby("resource"):
        amounts, row = rows["floor"].to_numpy().copy(), situation.step % len(rows)
        spare = max(situation.supply[resource] - amounts.sum(), 0)
        spare *= rows["site"].iloc[row] != "a"
        amounts[row] = min(amounts[row] + spare, rows["cap"].iloc[row])
        for site, amount in zip(rows["site"], amounts, strict=True):
            award.setdefault(site, {})[resource] = amount
    return award


STEPS = 7
AMOUNTS = st.dictionaries(st.integers(0, STEPS - 1), st.integers(0, 30), min_size=1, max_size=5)


@st.composite
def scenarios(draw):
    def number(low, high):
        return draw(st.integers(low, high))

    whole = draw(st.booleans())
    doses = {"deliveries": draw(AMOUNTS), "lead_time": number(0, 2), "whole": whole}
    doses |= {"shelf_life": number(1, 4)} if draw(st.booleans()) else {}
    crews = {"supply": {0: number(0, 6), 3: number(0, 6)}, "whole": whole}
    crews |= {"lead_time": number(0, 2), "least_stay": number(0, 2)}
    region = {"name": "r", "deliveries": {"doses": draw(AMOUNTS)}, "lend": number(0, 2) / 2}
    region |= {"supply": {"crews": number(0, 3)}, "cap": {"doses": number(0, 9)}}
    sites = [
        {
            "name": n,
            "uses": ["doses", "crews"],
            "model": Counting(),
            "share": {"doses": 1, "crews": 2},
        }
        for n in "abc"
    ]
    sites[0] |= {"region": "r", "floor": {"doses": number(0, 1)}}
    sites[1] |= {"start": number(0, 3), "lead_time": number(0, 3)}
    sites[2] |= {"end": number(2, STEPS), "cap": {"crews": 2}}
    return num_ics.Scenario(
        **{"steps": STEPS, "period": number(1, 3), "horizon": 4, "regions": [region]},
        market={"bids": draw(st.sampled_from(["schedule", "constant"]))},
        sampling={"rollouts": 2, "schedules": 10, "amounts": 3, "refinements": 0},
        resources={"doses": doses, "crews": crews},
        sites=sites,
    )


@pytest.mark.parametrize("allocator", ["market", "equal", "need", "fixed", restless])
@settings(max_examples=10, phases=[Phase.generate])  # shrinking whole runs would take minutes
@given(scenario=scenarios(), stop=st.integers(1, STEPS))
def test_no_unit_is_made_lost_or_in_two_places(
    tmp_path_factory, run, assert_same, allocator, scenario, stop
):
    result, folder = run(scenario, allocator=allocator), tmp_path_factory.mktemp("run") / "out"
    with patch.object(Counting, "fails_at", stop), pytest.raises(KeyboardInterrupt):
        run(scenario, allocator=allocator, out=folder)
    with patch("num_ics.api.run.publish"):  # whose charts would take most of the time
        assert_same(run(scenario, allocator=allocator, out=folder, resume=True), result)

    # What the sites themselves saw, and what the scenario says, against the product's accounts.
    seen = result.counts.pivot_table("value", "step", "measure", "sum")
    stock, transit = result.tables["stock"], result.tables["transit"]
    books = stock.groupby("step").sum(numeric_only=True)
    (region,), (doses, crews) = scenario.regions, scenario.resources.values()
    arrivals = [*doses.deliveries.items(), *region.deliveries["doses"].items()]
    delivered = np.bincount(*np.array(arrivals, int).T, STEPS).cumsum()
    gone = (seen["doses spent"] + books["expired"]).cumsum()
    assert (gone + books["on_road"] + books["in_store"]).tolist() == pytest.approx(delivered)
    assert stock[["in_store", "on_road", "expired"]].min().min() >= -1e-9
    assert (seen["doses got"] + gone - seen["doses spent"] <= delivered + 1e-9).all()

    moving = transit.query("resource == 'crews'").groupby("step")["on_road"].sum()
    supply = np.where(np.arange(STEPS) < 3, *crews.supply.values()) + region.supply["crews"]
    assert (seen["crews got"].add(moving, fill_value=0) <= supply + 1e-9).all()

    # Nothing works at a site sooner than its lead time after it was awarded.
    for site, resource in [(s, r) for s in scenario.sites for r in scenario.resources]:
        lead = site.lead_time if site.lead_time != {} else scenario.resources[resource].lead_time
        awards = result.allocations.query("site == @site.name and resource == @resource")
        awarded = awards.set_index("step")["amount"].reindex(range(STEPS)).ffill().to_numpy()
        got = result.counts.query(f"site == @site.name and measure == '{resource} got'")
        for step, amount in zip(got["step"], got["value"], strict=True):
            window = awarded[np.maximum(np.arange(step - lead, step + 1), 0)]
            assert amount == (window[0] if resource == "doses" else window.min())


@pytest.mark.parametrize("delivered", [0.9, 1.7, 3.1, 1e7 / 7])
def test_a_rounding_error_is_not_given_out_as_stock(wards, run, by_step, delivered):
    scenario = wards([1e7] * 14, beds={"deliveries": {0: delivered}}, period=7)
    first, second = by_step(run(scenario, allocator="equal").allocations, "amount")[0]
    assert (first, second) == (pytest.approx(delivered / 7), 0)
