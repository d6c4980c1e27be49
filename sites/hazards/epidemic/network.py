"""The learned policy's inputs and its forward pass, compiled, so that acting needs no torch.

The network is one graph convolution and a small perceptron, applied to each exposed person:

    hidden_i = relu(W_own·x_i + W_contacts·Σ_j a_ij·x_j + W_town·c + b)

`x` describes a person and `c` the whole outbreak. `a_ij` is the chance that i would infect j,
divided by one plus its sum over j. That sum has no weights in it, so `describe` takes it once for
training and acting alike. No input depends on the town's size.
"""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from coordinator.arrays import Array, Floats
from sites.compiled import kernel
from sites.hazards.epidemic.exposure import Exposure, passing
from sites.hazards.epidemic.model import HOME, ILL, INFECTIOUS, SUSCEPTIBLE, Outbreak
from sites.hazards.epidemic.town import Town
from sites.learning.weights import PolicyFormat, Weights

TRAITS, CONTEXT = 8, 4
INPUTS = 2 * TRAITS + CONTEXT
WIDTH, NARROW = 32, 16

SHIPPED = Path(__file__).with_name("policy.safetensors")
FORMAT = PolicyFormat(
    "epidemic",
    features=1,
    shapes={
        "actor.convolution.weight": (WIDTH, INPUTS),
        "actor.convolution.bias": (WIDTH,),
        "actor.hidden.weight": (NARROW, WIDTH),
        "actor.hidden.bias": (NARROW,),
        "actor.output.weight": (1, NARROW),
    },
)


class Network(NamedTuple):
    """The arrays of `FORMAT`, in its order."""

    convolution: Array
    convolution_bias: Array
    hidden: Array
    hidden_bias: Array
    output: Array

    @classmethod
    def of(cls, weights: Weights | None) -> "Network":
        """Without weights, a blank of the same type, which is all that a rule's kernel needs."""
        weights = weights or {name: np.zeros(shape) for name, shape in FORMAT.shapes.items()}
        return cls(*(np.array(weights[name], np.float32) for name in FORMAT.shapes))


@kernel
def describe(
    town: Town, outbreak: Outbreak, exposure: Exposure, count: int, doses: int, left: int
) -> Array:
    """The inputs (count, INPUTS) of the people surveyed, with `left` of this step's doses left."""
    people, row, direct, reach, onward, stake, _, _ = exposure
    inputs = np.zeros((count, INPUTS), np.float32)
    home, infectious = outbreak.mixing[HOME], outbreak.mixing[INFECTIOUS]
    unit, near = town.worst, 0
    for k in range(count):
        outside = infectious * town.strength[people[k]] + town.importation
        pressure = home * outbreak.pressure[people[k]] + outside
        frailty = town.fatality[town.group[people[k]], 0] / unit
        near += pressure > 0
        inputs[k, 0] = 1.0
        inputs[k, 1] = 1 + math.log(reach[k] + 1e-3) / 2
        inputs[k, 2] = math.log(stake[k] / unit + 1e-3) / 2
        inputs[k, 3] = 2 * direct[k]
        inputs[k, 4] = 2 * passing(pressure, 10.0)
        inputs[k, 5] = 2 * frailty
        inputs[k, 6] = 2 * onward[k] / (2 + onward[k])
        inputs[k, 7] = 4 * reach[k] * frailty

    ill = outbreak.sizes[ILL]
    for k in range(count):
        person = people[k]
        steps = town.remaining[town.group[person], 0]
        for contact in range(town.starts[person], town.starts[person + 1]):
            other = town.neighbour[contact]
            j = row[other]
            if outbreak.status[other] == SUSCEPTIBLE and j < count and people[j] == other:
                weight = np.float32(passing(home * town.hazard[contact], steps))
                for trait in range(TRAITS):
                    inputs[k, TRAITS + trait] += weight * inputs[j, trait]
        scale = np.float32(1 / (1 + inputs[k, TRAITS]))
        for trait in range(TRAITS):
            inputs[k, TRAITS + trait] *= scale
        inputs[k, 2 * TRAITS] = 2 * doses / (doses + near / 10)
        inputs[k, 2 * TRAITS + 1] = 2 * ill / max(ill + near, 1)
        inputs[k, 2 * TRAITS + 2] = near / count
        inputs[k, 2 * TRAITS + 3] = 1 - left / doses
    return inputs


@kernel
def score(network: Network, inputs: Array) -> Floats:
    """Each row's logit. The sums run in a fixed order, so no processor or batch changes them."""
    columns = np.empty((INPUTS, len(inputs)), np.float32)
    for k in range(len(inputs)):
        for column in range(INPUTS):
            columns[column, k] = inputs[k, column]
    wide = _layer(network.convolution, network.convolution_bias, columns)
    narrow = _layer(network.hidden, network.hidden_bias, wide)
    scores = np.zeros(len(inputs))
    for unit in range(NARROW):
        for k in range(len(inputs)):
            scores[k] += network.output[0, unit] * narrow[unit, k]
    return scores


@kernel
def _layer(weight: Array, bias: Array, x: Array) -> Array:
    """relu(weight @ x + bias). People are the inner axis, along which the loops vectorise."""
    y = np.empty((len(bias), x.shape[1]), np.float32)
    for unit in range(len(bias)):
        for k in range(x.shape[1]):
            y[unit, k] = bias[unit]
        for i in range(0, len(x), 4):  # four at a time halves the traffic to `y`
            a, b = weight[unit, i], weight[unit, i + 1]
            c, d = weight[unit, i + 2], weight[unit, i + 3]
            for k in range(x.shape[1]):
                y[unit, k] += a * x[i, k] + b * x[i + 1, k] + c * x[i + 2, k] + d * x[i + 3, k]
        for k in range(x.shape[1]):
            y[unit, k] = max(y[unit, k], np.float32(0))
    return y
