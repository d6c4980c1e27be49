"""What the files of each fire are called."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import count
from typing import NamedTuple

GROUND = "ground"

_UNSAFE = re.compile(r'[<>:"/\\|?*\x00-\x1f\x7f\ud800-\udfff]|^[. ]|[. ]$')
_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d) *(\.|$)", re.IGNORECASE)  # on Windows
_LONGEST = 120  # bytes


class FireFiles(NamedTuple):
    """The names of one site's files."""

    arrival: str
    probability: str
    forecast: str
    perimeters: str
    lines: str

    @classmethod
    def of(cls, stem: str) -> "FireFiles":
        endings = ("tif", "probability.tif", "forecast.tif", "perimeters.geojson", "lines.geojson")
        return cls(*(f"{stem}.{ending}" for ending in endings))


def file_names(sites: Sequence[str]) -> dict[str, FireFiles]:
    """Names that any system allows and tells apart. A site keeps its own name where it can."""
    names, taken = {}, set[str]()
    for site in sorted(sites, key=lambda site: _safe(site) != site):
        for number in count(1):
            files = FireFiles.of(_safe(site) + (f"-{number}" if number > 1 else ""))
            folded = {unicodedata.normalize("NFC", name).casefold() for name in files}
            if taken.isdisjoint(folded):
                break
        names[site] = files
        taken |= folded
    return names


def _safe(site: str) -> str:
    stem = _UNSAFE.sub("_", site).encode()[:_LONGEST].decode(errors="ignore")
    return f"_{stem}" if _DEVICE.match(stem) or not stem else stem
