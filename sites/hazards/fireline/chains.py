"""Puts the cells of a line in order: that of the work on them, and that along the ground."""

import heapq
import math

import numpy as np

from coordinator.arrays import Floats, Ints
from sites.hazards.fireline.model import Land
from sites.hazards.fireline.rays import NEIGHBOURS

_SOONER = 0.8  # crews begin a new stretch only where fire is due within this share of the time


def order_of_work(land: Land, cells: Ints, due: Floats) -> tuple[Ints, Floats]:
    """The places in `cells` in the order of work, and the metres of line in each.

    Crews go on from whichever end of their line the fire will reach first.
    """
    places, hours = {cell: place for place, cell in enumerate(cells.tolist())}, due.tolist()
    rays = land.rays.table[:NEIGHBOURS]
    ways = [(int(ray["offset"]), math.hypot(ray["east"], ray["north"])) for ray in rays]
    waiting = sorted((hours[place], land.side, cell) for cell, place in places.items())
    order, metres = [], []
    while waiting:
        _, length, cell = heapq.heappop(waiting)
        if cell in places:
            order.append(places.pop(cell))
            metres.append(length)
            for offset, length in ways:
                if (place := places.get(cell + offset)) is not None:
                    heapq.heappush(waiting, (_SOONER * hours[place], length, cell + offset))
    return np.array(order, np.int64), np.array(metres, float)


def stretches(land: Land, cells: Ints) -> list[Ints]:
    """The places in `cells` of each unbroken stretch, in order along it. Stretches share the cells
    at which they meet, and a ring ends where it begins.
    """
    places = {cell: place for place, cell in enumerate(cells.tolist())}
    offsets, left = land.rays.table["offset"][:NEIGHBOURS].tolist(), dict.fromkeys(places)

    def walk(path: list[int]) -> list[int]:
        while onward := [path[-1] + way for way in offsets if path[-1] + way in left]:
            del left[onward[0]]
            path.append(onward[0])
        ends = (path[-1] + way for way in offsets)
        return path + [end for end in ends if end in places and end not in path[-3:]][:1]

    found = []
    while left:
        path = walk([left.popitem()[0]])
        path = path if path[0] == path[-1] and len(path) > 1 else walk(path[::-1])
        found.append(np.array([places[cell] for cell in path], np.int64))
    return found
