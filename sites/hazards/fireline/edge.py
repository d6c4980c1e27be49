"""The fire's edge as crews meet it: where it is open, and where it is too hot to work."""

import math

from sites.compiled import in_place_kernel, inlined, inner_kernel
from sites.hazards.fireline.model import BURNING, COLD, Fire, Land, is_unburnt
from sites.hazards.fireline.spread import ellipse_at


@inlined
def borders_fire(land: Land, fire: Fire, cell: int) -> bool:
    for number in range(4):
        if fire.cells[cell + land.rays.table[number].offset].status == BURNING:
            return True
    return False


@inner_kernel
def can_work(land: Land, fire: Fire, cell: int) -> bool:
    """Whether crews can build line in this cell now."""
    if not is_unburnt(land, fire, cell) or land.pace[land.ground[cell].fuel] == math.inf:
        return False
    for number in range(4):
        beside = cell + land.rays.table[number].offset
        if fire.cells[beside].status == BURNING and _is_too_hot(land, fire, beside, cell):
            return False
    return True


@inner_kernel
def _is_too_hot(land: Land, fire: Fire, burning: int, cell: int) -> bool:
    """Intensity goes with the rate at which the edge moves outwards, which is least at the heel."""
    shape = ellipse_at(land, fire, burning)
    if shape.intensity <= land.hottest:
        return False
    east = north = 0.0  # the edge's outward normal, from the fire within two cells
    for south in range(-2, 3):
        for over in range(-2, 3):
            status = fire.cells[cell + south * land.width + over].status
            if status == BURNING or status == COLD:  # noqa: SIM109, as numba has no sets
                east, north = east - over, north + south
    length = math.hypot(east, north)
    forward = (east * shape.east + north * shape.north) / length if length else 1.0
    half, centre = (shape.head + shape.back) / 2, (shape.head - shape.back) / 2
    sideways = shape.flank**2 * max(1 - forward**2, 0.0)
    rate = centre * forward + math.sqrt((half * forward) ** 2 + sideways)
    return bool(shape.intensity * rate > land.hottest * shape.head)


@inner_kernel
def leads_out(land: Land, fire: Fire, cell: int) -> bool:
    """Whether fire could run from this unburnt cell to ground beyond all the fire and line.

    If not, it lies in an island or inside the line, and its cells are marked for later searches.
    """
    now, stack, size, spare = fire.now[0], fire.stack, 1, len(fire.stack)
    if fire.cells[cell].search == now.enclosed:
        return False
    now.search += 1
    stack[0], fire.cells[cell].search = cell, now.search
    top, bottom, west, east = now.box[0], now.box[1], now.box[2], now.box[3]
    row, column = divmod(cell, land.width)
    down = land.width if 2 * row > top + bottom else -land.width
    over = 1 if 2 * column > west + east else -1
    if min(row - top, bottom - row) > min(column - west, east - column):
        down, over = over, down
    while size:
        size, spare = size - 1, spare - 1
        here = stack[spare] = stack[size]  # the cells that are done gather at the far end
        row, column = divmod(here, land.width)
        if not (top < row < bottom and west < column < east):
            return True
        for beside in (here - down, here - over, here + over, here + down):  # the way out last
            if is_unburnt(land, fire, beside) and fire.cells[beside].search != now.search:
                stack[size], fire.cells[beside].search = beside, now.search
                size += 1
    for here in stack[spare:]:
        fire.cells[here].search = now.enclosed
    return False


@in_place_kernel
def open_edge(land: Land, fire: Fire) -> tuple[float, int]:
    """The metres of edge that are not contained, and the sides of cells that fire can still cross.

    Cells meet the edge in steps, which over all directions are 4/π times as long as it is.
    """
    uncontained = sides = 0
    for burning in fire.front[: fire.now[0].front]:
        for number in range(4):
            cell = burning + land.rays.table[number].offset
            if is_unburnt(land, fire, cell):
                sides += 1
                uncontained += leads_out(land, fire, cell)
    return uncontained * land.side * math.pi / 4, sides
