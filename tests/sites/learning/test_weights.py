import pickle
from dataclasses import replace

import numpy as np
import pytest
import safetensors.numpy

from coordinator.errors import InputError
from sites.learning.weights import PolicyFormat, read_record

FORMAT = PolicyFormat("flood", 2, {"layer": (2, 3)})
WEIGHTS = {"layer": np.arange(6.0).reshape(3, 2).T, "critic": np.ones(4)}


@pytest.fixture
def saved(tmp_path, monkeypatch):
    monkeypatch.setattr("sys.argv", ["/usr/bin/num-ics", "train", "my floods.toml"])
    FORMAT.save(tmp_path / "policy.safetensors", WEIGHTS, seed=7, steps=100)
    return tmp_path / "policy.safetensors"


def test_a_file_holds_what_acting_needs_and_how_it_was_made(saved):
    assert {name: array.tolist() for name, array in FORMAT.load(saved).items()} == {
        "layer": [[0, 2, 4], [1, 3, 5]]
    }
    assert read_record(saved) == {
        "format": 1,
        "hazard": "flood",
        "features": 2,
        "command": "num-ics train 'my floods.toml'",
        "seed": 7,
        "steps": 100,
    }


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"hazard": "storm"}, 'for "flood", not "storm"'),
        ({"features": 3}, "another version"),
        ({"shapes": {"layer": (3, 2)}}, "lacks the float32 array `layer`"),
        ({"shapes": {"bias": (3,)}}, "lacks the float32 array `bias`"),
    ],
)
def test_a_policy_for_something_else_is_refused(saved, change, message):
    with pytest.raises(InputError, match=message):
        replace(FORMAT, **change).load(saved)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: data[:-5], "damaged"),
        (lambda data: b"", "damaged"),
        (lambda data: pickle.dumps(WEIGHTS), "never loaded"),
        (lambda data: data[:-4] + np.float32("nan").tobytes(), "not finite"),
        (lambda data: safetensors.numpy.save({"layer": np.ones(2)}), "not made by num-ics"),
        (lambda data: safetensors.numpy.save({}, {"num-ics": "[1]"}), "not made by num-ics"),
    ],
)
def test_a_spoilt_file_is_refused_by_name(saved, spoil, message):
    saved.write_bytes(spoil(saved.read_bytes()))
    with pytest.raises(InputError, match=f"policy.safetensors.*{message}"):
        FORMAT.load(saved)


def test_a_failed_save_leaves_the_old_file_whole(saved, monkeypatch):
    def fill_the_disk(descriptor):
        raise OSError(28, "No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr("os.fsync", fill_the_disk)
    with pytest.raises(InputError, match="No space left"):
        FORMAT.save(saved, WEIGHTS, seed=8, steps=200)
    assert [path.read_bytes() for path in saved.parent.iterdir()] == [before]
