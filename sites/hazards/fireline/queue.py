"""The cells that fire approaches, in a binary heap by the time at which it is due."""

from coordinator.arrays import Array
from sites.compiled import inlined


@inlined
def rise(queue: Array, cells: Array, place: int, cell: int, hours: float) -> None:
    """Put a cell that is new, or is now due sooner, at this place or nearer the top."""
    while place:
        parent = (place - 1) // 2
        if queue[parent].hours <= hours:
            break
        _put(queue, cells, place, queue[parent].cell, queue[parent].hours)
        place = parent
    _put(queue, cells, place, cell, hours)


@inlined
def sink(queue: Array, cells: Array, size: int, place: int, cell: int, hours: float) -> None:
    """Put a cell at this place or further down."""
    while 2 * place + 1 < size:
        child = 2 * place + 1
        child += child + 1 < size and queue[child + 1].hours < queue[child].hours
        if queue[child].hours >= hours:
            break
        _put(queue, cells, place, queue[child].cell, queue[child].hours)
        place = child
    _put(queue, cells, place, cell, hours)


@inlined
def _put(queue: Array, cells: Array, place: int, cell: int, hours: float) -> None:
    queue[place].cell, queue[place].hours, cells[cell].place = cell, hours, place
