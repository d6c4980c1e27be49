"""Published tables of people, rates, counts and contacts, against figures worked out by hand."""

from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from coordinator.errors import InputError
from sites.calendar import Calendar
from sites.files.regional.regrouping import Census, regrouping
from sites.hazards.seir.people import read_people
from sites.hazards.seir.people_keys import PeopleKeys
from sites.settings import SiteContext
from sites.warnings import noting

SIZES = {"0-19": 200, "20-59": 500, "60+": 300}
MATRIX = [[8, 4, 1], [2, 7, 1.5], [0.5, 3, 2]]


@pytest.fixture
def read(tmp_path):
    """The people of a site. A key that is text, or text with options, stands for a file."""

    def people(site="Côte-Sud", **keys):
        for key, value in keys.items():
            if isinstance(value, str | tuple):
                keys[key] = as_file(key, value)
        keys = {"population": SIZES, "contacts": None} | keys
        count = len(keys["population"]) if "file" not in keys["population"] else 3
        keys["contacts"] = np.ones((count, count)) if keys["contacts"] is None else keys["contacts"]
        calendar = Calendar(datetime(2021, 1, 4), timedelta(days=1))
        context = SiteContext(0, site, calendar=calendar)
        return read_people(PeopleKeys(kind="seir", **keys), context)

    def as_file(key, value):
        text, options = value if isinstance(value, tuple) else (value, {})
        (tmp_path / f"{key}.csv").write_text(text.replace("/", "\n"))
        if "people" in options:
            options = options | {"people": as_file("weights", options["people"])}
        return {"file": tmp_path / f"{key}.csv", **options}

    return people


@pytest.mark.parametrize(
    "table",
    [
        "age,people/0-19,200/20-59,500/60+,300",
        "0-19,200/60+,300/20-59,500",
        "0 200/20 500/60 300",
        ("200/500/300", {"bands": [*SIZES]}),
        ("200,500,300", {"bands": [*SIZES]}),
        ("0,200/1,500/2,300", {"bands": [*SIZES]}),
        "Cote Sud,0-19,200/Cote Sud,20-59,500/Cote Sud,60+,300/North,0-19,1/North,20-59,1",
        "id,region,0-19,20-59,60+,Total/1,North,1,2,3,6/2,CÔTE SUD,200,500,300,1000",
        "age;North;Côte-Sud/0-19;1;200/20-59;2;500/60+;3;300/All ages;6;1000",
        (
            "Gemeinde,0,5,10,15,20,60/North,1,1,1,1,1,1/Côte-Sud,50,50,50,50,500,300",
            {"groups": [*SIZES]},
        ),
        (
            "geo,sex,age,2020,2021/S,M,Y_LT20,0,.1/S,F,Y_LT20,0,.1/S,T,Y_LT20,0,.2/S,M,Y20-59,0,.5/"
            "S,F,Y_GE60,0,.3/S,F,TOTAL,0,.4/N,M,Y_LT20,0,9",
            {
                "where": {"sex": ["M", "F"]},
                "names": {"S": "Côte-Sud"},
                "column": "2021",
                "times": 1000,
                "groups": [*SIZES],
            },
        ),
        (
            "county,age,men,women/a,0-19,50,50/a,20-59,250,250/b,0-19,99,1/b,60+,100,200/c,60+,9,9",
            {"column": ["men", "women"], "names": {"a": "Côte-Sud", "b": "Côte-Sud"}},
        ),
        ("age,n/0-9,100/10-29,200/30-59,400/60-79,200/80+,100", {"groups": [*SIZES]}),
    ],
)
def test_every_layout_gives_the_same_population(read, table):
    people = read(population=table)
    assert dict(zip(people.groups, people.population, strict=True)) == pytest.approx(SIZES)


@pytest.mark.parametrize(
    "table",
    [
        "8 4 1/2 7 1.5/.5 3 2",
        "V1,V2,V3/8,4,1/2,7,1.5/.5,3,2",
        ",0,1,2/0,8,4,1/1,2,7,1.5/2,.5,3,2",
        "age,60+,0-19,20-59/20-59,1.5,2,7/0-19,1,8,4/60+,2,.5,3",
        "0-19,20-59,60+/8,4,1/2,7,1.5/.5,3,2",
        "0-19,20-59,60+,age/8,4,1,0-19/2,7,1.5,20-59/.5,3,2,60+",
        ",0-19,20-59,60+,note/0-19,8,4,1,ok/20-59,2,7,1.5,ok/60+,.5,3,2,few",
        ",X0.19,X20.59,X60./0-19,8,4,1/20-59,2,7,1.5/60+,.5,3,2",
        ",0,20,60/0,8,4,1/20,2,7,1.5/60,.5,3,2",
        ("8,2,.5/4,7,3/1,1.5,2", {"transposed": True}),
        "contact_age,participant_age,mean/"
        + "/".join(
            f"{b},{a},{MATRIX[i][j]}" for j, b in enumerate(SIZES) for i, a in enumerate(SIZES)
        ),
        pd.DataFrame(MATRIX, [*SIZES], [*SIZES]),
        pd.DataFrame(MATRIX),
    ],
)
def test_every_layout_gives_the_same_contacts(read, table):
    np.testing.assert_allclose(read(contacts=table).contacts, MATRIX)


def test_bands_are_joined_by_their_people_and_split_by_their_years(read):
    fine = "age,ifr (%)/0-9,1/10-39,2/40+,4"
    # Half of 0-19 is 0-9, and half of 20-59 is under 40.
    np.testing.assert_allclose(read(fatality=fine).fatality, [0.015, 0.03, 0.04])
    inline = {"0-9": 0.01, "10-39": 0.02, "40+": 0.04}
    np.testing.assert_allclose(read(fatality=inline).fatality, [0.015, 0.03, 0.04])
    weights = "age,people/0-9,30/10-19,10/20-39,10/40-59,40/60+,5"
    weighted = read(fatality=(fine, {"people": weights})).fatality
    np.testing.assert_allclose(weighted, [0.0125, 0.036, 0.04])
    own = read(population=(weights, {"groups": [*SIZES]}), fatality=fine).fatality
    np.testing.assert_allclose(own, weighted)
    # An open band has 5 + 35/2 full years from 60 on, of which 20 × (20/35) / 2 are from 80 on.
    oldest = read(fatality={"0-79": 0, "80+": 1}).fatality
    np.testing.assert_allclose(oldest, [0, 0, (200 / 35) / 22.5])


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ("region,lat,infected/North,1.5,7/Côte Sud,2.5,10", [2, 5, 3]),
        ("age,cases/0-39,45/40+,55", [20, 50, 30]),
        ({"0-39": 45, "40+": "10%"}, [20, 50, 30]),
        ("age,share/0-19,1%/20+,2%", [2, 10, 6]),
        (("region,rate per 1000/Côte-Sud,5", {"per": 1000, "times": 2}), [2, 5, 3]),
        ("age,cases/60+,4", [0, 0, 4]),
        (
            "date,region,cases/2021-01-03,Côte-Sud,1/2021-01-04T17:00,Côte-Sud,10/2021-01-05,N,2",
            [2, 5, 3],
        ),
    ],
)
def test_counts_are_shared_among_the_people_that_they_cover(read, table, expected):
    np.testing.assert_allclose(read(infected=table).infected, expected)


def labels(edges):
    starts = [0, *sorted(edges)]
    closed = (f"[{a},{b})" for a, b in pairwise(starts))
    return (*closed, f"{starts[-1]}+"), np.searchsorted(starts, np.arange(91), "right") - 1


@given(*[st.sets(st.integers(1, 90), min_size=1, max_size=12)] * 2, st.integers(0, 999))
def test_a_regrouped_matrix_counts_the_same_meetings_as_single_years_do(before, after, seed):
    (bands, band), (groups, group), rng = labels(before), labels(after), np.random.default_rng(seed)
    people, chances = rng.uniform(1, 100, 91), rng.uniform(size=(len(bands),) * 2)
    meetings = (chances + chances.T)[band][:, band] * np.outer(people, people)

    def per_person(member):
        inside = np.eye(member.max() + 1)[member].T
        return inside @ meetings @ inside.T / (inside @ people)[:, None]

    census = Census(tuple(map(str, range(91))), people)
    found = regrouping(bands, groups, census).contacts(per_person(band))
    np.testing.assert_allclose(found, per_person(group))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"contacts": "1,2/3,4"}, "2 × 2 with no ages, and `population` has 3 groups"),
        ({"contacts": "1,2,3,4/3,4,5,6/1,1,1,1"}, "3 groups who make contacts and 4 whom"),
        ({"contacts": ("1,2/3,4", {"bands": [*SIZES]})}, "has 2 bands, and `bands` lists 3"),
        ({"contacts": ("?,1,2/3,4,5/6,7,8", {"bands": 20})}, 'line 1, column 1: "[?]" is not a'),
        ({"contacts": "1,2,3/3,,5/1,1,1"}, "row 2 of the matrix has no number 2"),
        ({"contacts": ",0-19,20-79/0-19,1,2/20-79,3,4"}, r'nothing for "80\+"'),
        ({"contacts": "a,b,n/0-19,0-19,1/0-19,20+,1/20+,20+,1"}, r'no row from "20\+" to "0-19"'),
        ({"fatality": "age,ifr/0-59,0.5/60+,9"}, "is above 1.*per = 100"),
        ({"fatality": "age,ifr/0-29,0.1/20+,0.2"}, r'"0-29" and "20\+" overlap'),
        ({"fatality": "group,ifr/young,0.1/old,0.2"}, '"young" is not a group of `population`'),
        ({"fatality": "age,a,b/0-19,.1,.2/20+,.1,.2"}, 'numbers in the columns "a" and "b"'),
        ({"infected": "region,n/North,1/Sud,2"}, 'no row for "Côte-Sud" in the column "region"'),
        ({"infected": ("region,n/North,1", {"by": "region"})}, 'no row for "Côte-Sud"'),
        ({"infected": "region,n/Côte-Sud,-1/N,2"}, 'line 2, column "n": -1 is negative'),
        ({"infected": "region,n/Côte-Sud,/N,2"}, 'line 2, column "n": the cell is empty'),
        ({"infected": "region,cases per 100k/Côte-Sud,1"}, "per = 100000"),
        ({"infected": "date,n/2021-02-01,1/2021-02-02,2"}, "none for 2021-01-04"),
        ({"infected": "age,n/0-19,1/20+,2/unknown,3"}, '"unknown" is not a group'),
        ({"population": "sex,age,n/M,0-19,1/F,0-19,2"}, 'lines 2 and 3.*where = { sex = "M" }'),
        ({"population": "age,n/0-19,1/60+,2"}, r'nobody between "0-19" and "60\+"'),
        ({"population": "age,n/0-4,1/5-Sep,2/10+,3"}, '"5-Sep" cannot be read as ages'),
        ({"population": "0,10/1,20/2,30"}, "3 figures with no ages"),
        (
            {"population": "region,age,n/N,0-19,1/N,20+,1/Côte-Sud,0-19,1"},
            r'no row for "20\+", which other places have',
        ),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(read, keys, message):
    with pytest.raises(InputError, match=f"key `model.{next(iter(keys))}`.*{message}"):
        read(**keys)


def test_the_counts_of_another_place_are_not_taken_in_silence(read):
    with noting(warnings := []):
        read(infected=("region,n/North,10", {"where": {"region": "North"}}))
        assert not warnings
        read(infected="region,n/North,10")
    assert 'which say "North", are taken as the site\'s' in warnings[0]


def test_a_column_among_the_ages_is_not_left_out_in_silence(read):
    with noting(warnings := []):
        read(population="region,total,0-19,20-59,60-79,80 ans+/Côte-Sud,10,1,2,3,4")
    assert ['"80 ans+" stands among the ages' in warning for warning in warnings] == [True]


def test_the_published_files_are_read_as_they_are(reference_data):
    def read(site, **keys):
        return read_people(PeopleKeys(kind="seir", **keys), SiteContext(0, site))

    italy, groups = reference_data / "italy", reference_data / "bubar/groups.csv"
    weights, contacts = italy / "age_distribution_18.csv", italy / "contact_matrix_18.csv"
    people = read(
        "Friuli-Venezia Giulia",
        population=italy / "platea.csv",
        contacts={"file": contacts, "bands": 5, "people": weights},
        fatality=groups,
        infected={"file": italy / "dpc-covid19-ita-regioni-20210104.csv", "column": 11},
    )
    assert list(people.population) == list(
        pd.read_csv(italy / "platea.csv").query("area == 'FVG'").iloc[:, 3]
    )
    assert people.infected.sum() == pytest.approx(11_693)
    matrix, sizes = np.loadtxt(contacts, delimiter=","), np.loadtxt(weights, delimiter=",")[:, 1]
    oldest = np.average(matrix[16:, 4:6].sum(axis=1), weights=sizes[16:])
    assert people.contacts[-1, people.groups.index("20-29")] == pytest.approx(oldest)

    keys = dict.fromkeys(["population", "susceptibility", "fatality"], groups)
    us = read("us", contacts=Path(groups).with_name("contacts.csv"), **keys)
    np.testing.assert_allclose(
        np.array([us.population, us.susceptibility, us.fatality]).T, pd.read_csv(groups).iloc[:, 1:]
    )
    assert us.contacts[1, 0] == 1.704704


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"population": "age_group,n/1,200/2,500/3,300"}, "population.csv"),
        ({"population": "region,1,2,3/Côte-Sud,200,500,300"}, "population.csv"),
        ({"infected": "age,n/2,5/1,2/3,3"}, "infected.csv"),
        ({"fatality": "age group,ifr/0,.1/1,.2/2,.3"}, "fatality.csv"),
        ({"infected": {"1": 2, "2": 5, "3": 3}}, "a table by group"),
        ({"population": {"1": 2, "2": 5}, "fatality": {"0-59": 0.1, "60+": 0.2}}, "`population`"),
        ({"population": {"1": 2, "2": 5}, "fatality": "group,ifr/1,.1/2,.2"}, None),
        ({"infected": ("age,n/1,2/2,5/3,3", {"bands": [*SIZES]})}, None),
        ({"infected": "age,n/1,2/2,5/3 years,3"}, None),
        ({"infected": "age,n/0,2/5,5/10,3/15,1"}, None),
    ],
)
def test_codes_for_age_groups_are_not_taken_for_years_in_silence(read, keys, named):
    with noting(warnings := []):
        read(**keys)
    assert [text.partition(" has only the ages ")[0] for text in warnings] == [named] * bool(named)


@pytest.mark.parametrize(
    ("heading", "figure", "shown_as"),
    [
        ("IFR (%)", 0.007, "0.0%"),
        ("IFR", 0.007, "0.0%"),
        ("IFR (%)", 0.7, "0.0"),
        ("IFR (%)", 0.7, '0.0"%"'),
    ],
)
def test_a_percentage_in_a_workbook_is_divided_once(
    read, save, workbook, heading, figure, shown_as
):
    rows = [["age", heading], ["0-19", 0], ["20+", figure]]
    path = save(workbook({"B2": shown_as, "B3": shown_as}, rates=rows), "ifr.xlsx")
    np.testing.assert_allclose(read(fatality={"file": path}).fatality, [0, 0.007, 0.007])


def test_rates_are_not_added_up_in_silence(read):
    table, both = "sex,age,n/M,0+,.2/F,0+,.1", {"where": {"sex": ["M", "F"]}}
    with noting(warnings := []):
        read(infected=(table, both), fatality=(table, {"where": {"sex": "M"}}))
        assert not warnings
        read(fatality=(table, both))
    assert "only if they are about the same people" in warnings[0]


@pytest.mark.parametrize(
    ("table", "dated"),
    [
        ("date,region,cases/2020-12-28T17:00,Côte-Sud,10/2020-12-28T17:00,N,2", "2020-12-28T17:00"),
        ("date,region,cases/2020-12-28,Côte-Sud,10/2021-01-04,N,2", "2020-12-28"),
        ("date,cases/11.01.2021,10", "11.01.2021"),
        ("date,cases/2021-01-03,10", None),  # the latest that is known in the morning
        ("date,cases/04-01-2021,10", None),
        ("from,to,cases/2020-12-28,2021-01-04,10", None),
        (("date,cases/2020-12-28,10", {"where": {"date": "2020-12-28"}}), None),
    ],
)
def test_counts_of_another_day_get_a_warning(read, table, dated):
    census = "date,age,people/2020-01-01,0-19,200/2020-01-01,20-59,500/2020-01-01,60+,300"
    with noting(warnings := []):
        np.testing.assert_allclose(read(population=census, infected=table).infected, [2, 5, 3])
    assert len(warnings) == bool(dated)
    assert all(f"dated {dated}, but" in text and "of 2021-01-04" in text for text in warnings)


def test_unclear_dates_get_no_advice_that_would_be_refused(read):
    with pytest.raises(InputError, match="is ambiguous") as caught:
        read(infected="date,cases/03-01-2021,1/04-01-2021,10")
    assert "date_format" not in str(caught.value)
