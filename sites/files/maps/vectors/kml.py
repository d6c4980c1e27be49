"""KML. It is kept from GDAL, so that no link, style or entity in it is ever followed."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from coordinator.errors import InputError
from sites.files.maps.vectors.features import Features
from sites.files.maps.vectors.geojson import shape_of
from sites.files.tables.text import quoted
from sites.warnings import warn

_FIELDS = {
    "name": "name",
    "description": "description",
    "when": "TimeStamp/when",
    "begin": "TimeSpan/begin",
    "end": "TimeSpan/end",
}


def read_kml(text: str, name: str, folder: str | None, crs: str | None) -> Features:
    """The placemarks of the whole file, or of the folders with this name."""
    root = _parse(text, name)
    parts = [root] if folder is None else _folders(root, folder, name)
    marks = list(dict.fromkeys(mark for part in parts for mark in part.iter("Placemark")))
    if root.find(".//NetworkLink") is not None:
        problem = (
            f"{name} links to other files or addresses, which are not followed. Save what they "
            "show as a KML file of its own."
        )
        if not marks:
            raise InputError(problem)
        warn(problem)
    shapes = []
    for number, mark in enumerate(marks, 1):
        try:
            shapes.append(shape_of({"type": "GeometryCollection", "geometries": [*_shapes(mark)]}))
        except (ValueError, RecursionError):
            raise InputError(
                f"{name}, placemark {number} has coordinates that cannot be read. Write each as "
                "longitude,latitude with spaces between them."
            ) from None
    features = Features.of(name, shapes, [_attributes(mark) for mark in marks])
    return replace(features, crs=crs, is_degrees_by_default=True)


def _parse(text: str, name: str) -> Element:
    """Tags lose their prefixes, which many programs forget to declare."""

    def refuse(*_: Any) -> None:
        raise InputError(f"{name} declares XML entities, which KML does not use. Remove them.")

    builder, parser = TreeBuilder(), expat.ParserCreate()
    parser.StartElementHandler = lambda tag, keys: builder.start(tag.rpartition(":")[2], keys)
    parser.EndElementHandler = lambda tag: builder.end(tag.rpartition(":")[2])
    parser.CharacterDataHandler = builder.data
    parser.EntityDeclHandler = refuse
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        raise InputError(f"{name} is damaged KML: {error}. Export it again.") from None
    return builder.close()


def _folders(root: Element, wanted: str, name: str) -> list[Element]:
    folders = [*root.iter("Document"), *root.iter("Folder")]
    titles = [folder.findtext("name", "").strip() for folder in folders]
    found = [f for f, t in zip(folders, titles, strict=True) if t.casefold() == wanted.casefold()]
    if not found:
        named = quoted([title for title in dict.fromkeys(titles) if title])
        remedy = f"Give one of {named} as `layer`." if named else "Remove `layer`."
        raise InputError(f'{name} has no folder "{wanted}". {remedy}')
    return found


def _shapes(parent: Element) -> Iterator[dict[str, Any]]:
    """The geometries directly under an element, as GeoJSON."""
    for element in parent:
        if element.tag in ("MultiGeometry", "MultiTrack"):
            yield from _shapes(element)
        elif element.tag == "Point":
            yield {"type": "MultiPoint", "coordinates": _positions(element)}
        elif element.tag in ("LineString", "LinearRing"):
            yield {"type": "LineString", "coordinates": _positions(element)}
        elif element.tag == "Track":
            track = [(point.text or "").split() for point in element.iter("coord")]
            yield {"type": "LineString", "coordinates": [point for point in track if point]}
        elif element.tag == "Polygon":
            sides = ("outerBoundaryIs", "innerBoundaryIs")
            rings = [ring for side in sides for ring in element.findall(f"{side}/LinearRing")]
            yield {"type": "Polygon", "coordinates": [_positions(ring) for ring in rings]}


def _positions(element: Element) -> list[list[str]]:
    text = re.sub(r" ?, ?", ",", " ".join(element.findtext("coordinates", "").split()))
    positions = [position.split(",") for position in text.split()]
    if any(len(position) > 3 for position in positions):
        raise ValueError(text)
    return positions


def _attributes(mark: Element) -> dict[str, Any]:
    found = {field: mark.findtext(path) for field, path in _FIELDS.items()}
    found |= {data.get("name", ""): data.findtext("value") for data in mark.iter("Data")}
    found |= {data.get("name", ""): data.text for data in mark.iter("SimpleData")}
    return {field: text.strip() for field, text in found.items() if text is not None}
