"""From a file's bytes to its text."""

import codecs
import re
from collections.abc import Sequence
from pathlib import Path

from coordinator.errors import InputError
from sites.files.tables.formats import refuse_binary
from sites.limits import MAX_FILE_BYTES
from sites.warnings import warn

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1b]")
# What other code pages look like when read as Windows-1252: runs of accented letters, capitals
# inside a word, symbols against letters, and bytes that it does not have.
_NOT_WESTERN = re.compile(
    r"[À-ÿ]{3}|[a-zß-ÿ][À-ÞŠŒŽŸ]|[A-Z][À-ÞŠŒŽŸ][a-z]"
    r"|[^\W\d][ƒ†‡ˆ‰˜¡-¯¹¼-¿]|[ƒ†‡ˆ‰˜¢-¯³¹¼-¾][^\W\d]|Ã[\xa0-¿]|\ufffd"
)


def read_bytes(path: Path) -> bytes:
    """The whole file, unless it is past the size limit."""
    try:
        if (size := path.stat().st_size) > MAX_FILE_BYTES:
            raise InputError(
                f"{path.name} has {size:,} bytes and the limit is {MAX_FILE_BYTES:,}. "
                "Keep only the part that the incident needs."
            )
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None


def decode(
    data: bytes, name: str, encoding: str | None = None, *, takes_options: bool = False
) -> str:
    """The text, with a line feed at each line's end.

    Messages advise the key `encoding` only if the file's place in a scenario `takes_options`.
    """
    refuse_binary(data, name)
    encoding = encoding or _marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f'{name}: "{encoding}" is no encoding. Try one like "cp1250".') from None
    except ValueError:
        if encoding:
            raise InputError(f"{name} is not valid {encoding}. Save it again as UTF-8.") from None
        text = _western(data, name, takes_options)
    text = text.rstrip("\x1a")  # the end-of-file mark of DOS
    if odd := _CONTROL.search(text):
        line = text.count("\n", 0, odd.start()) + 1
        raise InputError(
            f"{name} is not a text file: line {line} has the control character {odd[0]!r}. "
            "Export a table as CSV or .xlsx, and a map as GeoTIFF."
        )
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")


def is_utf8(data: bytes) -> bool:
    return data.decode(errors="ignore").encode() == data


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # In unmarked UTF-16, every digit and separator has a zero byte on the same side.
    even, odd = data[:1000:2].count(0), data[1:1000:2].count(0)
    if 4 * abs(even - odd) > len(data[:1000]):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _western(data: bytes, name: str, takes_options: bool) -> str:
    """A file cannot name its code page. Take the commonest if it makes sense, and say so."""
    text = data.decode("cp1252", errors="replace")
    if _CONTROL.search(text.rstrip("\x1a")):
        return text
    option = 'name its code page beside `file`, as in `encoding = "cp1250"`'
    remedy = f"Save it as UTF-8{advice(option, takes_options)}."
    if odd := _NOT_WESTERN.search(text):
        line = text.count("\n", 0, odd.start()) + 1
        raise InputError(f"{name}, line {line}: the encoding is not UTF-8 or Western. {remedy}")
    example = re.findall(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text)[0]
    warn('%s is not UTF-8, and was read as Windows-1252. Is "%s" wrong? %s', name, example, remedy)
    return text


def advice(option: str, takes_options: bool) -> str:
    """The end of a remedy that offers this option, where the user can give one."""
    return f"; or {option}" if takes_options else ""


def quoted(items: Sequence[object], most: int = 12) -> str:
    """Names for a message: '"Ann", "Bo" and "Cy"'."""
    return listed([f'"{item}"' for item in items], most)


def listed(items: Sequence[object], most: int = 12, joint: str = "and") -> str:
    """Items for a message: "1, 2 and 3"."""
    words = [str(item)[:60] for item in items[:most]]
    if len(items) > most:
        words.append(f"{len(items) - most:,} more")
    return f" {joint} ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
