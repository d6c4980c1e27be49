"""Trains each bundled policy anew, as its command does, and leaves the bundled file alone.

Name `epidemic` or `wildfire` to train only that one.
"""

import sys
import tempfile
import time
from pathlib import Path

import num_ics

SITES = {
    "epidemic": ("five-towns", "town-1"),
    "wildfire": (Path(__file__).parents[1] / "sites/hazards/wildfire/policy.toml", "fire"),
}

if __name__ == "__main__":
    for kind in sys.argv[1:] or SITES:
        with tempfile.TemporaryDirectory() as folder:
            began = time.process_time()
            table = num_ics.train(*SITES[kind], Path(folder, "policy.safetensors"), progress=False)
            minutes = (time.process_time() - began) / 60
        losses = table.pivot(index="amount", columns="solver", values="loss_mean")
        print(f"{kind}: {minutes:.1f} CPU-minutes. Mean losses:\n{losses.round(2).to_string()}")
