"""People given as pandas objects, whose index may or may not be the people."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sites.files.graphs.identifiers import PERSON_HEADINGS, as_text
from sites.files.tables.frames import is_frame
from sites.files.tables.headers import plain
from sites.warnings import warn


def as_people(value: Any) -> Any:
    """A list of people, from a Series of them or a mask over them. Other values stay as given."""
    series = _series(value)
    if series is None:
        return value
    if series.dtype.kind == "b":
        return series.index[series.fillna(False).to_numpy(bool)].tolist()
    if _is_by_person(series):
        raise ValueError(
            "this Series has a number for each person, and a list of people is needed. Give "
            "`series.index` for the people in its index, or `series.tolist()` for its values"
        )
    return series.tolist()


def with_days(value: Any) -> Any:
    """The steps ill by person, if a pandas object or a mapping has them; or else the people."""
    series = _series(value)
    if series is not None and series.dtype.kind != "b":
        value = _mapping(series) if _is_by_person(series) else series.tolist()
    if isinstance(value, Mapping):
        return {person: _whole(days) for person, days in value.items()}
    return value


def by_person(value: Any) -> Any:
    """A Series of groups or ages as a table by person."""
    return _mapping(value) if is_frame(value) and value.ndim == 1 else value


def _series(value: Any) -> Any:
    """A Series, or a DataFrame as one: its only column, or its second by its first."""
    if not is_frame(value):
        return None
    labels = list(value.columns) if value.ndim == 2 else []
    if len(labels) == 2 and _names_people(labels[0]) and _names_days(labels[1]):
        value = value.set_index(labels[0])
    if value.ndim == 2 and value.shape[1] != 1:
        raise ValueError(
            'give one column of this DataFrame, such as `frame["person"]`, or give the whole of '
            "it as the observed `table`"
        )
    return value if value.ndim == 1 else value.iloc[:, 0]


def _names_people(label: Any) -> bool:
    return plain(str(label)) in map(plain, PERSON_HEADINGS)


def _names_days(label: Any) -> bool:
    return any(word in str(label).lower() for word in ("day", "step"))


def _is_by_person(series: Any) -> bool:
    """Whether the index has the people. A column that was filtered has row numbers there."""
    name = str(series.name).lower()
    if series.dtype.kind not in "iuf" or _names_people(name) or name.endswith("id") or series.empty:
        return False
    index = series.index
    if index.dtype.kind not in "iu" or _names_people(index.name) or _names_days(name):
        return True
    if not np.array_equal(index, np.arange(len(series))):
        warn(
            "A Series with the values %s and the index %s is taken for a list of its values. Give "
            "`series.tolist()` to confirm that, or `series.to_dict()` for the steps ill by person.",
            series.tolist()[:3],
            index.tolist()[:3],
        )
    return False


def _mapping(series: Any) -> dict[Any, Any]:
    values: dict[Any, Any] = {}
    for person, value in zip(series.index.tolist(), series.tolist(), strict=True):
        if as_text(values.setdefault(person, value)) != as_text(value):
            raise ValueError(f"{person!r} is in the index twice, with different values. Keep one")
    return values


def _whole(days: Any) -> Any:
    """pandas turns whole numbers into floats, to make room for NaN."""
    if isinstance(days, bool | str):
        return days
    text = as_text(days)
    return int(text) if text.isdecimal() else days if text else None
