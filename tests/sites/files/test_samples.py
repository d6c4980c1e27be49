import pandas as pd
import pytest

from coordinator.errors import InputError
from sites.files.samples import read_samples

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
