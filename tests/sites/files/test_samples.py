import numpy as np
import pandas as pd
import pytest

import num_ics
from coordinator.errors import InputError
from sites.files.samples.reader import read_samples

CLEAN = pd.DataFrame(
    {
        "site": ["NA", "NA", "007"],
        "Crews": [0.0, 2.0, 0.0],
        "aircraft": [0.0, 0.0, 1.5],
        "utility": [-10.0, -2.125, 0.0],
        "stderr": [0.0, 0.0, 0.0],
    }
)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.to_csv(index=False),
        CLEAN.to_csv(),
        CLEAN.assign(remarks=["see run 3", "", ""], spare="").to_csv(index=False),
        "Site; Crews ;aircraft;LOSS\nNA;0;;10\nNA;2;;2,125\n007;;1,5;0\n",
    ],
)
def test_a_file_gives_clean_columns(save, content):
    pd.testing.assert_frame_equal(read_samples(save(content)), CLEAN)


def test_a_frame_gives_the_same():
    frame = CLEAN.drop(columns=["utility", "stderr"]).assign(loss=[10, 2.125, 0])
    frame["aircraft"] = pd.array([None, None, 1.5], dtype="Float64")
    pd.testing.assert_frame_equal(read_samples(frame), CLEAN)
    pd.testing.assert_frame_equal(read_samples(frame.set_index("site")), CLEAN)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("site,crews\na,1\n", "no `utility` or `loss`"),
        ("site,crews,loss,utility\na,1,2,3\n", "both"),
        ("site,loss\na,1\n", "no column of amounts"),
        ("town,crews,loss\na,1,2\n", 'no column "site"'),
        ("site,crews,Crews,loss\na,1,2,3\n", "columns 2 and 3"),
        ("site,crews,,loss\na,1,2,3\n", "column 3 has no heading"),
        ("site,crews,loss\na,-1,2\n", 'line 2, column "crews": -1 must be from 0'),
        ("site,crews,loss\na,1,2\na,two,1\n", 'line 3, column "crews": "two" is not a number'),
        ("site,crews,loss,stderr\na,1,2,-1\n", "stderr"),
        ("site,crews,loss\nNorth,0,2\nnorth,1,1\n", "one site"),
        ("site,crews,loss\na,0,2\n,1,1\n", 'line 3, column "site"'),
        ("site,crews,loss\na,0,2\nb,1,1\nTotal,1,3\n", "totals"),
    ],
)
def test_a_wrong_table_is_refused(save, content, message):
    with pytest.raises(InputError, match=message):
        read_samples(save(content))


@pytest.mark.parametrize(
    "frame",
    [pd.DataFrame(), CLEAN[:0], CLEAN.assign(utility=float("inf")), CLEAN.assign(site=None)],
)
def test_a_wrong_frame_is_refused(frame):
    with pytest.raises(InputError, match="the samples table"):
        read_samples(frame)


LONG = pd.DataFrame(
    {"site": [*"AAABBB"], "doses": [0, 2, 4] * 2, "loss": [900, 780, 120, 400, 150, 90]}
)
TEXT = LONG.to_csv(index=False)
SUMS = LONG.groupby("doses", as_index=False)["loss"].sum()
WIDE = LONG.pivot_table("loss", "site", "doses")
MARGINS = LONG.pivot_table("loss", "site", "doses", aggfunc="sum", margins=True)


def curves(source, sign=-1):
    """The rows as site, amount and loss, in order."""
    site, amount, utility, _ = read_samples(source).to_numpy().T
    return sorted(map(list, zip(site, amount, sign * utility, strict=True)))


@pytest.mark.parametrize(
    "label", ["Total", "TOTAL:", "Subtotal", "Grand total", "All", "Sum", "All sites", "UK total"]
)
@pytest.mark.parametrize("order", [["doses"], ["site"], ["loss"], []])
def test_totals_for_each_amount_are_left_out(save, caplog, label, order):
    frame = pd.concat([SUMS.assign(site=label), LONG]).sort_values(order, kind="stable")
    assert curves(frame) == curves(save(frame.to_csv(index=False))) == LONG.to_numpy().tolist()
    assert f'"{label}" sum up other rows' in caplog.text


@pytest.mark.parametrize(
    "content",
    [
        TEXT + "All,12,2440\n",
        TEXT + "Total,0,1300\nTotal,4,930\nTotal,8,210\n",
        TEXT + "Total,0,1300\nTOTAL,2,931\ntotal:,4,210\n",
        TEXT + "Average,0,650\nAverage,2,465\nAverage,4,105\n",
        TEXT + ",Total,2440\nSource: our model\n",
        TEXT.replace("B,0", "Subtotal,6,1800\nB,0") + "Subtotal,6,640\nOverall,12,2440\n",
        TEXT.replace("B,0", "A Total,,1800\nB,0") + "B Total,,640\n",
        TEXT.replace("\nA,0", "\nTotal,,2440\nA,0"),
        TEXT.replace("\nA,0", "\n,(doses),(USD)\nA,0"),
        TEXT.replace("loss", "Loss (USD)") + "(6 rows)\n",
        MARGINS.stack().rename("loss").to_csv(),
    ],
)
def test_other_totals_and_notes_are_left_out(save, caplog, content):
    assert curves(save(content)) == LONG.to_numpy().tolist()
    assert "left out" in caplog.text


def test_a_total_may_include_a_site_with_such_a_word_in_its_name():
    frame = LONG.replace({"A": "All Saints", "B": "Note: Nile"})
    assert curves(pd.concat([frame, SUMS.assign(site="Total")])) == frame.to_numpy().tolist()


def test_subtotals_of_regions_are_left_out():
    south = LONG.assign(site=[*"CCCDDD"], loss=LONG["loss"] * 3)
    sums = [SUMS.assign(site="Subtotal", loss=SUMS["loss"] * times) for times in (1, 3)]
    whole = SUMS.assign(site="Total", loss=SUMS["loss"] * 4)
    frame = pd.concat([LONG, sums[0], south, sums[1], whole])
    assert curves(frame) == pd.concat([LONG, south]).to_numpy().tolist()


@pytest.mark.parametrize(
    ("name", "losses", "warns"),
    [
        ("Total", [70, 30, 20], True),
        ("All Saints", [70, 30, 20], False),
        ("Total Energies", [1300, 30, 20], False),
        ("Statewide", [1300, 930, 210], True),
    ],
)
def test_a_site_that_may_be_real_is_kept(caplog, name, losses, warns):
    frame = pd.concat([LONG, SUMS.assign(site=name, loss=losses)])
    assert curves(frame) == sorted(frame.to_numpy().tolist())
    assert (f'"{name}" may be totals' in caplog.text) == warns


def test_two_places_of_one_name_are_pointed_out_until_told_apart(caplog):
    frame = LONG.assign(site="Washington")
    for remedied in (LONG, frame.assign(stderr=300)):
        read_samples(remedied)
        assert not caplog.text
    read_samples(frame)
    assert (
        '"Washington" has very different outcomes at the same amount (900 and 400)' in caplog.text
    )


@pytest.mark.parametrize(("runs", "noise"), [(2, 0.05), (5, 0.15), (50, 0.7)])
def test_repeated_runs_cause_no_warning(caplog, runs, noise):
    frame = pd.concat([LONG] * runs)
    frame["loss"] *= np.random.default_rng(0).normal(1, noise, len(frame))
    assert len(read_samples(frame)) == len(frame)
    assert not caplog.text


@pytest.mark.parametrize(
    "frame",
    [
        WIDE,
        WIDE.T,
        MARGINS,
        MARGINS.T,
        MARGINS.add_prefix("loss "),
        WIDE.rename_axis("county"),
        WIDE.rename_axis(None),
        WIDE.T.rename_axis(None),
        WIDE.reset_index(),
        WIDE.T.reset_index(),
        WIDE.T.reset_index()[["A", "B", "doses"]],
        WIDE.set_axis(["0E+00", "2E+00", "4E+00"], axis=1),
        WIDE.add_suffix(" doses"),
        WIDE.add_prefix("X"),
        WIDE.add_prefix("loss_"),
        WIDE.assign(region="north"),
        WIDE.map("${:,.0f}".format),
    ],
)
def test_a_wide_table_gives_the_same_samples(save, frame):
    assert curves(frame) == curves(save(frame.to_csv())) == LONG.to_numpy().tolist()


@pytest.mark.parametrize(("frame", "side"), [(WIDE, "site"), (WIDE.T, "doses")])
def test_the_outcome_of_a_wide_table_is_announced_unless_stated(caplog, frame, side):
    assert curves(frame.rename_axis(f"{side} (utility)"), sign=1) == LONG.to_numpy().tolist()
    assert not caplog.text
    assert curves(-frame) == LONG.to_numpy().tolist()
    assert f'taken for a utility. Head column 1 "{side} (loss)"' in caplog.text


def test_an_unnamed_index_holds_the_amounts_of_rising_utilities():
    frame = pd.DataFrame({"A": [1, 9], "B": [4, 5], "C": [3, 7]}, index=[0, 4])
    assert curves(frame, sign=1)[:2] == [["A", 0, 1], ["A", 4, 9]]
    assert curves(WIDE.T[1:].reset_index())[:2] == [["A", 2, 780], ["A", 4, 120]]


def test_a_wide_table_may_have_gaps_but_must_show_its_outcome(save, caplog):
    assert curves(save("site,0,2\nA,9,\nB,5,1\n")) == [["A", 0, 9], ["B", 0, 5], ["B", 2, 1]]
    read_samples(save("site,0,2\nA,NA,1\nB,5,1\n"))
    assert '"A" has no number for an amount of 0' in caplog.text
    with pytest.raises(InputError, match="losses or utilities"):
        read_samples(save("site,0,2\nA,9,1\nB,1,9\n"))
    with pytest.raises(InputError, match='line 3, column "2": "x" is not'):
        read_samples(save("site,0,2\nA,9,1\nB,5,x\n"))


def test_money_is_a_resource_only_by_itself(caplog):
    assert curves(LONG.assign(doses=LONG["doses"].map("${}".format))) == LONG.to_numpy().tolist()
    assert curves(LONG.assign(cost="$40")) == LONG.to_numpy().tolist()
    assert '"cost" holds sums of money' in caplog.text


def test_a_table_site_takes_a_wide_table_and_any_name_that_it_asks_for():
    model = {"kind": "table", "file": MARGINS}
    sites = [{"name": name, "uses": "vials", "model": model} for name in ("A", "All")]
    scenario = num_ics.Scenario(
        steps=1, period=1, horizon=1, resources={"vials": {"supply": 4}}, sites=sites
    )
    assert num_ics.run(scenario, backend="local").loss == pytest.approx(900 + 210)


@pytest.mark.parametrize("amounts", ["1k,2k,3k", "1 million,2 million,3 million", "0%,50%,100%"])
def test_a_wide_table_s_amounts_are_not_read_without_their_scale(save, amounts):
    with pytest.raises(InputError, match="Write each amount in full"):
        read_samples(save(f"site (loss),{amounts}\nA,9,5,3\nB,8,7,6\n"), resource="doses")
    samples = read_samples(save("site (loss),1000 masks,2000 masks\nA,9,5\nB,8,7\n"))
    assert samples["masks"].tolist() == [1000, 2000, 1000, 2000]
