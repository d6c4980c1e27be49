import os
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.escape import unescape

import num_ics
from num_ics.report import workbook
from num_ics.report.findings import findings


@pytest.fixture
def book_of(tmp_path):
    def write(result, **tables):
        num_ics.write_workbook(replace(result, tables=result.tables | tables), tmp_path / "t.xlsx")
        return openpyxl.load_workbook(tmp_path / "t.xlsx")

    return write


@pytest.mark.parametrize("kind", ["run", "plan", "study"])
def test_the_findings_come_first_and_every_table_reads_back(kind, request, book_of):
    result = request.getfixturevalue(kind)
    book = book_of(result)
    tables = {name: frame for name, frame in result.tables.items() if len(frame)}
    assert book.sheetnames == ["findings", *tables]
    assert list(book["findings"].values)[1] == findings(result)[0]
    for name, frame in tables.items():
        header, *rows = book[name].values
        assert list(header) == list(frame)
        assert book[name].freeze_panes == "A2"
        for row, expected in zip(rows, frame.itertuples(index=False), strict=True):
            assert list(row) == pytest.approx([None if pd.isna(v) else v for v in expected])


def test_text_stays_text(run, book_of):
    texts = ["=1+1", "+A1", "-2", "@SUM(A1)", "#N/A", "007", "1e5", "TRUE", " x ", "_x0041_", "東"]
    sheet = book_of(run, extra=pd.DataFrame({"=A1": texts}))["extra"]
    assert [unescape(cell.value) for cell in sheet["A"]] == ["=A1", *texts]
    assert {cell.data_type for cell in sheet["A"]} == {"s"}


def test_what_a_cell_cannot_hold_is_spelt_out(run, book_of):
    values = pd.Series(["a\x00b\ufffe", np.inf, 10**17 + 1, "x" * 40_000], dtype=object)
    cells = [cell.value for cell in book_of(run, extra=values.to_frame("value"))["extra"]["A"]]
    assert cells[1:] == [r"a\x00b\ufffe", "inf", "100000000000000001", "x" * 32_766 + "…"]


def test_a_long_table_goes_on_in_further_sheets(study, book_of, monkeypatch):
    monkeypatch.setattr(workbook, "_MOST_ROWS", 25)
    book = book_of(study)
    assert book.sheetnames[-3:] == ["runs", "runs 2", "runs 3"]
    parts = [pd.DataFrame(rows, columns=head) for head, *rows in (s.values for s in book)][-3:]
    np.testing.assert_allclose(pd.concat(parts)["loss"], study.runs["loss"])


def test_a_failed_write_keeps_the_earlier_workbook(run, tmp_path, monkeypatch):
    def full(_):
        raise OSError("no space left")

    (tmp_path / "t.xlsx").write_text("earlier")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="no space"):
        num_ics.write_workbook(run, tmp_path / "t.xlsx")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]
