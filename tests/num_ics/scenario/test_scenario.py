import tomllib
from contextlib import suppress
from copy import deepcopy

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import num_ics
from num_ics.scenario.loading import EXAMPLES, examples
from num_ics.scenario.setup import Setup
from sites.settings import relative_to

SITE = 'name = "east"'


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("horizon", "horizn", "`horizn` is not a key here. Did you mean `horizon`?"),
        ("steps = 12", "", "key `steps`: it is missing"),
        ("steps = 12", "steps = 0", "key `steps`: 0 cannot be used"),
        ("steps = 12", "steps = 10_000_000_000", "less than or equal to 1000000"),
        ("steps = 12", "steps = ", "not valid TOML: Invalid value (at line 3"),
        ("supply = 3", r'deliveries = "C:\Users\doses.csv"', "write / for each"),
        ("supply = 3", "supply = -3", "key `resources.doses.supply`: -3 cannot be used"),
        ("supply = 3", "supply = nan", "key `resources.doses.supply`"),
        ("supply = 3", "supply = true", "key `resources.doses.supply`"),
        ("supply = 3", "supply = 2.5", "doses come in whole units"),
        ("supply = 3", "supply = { 5 = 3 }", "no supply for step 0"),
        ("supply = 3", "supply = { 0 = 3, 5 = -1 }", "key `resources.doses.supply.5`: -1"),
        (
            "supply = 3",
            "supply = { 2021-01-04 = 3 }",
            "2021-01-04 is a date, and the scenario has no calendar",
        ),
        ("steps = 12", 'steps = 12\nregions = "regions.csv"', "key `regions`: there is no file"),
        ("whole = true", "", 'site "east": it uses whole units. Set `whole = true`'),
        ('uses = "doses"', 'uses = "dose"', 'site "east", key `uses`: no resource is named "dose"'),
        ('name = "west"', SITE, '2 are named "east"'),
        ('"epidemic"', '"epidemik"', "Did you mean `epidemic`?"),
        ('"oldest-first"', '"mpc"', 'site "west", key `solver`: kind "mpc" is not a solver'),
        ("infected = 4", "infected = 400", 'site "east"'),
        ("transmission = 0.05", "transmission = 5", "key `model.transmission`: 5 cannot be used"),
        ("adult = 20,", "adult = 2_000_000_000,", "key `model.population`"),
        ("contacts.csv", "contact.csv", "key `model.contacts`: there is no file"),
        (SITE, f"{SITE}\nfloor = 5", "floors need 5 doses, but the supply is only 3: 2 short"),
        (SITE, f"{SITE}\nfloor = 2\ncap = 1", "above its cap"),
        (SITE, f"{SITE}\nfloor = {{ crews = 1 }}", 'key `floor`: "crews" is not a resource'),
        (SITE, f"{SITE}\nstart = 4\nend = 4", "key `end`"),
        (SITE, f'{SITE}\nregion = "north"', 'no region is named "north"'),
        (SITE, f"{SITE}\nobserved = {{ sick = [1] }}", "key `observed`: `sick` is not a key"),
        ("[sampling]", '[[regions]]\nname = "r"\nparent = "r"\n[sampling]', "form a circle"),
    ],
)
def test_a_mistake_names_the_file_the_place_and_the_cause(towns, old, new, message):
    towns.write_text(towns.read_text().replace(old, new, 1))
    with pytest.raises(num_ics.InputError) as caught:
        num_ics.plan(towns)
    assert str(caught.value).startswith(str(towns))
    assert message in str(caught.value)


def test_a_supply_by_step_is_a_rate(leaks):
    run = num_ics.run(leaks(1, supply={0: 10, 7: 20}, steps=10), backend="local", allocator="equal")
    assert run.counts.query("measure == 'pumps spent'")["value"].sum() == 7 * 10 + 3 * 20


def test_a_floor_that_fails_later_or_in_a_region_is_refused_at_once(leaks):
    with pytest.raises(num_ics.InputError, match=r"at step 5.*2 short"):
        Setup(leaks({"size": 1, "floor": 3}, supply={0: 4, 5: 1}))
    with pytest.raises(num_ics.InputError, match='region "r" can have only 2: 1 short'):
        Setup(
            leaks(
                {"size": 1, "floor": 3, "region": "r"},
                regions=[{"name": "r", "supply": 1, "cap": 1}],
            )
        )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_as_windows_saves_it(towns, encoding):
    clean = num_ics.load(towns)
    towns.write_bytes(towns.read_text().replace("\n", "\r\n").encode(encoding))
    assert num_ics.load(towns) == clean


@pytest.mark.parametrize("example", examples())
def test_every_example_can_be_copied_and_built(example, tmp_path):
    assert Setup(num_ics.load(num_ics.init(example, tmp_path))).agents
    with pytest.raises(num_ics.InputError, match="exists already"):
        num_ics.init(example, tmp_path)


def test_a_name_typed_in_a_scenario_matches_the_same_name_in_a_file(towns):
    towns.with_name("contacts.csv").write_text("source,target\nZo\u00eb  Li,Al\n", encoding="utf-8")
    typed = {"sites.west.model.infected": ["Zoe\u0308  Li"], "sites.east.cap": 0}
    assert num_ics.plan(num_ics.load(towns).changed(typed)).orders["person"].tolist() == ["Al"]


def test_a_change_makes_a_copy_and_keeps_the_rest(towns):
    scenario = num_ics.load(towns)
    changed = scenario.changed({"sites.west.model.infected": 5, "market.curve": "concave"})
    assert [site.model.infected for site in changed.sites] == [4, 5]
    assert (changed.market.curve, scenario.market.curve) == ("concave", "auto")
    assert changed.changed({"sites.west.model.infected": 2, "market.curve": "auto"}) == scenario


def places(node, path=()):
    yield path
    if isinstance(node, dict | list):
        for key in node if isinstance(node, dict) else range(len(node)):
            yield from places(node[key], (*path, key))


ODD = st.sampled_from(
    [0, -1, 1, 2, 0.5, 10**30, 1e308, 1e-320, float("nan"), float("inf"), True, "", "x", "\0"]
)
VALUES = st.recursive(
    ODD,
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["kind", "file", "0", "name"]), inner, max_size=2)
    ),
    max_leaves=4,
)


@pytest.mark.parametrize("example", examples())
@settings(max_examples=60)
@given(data=st.data())
def test_a_damaged_value_gives_a_scenario_or_an_input_error(example, data):
    keys = tomllib.loads((EXAMPLES / example / "scenario.toml").read_text())
    *path, last = data.draw(st.sampled_from(list(places(keys))[1:]))
    node = keys
    for key in path:
        node = node[key]
    node[last] = deepcopy(data.draw(VALUES))
    with suppress(num_ics.InputError), relative_to(EXAMPLES / example):
        assert Setup(num_ics.Scenario(**keys)).agents


@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.integers(0, 420), st.integers(0, 12), st.binary(max_size=4))
def test_damaged_bytes_give_a_scenario_or_an_input_error(towns, start, length, junk):
    whole, damaged = towns.read_bytes(), towns.with_name("damaged.toml")
    damaged.write_bytes(whole[:start] + junk + whole[start + length :])
    with suppress(num_ics.InputError):
        assert Setup(num_ics.load(damaged)).agents


@pytest.mark.parametrize("kind", ["wildfire", "spread"])
def test_cells_of_unlike_size_are_not_priced_alike_in_silence(leaks, kind):
    def warnings(*weights, cost=1):
        fire = {"kind": kind, "vegetation": [[1, 1]], "outbreak": [[0, 0]], "cost": cost}
        sizes = zip((10, 100), weights, strict=True)
        sites = ({"size": 0, "model": fire | {"cell_size": m}, "weight": w} for m, w in sizes)
        return Setup(leaks(*sites)).warnings

    assert "a `weight` of 0.01 and 1" in warnings(1, 1)[0]
    assert warnings(1, 1, cost=50)
    assert not warnings(0.01, 1)


def test_a_tiny_limit_is_written_with_an_exponent(leaks):
    with pytest.raises(num_ics.InputError, match=r"equal to 1e-30\."):
        leaks({"size": 1, "weight": 0})
