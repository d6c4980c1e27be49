"""What is written round a table's data never becomes data in silence."""

import pandas as pd
import pytest

from sites.files.tables.reader import read_table
from sites.files.tables.sources import TableFile

HEAD, BODY = "source,target,minutes\n", "ann,bob,5\nbob,cy,10\ncy,ann,20\n"
CLEAN = HEAD + BODY
ROWS = [line.split(",") for line in BODY.split()]
PIPES = "".join(f"| {' | '.join(row)} |\n" for row in ROWS)
PSQL = " source | target | minutes\n--------+--------+--------\n" + BODY.replace(",", " | ")


def cells(table):
    return [row.cells for row in table.sheet.rows]


@pytest.mark.parametrize(
    "content",
    [
        f"```\n{CLEAN}```\n",
        f"```csv\n{BODY}```",
        f"~~~\n{CLEAN.replace(',', ' ')}~~~\n",
        f"```text\n{CLEAN}",
        "## Contacts\n\n| who | whom | time |\n|:--|:-:|--:|\n" + PIPES,
        "| a | b | c |\n|-|-|-|\n" + PIPES.replace("ann", "**ann**"),
        "a | b | c\n--- | --- | ---\n" + BODY.replace(",", " | "),
        f"+--+---+\n| a | b | c |\n+---+---+\n{PIPES}+---+---+\n",
        f"┌─┬─┐\n│ a │ b │ c │\n├─┼─┤\n{PIPES.replace('|', '│')}└─┴─┘\n",
        "who  whom  time\n---  ----  ----\n" + BODY.replace(",", "  "),
        PSQL,
    ],
)
def test_fences_bars_and_rules_are_only_layout(save, caplog, content):
    assert cells(read_table(save(content))) == ROWS
    assert not caplog.text


def test_a_fence_inside_a_quoted_cell_is_text(save):
    assert len(read_table(save(CLEAN + 'dan,"a\n```\nb\n```\n",1\n'))) == 4


UNITS = ["id,id,min", "-,-,(min)", ",,fortnights", "person,person,h", "<chr>,<chr>,<dbl>", "-,-,-"]
UNITS += ["person id,person id,"]
FOOTERS = [
    *("Total,,35", "TOTAL:,,", "Grand total,3,35", "Sum,,35", "All,,35", ",Total,35", "(3 rows)"),
    *("Source: school survey, 2020", "Note: a,b,c,d,e", "[3 rows x 3 columns]", "# end", "n = 3"),
    *("Collected by the school nurse in May,,", "Notes:\nDraft", "Total,,35\n\nSource: survey"),
    *("* rounded to five", "Total: 3 contacts", "Generated on 3 May"),
]


@pytest.mark.parametrize(
    "content",
    [
        *(f"{HEAD}{units}\n{BODY}" for units in UNITS),
        *(f"{CLEAN}{footer}\n" for footer in FOOTERS),
        f"{BODY}Source: survey\n",
        f"{HEAD}Total,,35\n{BODY}",
        CLEAN.replace("cy,ann", "Subtotal,,15\ncy,ann"),
        CLEAN.replace("cy,ann", "# second day\ncy,ann"),
        CLEAN.replace(",", " ") + "(3 rows)\n",
        f"person1,person2,minutes\nperson,person,min\n{BODY}",
    ],
)
def test_a_note_is_left_out_with_a_warning_that_a_key_ends(save, caplog, content):
    assert cells(read_table(TableFile(file=save(content), skip_notes=True))) == ROWS
    assert not caplog.text
    assert cells(read_table(TableFile(file=save(content)))) == ROWS
    assert "left out" in caplog.text
    assert "`skip_notes`" in caplog.text


@pytest.mark.parametrize("content", [PSQL + "(3 rows)\n", f"Here, then:\n```\n{CLEAN}```\nOK, bye"])
def test_prose_outside_a_drawn_table_is_left_out(save, caplog, content):
    assert cells(read_table(save(content))) == ROWS
    assert "outside the table" in caplog.text


@pytest.mark.parametrize(
    "content",
    [
        'source,target\n"(0, 0)","(0, 1)"\n"(1, 0)","(1, 1)"\n',
        "source,target\ns,t\na,b\n",
        "source,target\nMin,Day\nMin,bob\n",
        "source,target\nann,Sum\nSum,bob\n",
        "source,target\nsource,a\na,b\nsource,b\n",
        "person,age\nann,unknown\nbob,34\ncy,35\n",
        "person,age\nMin,\nbob,34\ncy,35\n",
        "person,group\nann,teen\nbob,adult\nMaria de la Cruz,adult\n",
        "person,group\nann,teen\nbob,adult\nAll,teen\n",
        "person,group\nann,teen\nbob,adult\ncy,\n",
        "person,group\nann,teen\nbob,adult\nMaria de la Cruz,\n",
    ],
)
def test_data_that_resemble_notes_are_kept(save, content):
    assert len(read_table(save(content), [content.split(",")[0]])) == content.count("\n") - 1


def test_a_doubtful_row_is_kept_with_a_warning_that_a_key_settles(save, caplog):
    path = save("node,value\na,1\nb,4\nTotal,9\n")
    for skip, rows in ((True, 2), (False, 3), (None, 3)):
        assert not caplog.text
        assert len(read_table(TableFile(file=path, skip_notes=skip))) == rows
    assert 'line 4: "Total 9" may be a row of totals' in caplog.text


@pytest.mark.parametrize(
    "content", ["from person,to person\n1,2\n2,3\n", "a,b\nb,c\n\nSurvey 2020, Leeds\n"]
)
def test_other_words_beside_the_data_are_pointed_out(save, caplog, content):
    assert len(read_table(save("source,target\n" + content))) == 3
    assert "is read as data" in caplog.text


def test_a_frame_loses_its_totals_too():
    assert read_table(pd.Series({"a": 1, "b": 4, "Total": 5})).text(1) == ["a", "b"]


def test_a_frame_whose_first_row_became_its_labels(save, caplog):
    frame = pd.read_csv(save("1,2\n2,3\n"))
    assert cells(read_table(TableFile(file=frame, header=False))) == [["1", "2"], ["2", "3"]]
    assert not caplog.text
    read_table(frame)
    assert "header=None" in caplog.text
