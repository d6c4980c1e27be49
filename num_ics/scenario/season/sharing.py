"""Lets the incidents of a template hold their large arrays once, as most come from one map."""

from typing import Any

import numpy as np

_LARGE = 10_000  # entries
_DEEPEST = 6


def sharing(new: Any, earlier: Any, depth: int = _DEEPEST) -> Any:
    """`new`, in which each large array is that of `earlier` at the same place, if they are equal.

    No method changes a simulation, so they can share. Private attributes may be caches, and are
    left alone.
    """
    if new is earlier or type(new) is not type(earlier) or not depth:
        return new
    if type(new) is np.ndarray:
        return earlier if new.size >= _LARGE and _is_same(new, earlier) else new
    if isinstance(new, tuple) and hasattr(new, "_fields"):
        parts = zip(new, earlier, strict=True)
        return type(new)(*(sharing(one, other, depth - 1) for one, other in parts))
    own, others = getattr(new, "__dict__", {}), getattr(earlier, "__dict__", {})
    for name in own if isinstance(own, dict) else ():  # a class has a proxy there
        if not name.startswith("_") and name in others:
            own[name] = sharing(own[name], others[name], depth - 1)
    return new


def _is_same(one: np.ndarray, other: np.ndarray) -> bool:
    if (one.shape, one.dtype, one.strides) != (other.shape, other.dtype, other.strides):
        return False
    return not one.dtype.hasobject and one.tobytes() == other.tobytes()
