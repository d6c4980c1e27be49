"""The learned policy's inputs and its forward pass, compiled, so that acting needs no torch.

The crew whose turn it is considers a shortlist of targets. For each, two 3×3 convolutions read the
5×5 window around it, turned so that the crew lies to the south or south-east, and a perceptron adds
a few figures and gives a score. No input's shape depends on the map or on the number of crews.
"""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from coordinator.arrays import Array, Ints
from sites.compiled import kernel
from sites.hazards.wildfire.model import BORDER, BURNING, CREWS, HEALTHY, LIT, Fire, Land
from sites.hazards.wildfire.routing import HARMLESS, MOVES, OPEN, TURN, Routing
from sites.hazards.wildfire.rules import priority
from sites.learning.weights import PolicyFormat, Weights

SHORTLIST = 10
SIDE = 2 * BORDER + 1
AREA = SIDE * SIDE
CHANNELS = 3  # fuel, risk, other crews
WINDOW = CHANNELS * AREA
FIGURES = 16
INPUTS = WINDOW + FIGURES
FILTERS, WIDTH, NARROW = 8, 32, 32

SHIPPED = Path(__file__).with_name("policy.safetensors")
FORMAT = PolicyFormat(
    "wildfire",
    features=1,
    shapes={
        "first.weight": (FILTERS, CHANNELS, 3, 3),
        "first.bias": (FILTERS,),
        "second.weight": (WIDTH, FILTERS, 3, 3),
        "second.bias": (WIDTH,),
        "figures.weight": (WIDTH, FIGURES),
        "hidden.weight": (NARROW, WIDTH),
        "hidden.bias": (NARROW,),
        "output.weight": (1, NARROW),
    },
)


class Network(NamedTuple):
    """Each layer as a matrix (inputs + 1, outputs) whose last row is the bias."""

    first: Array
    second: Array  # takes the first layer's outputs and then the figures
    hidden: Array
    output: Array  # (NARROW,)

    @classmethod
    def of(cls, w: Weights) -> "Network":
        """A convolution of a window of fixed size is a matrix that repeats the filters."""
        first = np.zeros((FILTERS, 3, 3, CHANNELS, SIDE, SIDE))
        for row, column in np.ndindex(3, 3):
            first[:, row, column, :, row : row + 3, column : column + 3] = w["first.weight"]
        layers = (
            (first.reshape(-1, WINDOW), np.repeat(w["first.bias"], 9)),
            (w["second.weight"].reshape(WIDTH, -1), w["figures.weight"], w["second.bias"]),
            (w["hidden.weight"], w["hidden.bias"]),
        )
        arrays = [*(np.column_stack(parts).T for parts in layers), w["output.weight"][0]]
        return cls(*(np.ascontiguousarray(array, np.float32) for array in arrays))


@kernel
def shortlist(land: Land, fire: Fire, routing: Routing) -> Ints:
    """The targets with the highest priority, best first, as entries of `Fire.lit`."""
    row, column = divmod(fire.crews[routing.counters[TURN]], land.width)
    targets, scores, count = np.empty(SHORTLIST + 1, np.int64), np.empty(SHORTLIST + 1), 0
    for index in range(fire.sizes[LIT]):
        if routing.mark[index] == OPEN:
            south, east = routing.row[index] - row, routing.column[index] - column
            score = priority(routing.risk[index], south, east)
            place = count
            while place and scores[place - 1] < score:
                targets[place], scores[place] = targets[place - 1], scores[place - 1]
                place -= 1
            targets[place], scores[place] = index, score
            count = min(count + 1, SHORTLIST)
    return targets[:count]


@kernel
def describe(land: Land, fire: Fire, routing: Routing, targets: Ints) -> Array:
    """The inputs (targets, INPUTS)."""
    inputs = np.zeros((len(targets), INPUTS), np.float32)
    crew, crews = routing.counters[TURN], fire.sizes[CREWS]
    left = land.speed - routing.counters[MOVES]
    centre_row, centre_column, spread = _centre(fire, routing)
    wind_south, wind_east = math.tanh(math.log(land.wind[2])), math.tanh(math.log(land.wind[1]))
    load = math.tanh(math.log(spread / (crews * land.speed)) / 2)
    rows, columns = fire.crews[:crews] // land.width, fire.crews[:crews] % land.width
    best = 1.0
    for k, target in enumerate(targets):
        row, column, risk = routing.row[target], routing.column[target], routing.risk[target]
        south, east = rows[crew] - row, columns[crew] - column
        turn = _turn(south, east)
        _draw_window(land, fire, routing, fire.lit[target], turn, inputs[k])
        company = 0.0
        for other in range(crews):
            if other != crew:
                i, j = _turned(turn, rows[other] - row, columns[other] - column)
                company = max(company, 2 / (1 + max(abs(i), abs(j))))
                if max(abs(i), abs(j)) <= BORDER:
                    inputs[k, 2 * AREA + (i + BORDER) * SIDE + j + BORDER] = 1.0
        distance, aside = _turned(turn, south, east)
        inward = _turned(turn, centre_row - row, centre_column - column)
        wind = _turned(turn, wind_south, wind_east)
        best = best if k else priority(risk, south, east)
        figures = (
            1.0,
            math.log(risk + 0.05),
            min(2 * routing.spread[target] / land.speed, 3.0),
            2 / max(distance, 1),
            min(math.log(1 + distance), 3.0),
            1.0 if distance <= left else 0.0,
            aside / max(distance, 1),
            math.log(priority(risk, south, east) / best + 0.01) / 2,
            company,
            2 * inward[0] / (4 + abs(inward[0])),
            2 * inward[1] / (4 + abs(inward[1])),
            2 * wind[0],
            2 * wind[1],
            1 / left,
            load,
            crew / crews,
        )
        for index in range(FIGURES):
            inputs[k, WINDOW + index] = figures[index]
    return inputs


@kernel
def scores(network: Network, inputs: Array) -> Array:
    """Each row's logit. The sums run in a fixed order, so no processor or batch changes them."""
    logits = np.zeros(len(inputs), np.float32)
    joined = np.empty(9 * FILTERS + FIGURES, np.float32)
    wide, narrow = np.empty(WIDTH, np.float32), np.empty(NARROW, np.float32)
    live = np.empty(max(INPUTS, len(joined)), np.int64)
    for k in range(len(inputs)):
        _layer(network.first, inputs[k], joined, live)
        for index in range(FIGURES):
            joined[9 * FILTERS + index] = inputs[k, WINDOW + index]
        _layer(network.second, joined, wide, live)
        _layer(network.hidden, wide, narrow, live)
        for unit in range(NARROW):
            logits[k] += network.output[unit] * narrow[unit]
    return logits


@kernel
def _layer(matrix: Array, x: Array, y: Array, live: Ints) -> None:
    """y = relu(x·W + b). Half of x is zero, so the rest is listed first, in `live`."""
    inputs, units = matrix.shape[0] - 1, matrix.shape[1]
    count = 0
    for i in range(inputs):
        live[count] = i
        count += x[i] != 0
    for unit in range(units):
        y[unit] = matrix[inputs, unit]
    for i in live[:count]:
        factor = x[i]
        for unit in range(units):
            y[unit] += factor * matrix[i, unit]
    for unit in range(units):
        y[unit] = max(y[unit], np.float32(0))


@kernel
def _draw_window(
    land: Land,
    fire: Fire,
    routing: Routing,
    centre: int,
    turn: tuple[int, int, int, int],
    out: Array,
) -> None:
    down, right = turn[0] * land.width + turn[1], turn[2] * land.width + turn[3]
    for i in range(SIDE):
        for j in range(SIDE):
            cell = centre + (i - BORDER) * down + (j - BORDER) * right
            if fire.status[cell] == HEALTHY:
                fuel = land.calm[cell + land.width, 0]  # as met from the south
                out[i * SIDE + j] = 0.3 + min(4 * fuel / land.speed, 2.0)
            elif fire.status[cell] == BURNING and routing.mark[routing.entry[cell]] != HARMLESS:
                risk = routing.risk[routing.entry[cell]]
                out[AREA + i * SIDE + j] = 0.2 + 3 * risk / (2 + risk)


@kernel
def _centre(fire: Fire, routing: Routing) -> tuple[float, float, float]:
    """The row and column of the centre of risk, and the spread of the whole fire."""
    row, column, risk, spread = 0.0, 0.0, 0.0, 0.0
    for index in range(fire.sizes[LIT]):
        if routing.mark[index] != HARMLESS:
            row += routing.risk[index] * routing.row[index]
            column += routing.risk[index] * routing.column[index]
            risk += routing.risk[index]
            spread += routing.spread[index]
    return row / risk, column / risk, spread


@kernel
def _turn(south: int, east: int) -> tuple[int, int, int, int]:
    """The symmetry of the square, as a matrix, after which south ≥ east ≥ 0."""
    down, right = -1 if south < 0 else 1, -1 if east < 0 else 1
    return (down, 0, 0, right) if abs(south) >= abs(east) else (0, right, down, 0)


@kernel
def _turned(turn: tuple[int, int, int, int], south: Any, east: Any) -> tuple[Any, Any]:
    return turn[0] * south + turn[1] * east, turn[2] * south + turn[3] * east
