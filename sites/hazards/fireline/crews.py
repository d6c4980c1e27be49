"""Crews build line: first what is planned, and then along both flanks of what is still open.

Line is a chain of cells that may touch at their corners. A cell holds once the crews have paid for
its length. If fire takes the cell at which they work, they fall back and keep their progress.
"""

import math

from sites.compiled import inlined, inner_kernel
from sites.hazards.fireline.edge import borders_fire, can_work, leads_out
from sites.hazards.fireline.model import LINE, NOWHERE, Fire, Land, Tactics, is_unburnt, mark
from sites.hazards.fireline.rays import NEIGHBOURS
from sites.hazards.fireline.spread import burn_until, ellipse_at

# Where direct attack begins. The rule is at the head if crews can hold it, and otherwise the heel.
BY_RULE, AT_HEEL, AT_HEAD = range(3)
_PAID = 1 - 1e-9
_PATIENCE = 0.5  # hours
_NEAR = 6  # cells round the end of a line that are searched before the whole edge is


@inner_kernel
def fight(land: Land, fire: Fire, tactics: Tactics, crews: int, hours: float, end: float) -> None:
    """Let the fire burn and the crews work, from now until `end`, in one weather."""
    now, teams = fire.now[0], fire.teams
    teams[0].due = teams[1].due = math.inf
    look = hours if crews else math.inf  # when a team with no work next looks for some
    while True:
        if look <= hours < end:
            look = hours + _PATIENCE
            for team in teams:
                team.due = hours if team.due == math.inf else team.due
        for flank in range(2):
            if teams[flank].due <= hours:
                _build(land, fire, tactics, flank, crews, hours)
        if hours == end:
            return
        until = min(teams[0].due, teams[1].due, look, end)
        for flank in range(2):
            if teams[flank].due < math.inf:
                teams[flank].work += _share(fire, tactics, flank) * crews * (until - hours)
                now.worked = True
        burn_until(land, fire, until)
        hours = until


@inlined
def _share(fire: Fire, tactics: Tactics, flank: int) -> float:
    """Of the crews, for a team that has work. All build a planned line together."""
    is_alone = fire.now[0].planned < len(tactics.cells) or fire.teams[1 - flank].due == math.inf
    return 1.0 if is_alone else 0.5


@inner_kernel
def _build(land: Land, fire: Fire, tactics: Tactics, flank: int, crews: int, hours: float) -> None:
    """Finish the cells that a team has paid for, and note when it will have paid for the next."""
    now, team = fire.now[0], fire.teams[flank]
    had_plan = now.planned < len(tactics.cells)
    if had_plan and flank:
        team.due = math.inf
        return
    while True:
        while now.planned < len(tactics.cells):
            if can_work(land, fire, tactics.cells[now.planned]):
                break
            now.planned += 1
        is_planned = now.planned < len(tactics.cells)
        if is_planned:
            cell, metres = tactics.cells[now.planned], tactics.metres[now.planned]
        else:
            if had_plan:
                fire.teams[1].due = hours
            cell, metres = _next_cell(land, fire, tactics.anchor, flank, crews)
        if cell == NOWHERE:
            team.work, team.due = 0.0, math.inf
            return
        cost = metres * land.pace[land.ground[cell].fuel]
        due = hours + (cost - team.work) / (_share(fire, tactics, flank) * crews)
        if team.work < _PAID * cost and due > hours:
            team.due = due
            return
        mark(land, fire, cell, LINE, hours)
        team.work, team.tip = max(team.work - cost, 0.0), team.tip if is_planned else cell
        now.metres += metres


@inner_kernel
def _next_cell(land: Land, fire: Fire, anchor: int, flank: int, crews: int) -> tuple[int, float]:
    """The open cell of the edge that is nearest the end of a team's line, and its metres."""
    team, other, table = fire.teams[flank], fire.teams[1 - flank], land.rays.table
    tip = other.tip if team.tip == NOWHERE else team.tip
    if tip == NOWHERE:
        return _anchor(land, fire, anchor, crews), land.side
    for number in range(NEIGHBOURS):
        cell = tip + table[number].offset
        if borders_fire(land, fire, cell) and _is_open(land, fire, cell):
            return cell, math.hypot(table[number].east, table[number].north)
    return _nearest(land, fire, tip), land.side


@inner_kernel
def _nearest(land: Land, fire: Fire, tip: int) -> int:
    nearest, least = NOWHERE, float(_NEAR**2 + 1)
    for south in range(-_NEAR, _NEAR + 1):
        for east in range(-_NEAR, _NEAR + 1):
            cell, distance = tip + south * land.width + east, south**2 + east**2
            if distance < least and borders_fire(land, fire, cell) and _is_open(land, fire, cell):
                nearest, least = cell, distance
    if nearest != NOWHERE:
        return nearest
    (row, column), least = divmod(tip, land.width), math.inf
    for burning in fire.front[: fire.now[0].front][::-1]:
        for number in range(4):
            cell = burning + land.rays.table[number].offset
            if is_unburnt(land, fire, cell):
                distance = (cell // land.width - row) ** 2 + (cell % land.width - column) ** 2
                if distance < least and _is_open(land, fire, cell):
                    nearest, least = cell, distance
    return nearest


@inlined
def _is_open(land: Land, fire: Fire, cell: int) -> bool:
    return can_work(land, fire, cell) and leads_out(land, fire, cell)


@inner_kernel
def _anchor(land: Land, fire: Fire, anchor: int, crews: int) -> int:
    """The cell at which direct attack begins."""
    front, east, north = fire.front[: fire.now[0].front], 0.0, 0.0
    for burning in front:
        shape = ellipse_at(land, fire, burning)
        east, north = east + shape.head * shape.east, north + shape.head * shape.north
    if anchor == BY_RULE:
        head = _furthest(land, fire, east, north, False)
        if head != NOWHERE and can_work(land, fire, head):
            metres_an_hour = crews / 2 / land.pace[land.ground[head].fuel]
            if metres_an_hour > ellipse_at(land, fire, head).head:
                return head
    way = 1 if anchor == AT_HEAD else -1
    return _furthest(land, fire, way * east, way * north, True)


@inner_kernel
def _furthest(land: Land, fire: Fire, east: float, north: float, workable: bool) -> int:
    """The cell of the uncontained edge that lies furthest this way."""
    found, furthest = NOWHERE, -math.inf
    for burning in fire.front[: fire.now[0].front]:
        for number in range(4):
            cell = burning + land.rays.table[number].offset
            if is_unburnt(land, fire, cell):
                distance = cell % land.width * east - cell // land.width * north
                if distance <= furthest or (workable and not can_work(land, fire, cell)):
                    continue
                if leads_out(land, fire, cell):
                    found, furthest = cell, distance
    return found
