"""Files that are sound but hold no table or grid that can be read, each known by how it begins."""

import io
import re
import zipfile

from coordinator.errors import InputError

_UNPACK = "Unpack it, and give the file inside"
_SAVE = "Open it in a spreadsheet program and save it as .xlsx or CSV"
_EXPORT = "Export a table from it as CSV, or a map as GeoTIFF"
_ORIGINAL = "Give the data that it shows: a table as CSV, or a map as GeoTIFF"
_FEATURES = "Export its attributes as CSV for a table"

_BINARY = {
    rb"\x1f\x8b": f"compressed with gzip. {_UNPACK}",
    rb"BZh\d1AY&SY": f"compressed with bzip2. {_UNPACK}",
    rb"\xfd7zXZ\0": f"compressed with xz. {_UNPACK}",
    rb"\x28\xb5\x2f\xfd": f"compressed with Zstandard. {_UNPACK}",
    rb"7z\xbc\xaf": f"a 7z archive. {_UNPACK}",
    rb"Rar!\x1a": f"a RAR archive. {_UNPACK}",
    rb".{257}ustar *\0": f"a tar archive. {_UNPACK}",
    rb"PK\x03\x04": f"a zip archive. {_UNPACK}",
    rb"PK\x05\x06": "an empty zip archive. Check that it is the right file",
    rb"\xd0\xcf\x11\xe0": "an old-style (.xls) or password-protected workbook. Save it as .xlsx "
    "with no password, or as CSV",
    rb"%PDF": f"a PDF. {_ORIGINAL}",
    rb"PAR1\x15": "a Parquet file. Export the data as CSV",
    rb"ARROW1\0|FEA1\0": "a Feather or Arrow file. Export the data as CSV",
    rb"<stata_dta>|\$FL[23]@|\0{12}\xc2\xea\x81\x60": "a Stata, SPSS or SAS file. Export it as CSV",
    rb"\x93NUMPY": "a NumPy array. Save it as text with numpy.savetxt",
    rb"\x80[\x02-\x05][\x95c}\]]": "a Python pickle. Export the data as CSV",
    rb"\x89HDF|CDF[\x01\x02\x05]": f"an HDF5 or NetCDF file. {_EXPORT}",
    rb"SQLite format 3\0.{52}GP": f"a GeoPackage. {_EXPORT}",
    rb"SQLite format 3\0": "an SQLite database. Export the table as CSV",
    rb"\0\0\x27\x0a\0\0": f"a shapefile. {_FEATURES}",
    rb"[\x03\x30\x83].[\x01-\x0c][\x01-\x1f].{8}\0\0": f"a dBase table (.dbf). {_SAVE}",
    rb"II[*+]\0|MM\0[*+]": "a TIFF image or map, and no table. Give the table as CSV or .xlsx",
    rb"\x89PNG": f"a PNG image. {_ORIGINAL}",
    rb"\xff\xd8\xff": f"a JPEG image. {_ORIGINAL}",
    rb"GIF8[79]a|BM.{4}\0{4}|RIFF.{4}WEBP|\0.{3}ftyp(heic|avif)": f"an image. {_ORIGINAL}",
}
_TEXT = {
    r'\{.*"type"\s*:\s*"(Feature|Multi|Polygon|Point|LineString)': f"GeoJSON. {_FEATURES}",
    r'[\[\s]*\{\s*["}]|\[\s*\[|\[[^\]]*,[^\]]*\]\s*$': f"JSON. {_EXPORT}",
    r"\{\\rtf": "a rich-text document. Save it as plain text",
    r"(?i)(<.*)?<(!doctype html|html|table)[\s>]": "a web page (HTML). If it shows the table, open "
    "it in a spreadsheet program and save it as .xlsx; if not, download the data again",
    r"(<.*)?<kml[\s>]": f"KML. {_FEATURES}",
    r"<\?xml|<!--|<\w[^>]*>\s*<\w": f"XML, with no rows of cells and no grid of numbers. {_EXPORT}",
    r"version https://git-lfs": "a Git LFS pointer. Fetch the file itself with `git lfs pull`",
}
# Formats that are zip archives underneath, by a member that only they have.
_ZIPPED = {
    r"xl/workbook\.bin": f"a binary Excel workbook (.xlsb). {_SAVE}",
    r"content\.xml": f"an OpenDocument file, such as .ods. {_SAVE}",
    r"Index/Document\.iwa": "an Apple Numbers document. Export it as .xlsx or CSV",
    r"(word|ppt)/.*\.xml": "a Word or PowerPoint document. Copy its table to a workbook",
    r"doc\.kml": f"KMZ. {_FEATURES}",
    r"[^/]*\.npy": "an archive of NumPy arrays. Save one as text with numpy.savetxt",
}
_HEAD = 4096  # within which a format shows itself


def refuse_binary(data: bytes, name: str) -> None:
    """Name the format of a file that is not text, if it is a known one."""
    for start, what in _BINARY.items():
        if re.match(start, data[:_HEAD], re.DOTALL):
            raise InputError(f"{name} is {what}.")


def refuse_markup(text: str, name: str) -> None:
    """Name the format of text that is not laid out in rows, if it is a known one."""
    for start, what in _TEXT.items():
        if re.match(start, text[:_HEAD].lstrip(), re.DOTALL):
            raise InputError(f"{name} is {what}.")


def refuse_archive(data: bytes, name: str) -> None:
    """Name the format of a sound zip archive, unless it is an .xlsx workbook."""
    try:
        members = zipfile.ZipFile(io.BytesIO(data)).namelist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        raise InputError(
            f"{name} is a zip archive or a workbook that is damaged or cut short. "
            "Download or save it again."
        ) from None
    for member, what in _ZIPPED.items():
        if any(re.fullmatch(member, found) for found in members):
            raise InputError(f"{name} is {what}.")
    if "[Content_Types].xml" not in members:
        raise InputError(f"{name} is a zip archive. {_UNPACK}.")
