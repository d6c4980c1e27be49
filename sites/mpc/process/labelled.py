"""What a pandas object stands for among a process's values. Nothing here imports pandas."""

from typing import Any

from sites.files.maps.geo_objects import is_geo
from sites.files.maps.sources import is_dataframe, point_headings
from sites.files.tables.frames import is_frame


def by_label(value: Any, *, edges: bool = True) -> Any:
    """A Series, or a DataFrame of one named column, as a table by its index. Others stay.

    With `edges`, an index of two levels is a source and a target.
    """
    if is_geo(value):  # a GeoDataFrame or a GeoSeries
        return value
    is_column = is_dataframe(value) and len(value.columns) == 1 and _has_headings(value)
    if is_column and not has_records(value):
        value = value.iloc[:, 0]
    if not is_frame(value) or is_dataframe(value):
        return value
    for label in value.index[value.index.duplicated()][:1]:
        raise ValueError(f"{label!r} is in this Series' index twice. Keep one")
    if not edges or value.index.nlevels != 2:
        return dict(value.items())
    table: dict[Any, dict[Any, Any]] = {}
    for (source, target), number in value.items():
        table.setdefault(source, {})[target] = number
    return table


def has_records(value: Any) -> bool:
    """Whether this is a DataFrame of points, or of nodes and their values, and so not a map."""
    if not is_dataframe(value):
        return False
    if point_headings(value.columns):
        return True
    return len(value.columns) == 2 and (_has_headings(value) or value.dtypes.iloc[0].kind == "O")


def _has_headings(frame: Any) -> bool:
    return all(isinstance(label, str) and label[:1].isalpha() for label in frame.columns)
