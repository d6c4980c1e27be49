"""A DataFrame or a Series stands wherever a table's file does."""

import pickle

import numpy as np
import pandas as pd
import pytest

import num_ics
from num_ics.results.provenance import describe
from sites.files.tables.reader import read_table
from sites.files.tables.sources import TableFile, is_table

PEOPLE = pd.DataFrame({"id": ["a", "NA", "007"], "age": [12.0, None, 40.0]})
ROWS = [["a", "12"], ["NA", ""], ["007", "40"]]
SQUARE = [[0, 1], [2, 0]]


@pytest.mark.parametrize(
    ("frame", "columns", "rows"),
    [
        (PEOPLE, ("id", "age"), ROWS),
        (PEOPLE.convert_dtypes(), ("id", "age"), ROWS),
        (PEOPLE.astype("category"), ("id", "age"), ROWS),
        (PEOPLE.iloc[[2, 0]], ("id", "age"), [ROWS[2], ROWS[0]]),
        (PEOPLE.set_index("id"), ("id", "age"), ROWS),
        (PEOPLE.set_index("id", drop=False), ("id", "age"), ROWS),
        (PEOPLE.set_index("id").rename_axis(None), ("", "age"), ROWS),
        (PEOPLE.set_index("id")["age"], ("id", "age"), ROWS),
        (PEOPLE.set_axis([0, 1], axis=1), ("", ""), ROWS),
        (PEOPLE.set_axis([0, 1], axis=1).set_index(0), ("", ""), ROWS),
        (pd.Series({7: "teen", 3: "adult"}), ("", ""), [["7", "teen"], ["3", "adult"]]),
        (pd.Series(["teen"]), ("", ""), [["0", "teen"]]),
        (pd.Series({("a", "b"): 2}, name="weight"), ("", "", "weight"), [["a", "b", "2"]]),
        (pd.DataFrame(SQUARE), ("", ""), [["0", "1"], ["2", "0"]]),
        (pd.DataFrame(SQUARE, [5, 6], [5, 6]), ("", "5", "6"), [["5", "0", "1"], ["6", "2", "0"]]),
    ],
)
def test_a_frame_gives_its_data_and_no_row_numbers(frame, columns, rows):
    assert is_table(frame)
    for source in (frame, TableFile(file=frame), TableFile.model_validate(frame)):
        table = read_table(source)
        assert (table.columns, [row.cells for row in table.sheet.rows]) == (columns, rows)


def test_stored_numbers_keep_every_digit_beside_text_with_decimal_commas(save, workbook):
    values = [1.234, 12.345, 123.456]
    frame = pd.DataFrame({"text": ["0,5", "1,5", "2"], "value": values})
    book = save(workbook(Data=[list(frame), *frame.to_numpy().tolist()]), "book.xlsx")
    for source in (frame, book, TableFile(file=frame, decimal=",")):
        table = read_table(source, ["value"])
        assert table.numbers("value").tolist() == values
        assert table.numbers("text").tolist() == [0.5, 1.5, 2]
    values = np.random.default_rng(0).lognormal(0, 40, 200)
    assert read_table(pd.Series(values)).numbers(2).tolist() == values.tolist()


def test_settings_keep_a_copy_that_pickles_and_is_hashed():
    frame = PEOPLE.copy()
    source = TableFile(file=frame)
    before = describe(source)
    frame.loc[0, "age"] = 13
    assert pickle.loads(pickle.dumps(source)) == source == TableFile(file=PEOPLE)
    assert describe(source) == before != describe(TableFile(file=frame))
    assert "007" not in str(before)


def test_a_table_site_takes_a_frame():
    frame = pd.DataFrame({"site": [*"aabb"], "crews": [0, 1, 0, 1], "loss": [9, 8, 9, 2]})
    sites = [
        {"name": name, "uses": "crews", "model": {"kind": "table", "file": frame}} for name in "ab"
    ]
    scenario = num_ics.Scenario(
        steps=1, period=1, horizon=1, resources={"crews": {"supply": 1}}, sites=sites
    )
    frame["loss"] = 0
    assert num_ics.run(scenario, backend="local").loss == pytest.approx(9 + 2)
