import subprocess
import sys
from itertools import product

import pytest

from coordinator.errors import InputError
from sites.files.tables import sheets, text
from sites.files.tables.reader import read_table
from sites.files.tables.sheets import Sheet, split
from sites.files.tables.sources import TableFile

CLEAN = "site,crews,loss\nZürich Nord,0,2474.5\nNA,1,0.25\n007,2,-3\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
ROWS = [["site", "crews", "loss"], ["Zürich Nord", 0, 2474.5], ["NA", 1, 0.25], ["007", 2, -3]]

FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-32", "cp1252")},
    **{f"unmarked {name}": CLEAN.encode(name) for name in ("utf-16-le", "utf-16-be")},
    "Windows lines": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old Mac lines": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace("Zürich Nord", '"Zürich Nord"').replace(",", "   "),
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("2474", "2.474"),
    "thousands spaces": EUROPEAN.replace("2474", "2\u202f474"),
    "thousands commas": CLEAN.replace("2474.5", '"2,474.5"'),
    "declared separator": "sep=:\n" + CLEAN.replace(",", ":"),
    "letter case": CLEAN.replace("site,crews,loss", "SITE,Crews,Loss"),
    "stray spaces": CLEAN.replace(",", " , ").replace("h N", "h\xa0N"),
    "empty rows": "\n" + CLEAN.replace("\n", "\n,,\n\n"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "title": "Losses by site,,\nDraft, 3 May, by site\n\n" + CLEAN,
    "title that is a heading": "Site\n" + CLEAN,
    "remarks": "# from our model\n# " + CLEAN,
    "joined files": CLEAN.replace("NA,", "site,crews,loss\nNA,"),
    "decomposed accent": CLEAN.replace("ü", "u\u0308"),
    "typeset minus and exponent": CLEAN.replace("-3", "−3").replace("0.25", "2.5E-01"),
    "semicolons in remarks": "site,crews,loss,note\n" + CLEAN[16:].replace("\n", ",a;b\n"),
}


def assert_clean(table):
    assert table.text("site") == ["Zürich Nord", "NA", "007"]
    assert table.numbers("crews").tolist() == [0, 1, 2]
    assert table.numbers(3).tolist() == [2474.5, 0.25, -3]


@pytest.mark.parametrize("form", FORMS)
def test_an_ordinary_file_reads_like_a_clean_one(save, form):
    assert_clean(read_table(save(FORMS[form]), ["site"]))


def test_the_header_is_found_without_being_named(save):
    assert_clean(read_table(save("Losses\n\n" + CLEAN)))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("site;loss\na;1.234\n", r"line 2.*could be 1.234 or 1234"),
        ("site;loss\na;1,234\n", "could be 1234 or 1.234"),
        ("site;loss\na;1,5\nb;2.5\n", "line 3.*decimal mark"),
        ("site,loss\na,1,5\n", "line 2 has 3 cells"),
        ("site crews loss\na 1 2\nb 3\nc 4 5\n", "line 3 has 2 cells"),
        ("site,loss\n\n\na,\n", 'line 4, column "loss": the cell is empty'),
        *[(f"site,loss\na,{cell}\n", "not a number") for cell in ("nan", "1e999", "5%", "1_0")],
        ('site,loss\n"a,1\nb,2\n', "line 2.*quotation mark"),
        ("site,loss,LOSS\na,1,2\n", "columns 2 and 3"),
        ("site,cost\na,1\n", 'no column "loss". Its columns are "site" and "cost"'),
        ("site,loss\n", "no rows"),
        ("", "no table"),
        ("site,loss\nМосква,1\n".encode("cp1251"), "line 2.*encoding"),
        ("site,loss\nŁódź,1\n".encode("cp1250"), "encoding"),
        ("site,loss\nZürich,1\n".encode("mac-roman"), "encoding"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old-style"),
        (b"\x00\x01\x02\x03", "not a text file"),
    ],
)
def test_an_unclear_file_is_refused_with_its_cause(save, content, message):
    with pytest.raises(InputError, match=f"data.csv.*{message}"):
        read_table(save(content), ["site"]).numbers("loss")


def test_options_settle_what_is_unclear(save):
    path = save("Москва:1.234\n".encode("cp1251"))
    source = TableFile(file=path, encoding="cp1251", separator=":", decimal=",", header=False)
    table = read_table(source)
    assert (table.text(1), table.numbers(2).tolist()) == (["Москва"], [1234])


def test_another_column_can_show_the_decimal_mark(save):
    table = read_table(save("site;crews;loss\na;0,5;1.234\n"), ["site"])
    assert table.numbers("loss").tolist() == [1234]


def test_an_assumed_code_page_is_announced(save, caplog):
    read_table(save(CLEAN.encode("cp1252")), ["site"])
    assert 'Windows-1252. Is "Zürich" wrong?' in caplog.text


def test_a_workbook_is_searched_for_the_table(save, workbook):
    rows = [["Losses"], [], *ROWS[:3], [7, 2, -3]]
    path = save(workbook({"A6": "000"}, Notes=[["Read me"]], Data=rows), "book.xlsx")
    assert_clean(read_table(path, ["site"]))


def test_two_likely_sheets_need_a_choice(save, workbook):
    path = save(workbook(Old=ROWS[:2], New=ROWS), "book.xlsx")
    with pytest.raises(InputError, match='sheets "Old" and "New"'):
        read_table(path, ["site"])
    assert_clean(read_table(TableFile(file=path, sheet="new"), ["site"]))


def test_a_formula_with_no_result_is_not_an_empty_cell(save, workbook):
    with pytest.raises(InputError, match="formula in B2"):
        read_table(save(workbook(Data=[ROWS[0], ["a", "=1+1", 3]]), "book.xlsx"), ["site"])


def test_sizes_past_the_limits_are_refused(save, workbook, monkeypatch):
    monkeypatch.setattr(sheets, "MAX_TABLE_CELLS", 10)
    for content in (CLEAN, FORMS["spaces"], workbook(Data=ROWS)):
        with pytest.raises(InputError, match="more than 10 cells"):
            read_table(save(content))
    monkeypatch.setattr(text, "MAX_FILE_BYTES", 10)
    with pytest.raises(InputError, match="bytes and the limit is 10"):
        read_table(save(CLEAN))


def test_reading_text_imports_nothing_slow(save):
    code = (
        "import sys; from sites.files.tables.reader import read_table; read_table(sys.argv[1]);"
        "print({'numba', 'rasterio', 'openpyxl', 'pandas', 'scipy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code, save(CLEAN)]).strip() == b"set()"


@pytest.mark.parametrize(
    ("content", "missing", "certain"),
    [
        ('"from","to"\nNA,"a"\n"NA","b"\n,"c"\n', [True, False, True], True),
        ('"from" "to"\nNA 1e-3\n"NA" 2\n"" 3\n', [True, False, True], True),
        ('from,to\nNA,"a,b"\nNA,b\n,c\n', [False, False, True], False),
    ],
)
def test_the_missing_value_of_r_is_told_from_the_name(save, content, missing, certain):
    table = read_table(save(content), ["from"])
    assert table.text("from", blank="") == ["NA", "NA", ""]
    assert (table.missing("from"), table.sheet.marks_missing) == (missing, certain)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["$9,000", "$900", "USD 5", "7"], [9000, 900, 5, 7]),
        (
            ["($1,200.50)", "$(3)", "-$4", "$-5", "(6)", "$ -", "$7-"],
            [-1200.5, -3, -4, -5, -6, 0, -7],
        ),
        (["1.200,50 €", "9.000\xa0€", "5 EUR"], [1200.5, 9000, 5]),
        (["£1,200", "£0.5"], [1200, 0.5]),
        (["₹1,20,000", "INR 5"], [120_000, 5]),
        (["CHF 1'200", "CHF 5"], [1200, 5]),
    ],
)
def test_sums_of_money_are_numbers(save, cells, values):
    content = "site,loss\n" + "".join(f'a,"{cell}"\n' for cell in cells)
    assert read_table(save(content), ["site"]).numbers("loss").tolist() == values


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["$5", "€5"], "line 3.*different currencies"),
        (["5 USD", "$5 CAD"], "different currencies"),
        (["€1.200", "€900"], "could be 1.2 or 1200"),
        *[([cell], "not a number") for cell in ("$1.2M", "(5", "-$-5", "5 MIL", "$")],
    ],
)
def test_unclear_sums_of_money_are_refused(save, cells, message):
    with pytest.raises(InputError, match=message):
        read_table(save("site,loss\n" + "".join(f"a,{c}\n" for c in cells)), ["site"]).numbers(2)


@pytest.mark.parametrize("decimal", [None, ".", ","])
def test_a_plain_column_is_read_at_once_as_it_would_be_cell_by_cell(monkeypatch, decimal):
    sheet = Sheet("table", [], ";", decimal)

    def read(cell):
        try:
            return sheet.numbers([cell, "7"], str).tolist()
        except InputError as error:
            return str(error)

    cells = ["".join(marks) for n in range(5) for marks in product("-+.01e", repeat=n)]
    cells += ["1.234", "1.234.567", "1e999"]
    at_once = list(map(read, cells))
    monkeypatch.setattr("sites.files.tables.numerals.is_plain", lambda cells: False)
    assert at_once == list(map(read, cells))


@pytest.mark.parametrize("separator", [",", "\t"])
def test_bare_text_is_split_at_once_as_it_would_be_line_by_line(monkeypatch, separator):
    texts = list(map("".join, product(["a", ",", "\t", " ", "\n", "\xa0"], repeat=5)))
    at_once = [split(text, "table", separator).rows for text in texts]
    monkeypatch.setattr("sites.files.tables.sheets._bare_rows", lambda *given: None)
    assert at_once == [split(text, "table", separator).rows for text in texts]


def test_headings_that_differ_in_a_sign_are_told_apart(save):
    table = read_table(save("name,<65,65+,cases,Cases (%),n,N\na,1,2,3,4,5,6\n"), ["name"])
    assert [table.column(name) for name in ("<65", "65+", "Cases", "cases %")] == [2, 3, 4, 5]
    for name in ("n", "65"):
        with pytest.raises(InputError, match="are all headed"):
            table.column(name)


def test_a_message_keeps_the_and_in_a_heading(save):
    table = read_table(save("state,county and town,n\na,b,1\n"), ["n"])
    assert table.headings([1, 2], "or") == '"state" or "county and town"'
