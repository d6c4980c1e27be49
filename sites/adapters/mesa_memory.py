"""Frees Mesa models, which Mesa's own class-level tables would keep alive for ever."""

import copyreg
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any


def release(model: Any, cell_classes: Iterable[type] = ()) -> None:
    """Drop Mesa's references to a model that will make no more agents.

    Args:
        model: A `mesa.Model`.
        cell_classes: Those of its grids, as gathered by `noting_cell_classes`.
    """
    import mesa

    getattr(mesa.Agent, "_ids", {}).pop(model, None)  # the counter of agents, before Mesa 3.4.2
    # All cells share one cache of neighbourhoods, which other models refill as they need it.
    # The grids of the older `mesa.space` each have their own, which goes with them.
    if spaces := sys.modules.get("mesa.discrete_space"):
        for method in vars(spaces.Cell).values():
            if hasattr(method, "cache_clear"):
                method.cache_clear()
    for cell_class in cell_classes:
        copyreg.dispatch_table.pop(cell_class, None)


@contextmanager
def noting_cell_classes(found: list[type]) -> Iterator[None]:
    """Add to `found` the class that each grid made in the block has registered with pickle.

    Such a class holds its grid's property layers.
    """
    before = set(copyreg.dispatch_table)
    yield
    found += [new for new in copyreg.dispatch_table.keys() - before if new.__name__ == "GridCell"]
