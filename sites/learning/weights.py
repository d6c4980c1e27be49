"""A policy on disk: safetensors, which hold numbers and no code, and a record of their origin."""

import json
import shlex
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import safetensors
import safetensors.numpy

from coordinator.arrays import Array
from coordinator.errors import InputError
from sites.files.atomic import replacing
from sites.settings import DataFile, SolverSettings

Weights = dict[str, Array]
"""A torch module's `state_dict`, as float32 NumPy arrays."""

_FORMAT = 1
_RECORD = "num-ics"  # the metadata entry that holds the record, as JSON
_REMEDY = "Make a new one with `num-ics train`, or remove `weights` to use the shipped policy."


class Ppo(SolverSettings):
    """A learned policy. Without `weights`, the one that ships in the package."""

    kind: Literal["ppo"] = "ppo"
    """Chooses this solver."""
    weights: DataFile | None = None
    """A file made by `num-ics train`. It is read once, so the nodes of a cluster need no copy.
    Default: the policy that comes with the package.
    """


@dataclass(frozen=True)
class PolicyFormat:
    """What a hazard's policy file holds."""

    hazard: str
    features: int  # a version, raised whenever the network's inputs change their meaning
    shapes: Mapping[str, tuple[int, ...]]  # the arrays that acting needs; a critic's are left out

    def save(self, path: Path, weights: Weights, *, seed: int, steps: int) -> None:
        """Write the whole file or nothing. Equal weights from one command give equal bytes."""
        record = {"format": _FORMAT, "hazard": self.hazard, "features": self.features}
        record |= {"command": _command(), "seed": seed, "steps": steps}
        arrays = {name: np.ascontiguousarray(weights[name], np.float32) for name in self.shapes}
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as file:
                file.write(safetensors.numpy.save(arrays, {_RECORD: json.dumps(record)}))
        except OSError as error:
            raise InputError(
                f"{path} cannot be written: {error.strerror}. Choose another place."
            ) from None

    def load(self, path: Path) -> Weights:
        """Read a file, and refuse it unless it fits this format."""
        record = read_record(path)
        if record.get("hazard") != self.hazard:
            raise InputError(
                f'{path.name} is a policy for "{record.get("hazard")}", not "{self.hazard}". '
                + _REMEDY
            )
        if (record.get("format"), record.get("features")) != (_FORMAT, self.features):
            raise InputError(f"{path.name} was made by another version of num-ics. {_REMEDY}")
        with safetensors.safe_open(path, "numpy") as file:
            present = {name: file.get_slice(name) for name in file.keys()}  # noqa: SIM118
            found = {name: (a.get_dtype(), tuple(a.get_shape())) for name, a in present.items()}
            for name, shape in self.shapes.items():
                if found.get(name) != ("F32", shape):
                    raise InputError(
                        f"{path.name} lacks the float32 array `{name}` of shape {shape}. {_REMEDY}"
                    )
            weights = {name: file.get_tensor(name) for name in self.shapes}
        if not all(np.isfinite(array).all() for array in weights.values()):
            raise InputError(f"{path.name} has weights that are not finite. {_REMEDY}")
        return weights


def read_record(path: Path) -> dict[str, Any]:
    """A policy's `format`, `hazard` and `features`, and the `command`, `seed` and `steps`."""
    try:
        with safetensors.safe_open(path, "numpy") as file:
            return dict(json.loads(file.metadata()[_RECORD]))
    except (safetensors.SafetensorError, OSError):
        raise InputError(
            f"{path.name} is damaged or is not a safetensors file. Pickled models (.zip, .pt) are "
            f"never loaded, because they can run code. {_REMEDY}"
        ) from None
    except (KeyError, TypeError, ValueError, RecursionError):
        raise InputError(f"{path.name} was not made by num-ics. {_REMEDY}") from None


def _command() -> str:
    """The command line, if it is ours: another program's might hold what is not to be shared."""
    if sys.argv and Path(sys.argv[0]).stem == "num-ics":
        return shlex.join(["num-ics", *sys.argv[1:]])
    return "num_ics.train()"
