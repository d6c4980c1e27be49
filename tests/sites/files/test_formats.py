"""A sound file in another format is named, and advice fits the place where the file was given."""

import bz2
import gzip
import io
import lzma
import pickle
import sqlite3
import tarfile
import zipfile

import numpy as np
import pytest

from coordinator.errors import InputError
from sites.files.maps.reader import read_raster
from sites.files.tables.reader import read_table
from sites.files.tables.sources import TableFile

CSV = b"site,loss\na,1\n"


def zipped(*members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for member in members:
            archive.writestr(member, CSV)
    return buffer.getvalue()


def tarred():
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w") as archive:
        archive.addfile(tarfile.TarInfo("a.csv"), io.BytesIO())
    return buffer.getvalue()


def database(application=0):
    connection = sqlite3.connect(":memory:")
    connection.executescript(f"pragma application_id = {application}; create table t (a)")
    data = connection.serialize()
    connection.close()
    return data


FORMATS = {
    "is a zip archive": zipped("a.pdf"),
    "OpenDocument": zipped("mimetype", "content.xml"),
    "xlsb": zipped("[Content_Types].xml", "xl/workbook.bin"),
    "Word": zipped("[Content_Types].xml", "word/document.xml"),
    "gzip": gzip.compress(CSV),
    "bzip2": bz2.compress(CSV),
    "xz": lzma.compress(CSV),
    "tar archive": tarred(),
    r"\.xls\)": b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1",
    "Parquet": b"PAR1\x15\x04",
    "PDF": b"%PDF-1.7\n",
    "SQLite": database(),
    "GeoPackage|vector": database(int.from_bytes(b"GPKG")),
    "pickle": pickle.dumps({"a": 1}),
    "PNG": b"\x89PNG\r\n\x1a\n\0\0",
    "JPEG": b"\xff\xd8\xff\xe0\0\x10JFIF",
    "is JSON": b'[\n {"site": "a", "loss": 1}\n]',
    "is JSON.": "[[1, 2], [3, 4]]".encode("utf-16"),
    "GeoJSON|vector": b'{"type": "FeatureCollection", "features": []}',
    "XML": b'<?xml version="1.0"?>\n<rows/>',
    "web page": b"<!DOCTYPE html>\n<html><body>Sign in</body></html>",
    "not a text file": bytes(range(256)),
}


@pytest.mark.parametrize("what", FORMATS)
@pytest.mark.parametrize("read", [read_table, lambda path: read_raster(path, "cost")])
def test_a_sound_file_is_named_for_what_it_is(save, what, read):
    with pytest.raises(InputError, match=what) as refusal:
        read(save(FORMATS[what]))
    assert "damaged" not in str(refusal.value)


def test_a_map_is_no_table_and_half_a_workbook_is_damaged(save, geotiff, workbook):
    with pytest.raises(InputError, match="TIFF"):
        read_table(save(geotiff(np.ones((2, 2)))))
    with pytest.raises(InputError, match="damaged or cut short"):
        read_table(save(workbook(Data=[["a"]])[:2000]))


@pytest.mark.parametrize("first", ["[id]", "<5", "BMI", "{a}", "PK", "<b>id</b>"])
def test_text_that_begins_like_another_format_is_read(save, first):
    assert read_table(save(f"{first},loss\na,1\n"), ["loss"]).columns == (first, "loss")


@pytest.mark.parametrize(
    ("key", "value"), [("encoding", "cp1251"), ("decimal", ","), ("header", True), ("sheet", "B")]
)
def test_a_key_is_advised_only_where_it_can_be_given(save, workbook, key, value):
    rows = [["name", "value"], ["a", 1]]
    contents = {
        "encoding": "name,value\nМосква,1\n".encode("cp1251"),
        "decimal": "name;value\na;1,000\n",
        "header": "who,what\na,y\nb,x\n",
        "sheet": workbook(A=rows, B=rows),
    }
    path = save(contents[key])
    with pytest.raises(InputError) as refusal:
        read_table(path).numbers(2)
    assert "`" not in str(refusal.value)
    with pytest.raises(InputError, match=f"`{key}"):
        read_table(TableFile(file=path)).numbers(2)
    table = read_table(TableFile(file=path, **{key: value}))
    assert table.columns == ("who", "what") if key == "header" else table.numbers(2).tolist() == [1]
