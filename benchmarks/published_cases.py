"""Runs the example scripts that use other people's data, from NUM_ICS_REFERENCE_DATA."""

import os
import subprocess
import sys
import time
from pathlib import Path

EXAMPLES = Path(__file__).parents[1] / "examples"

if __name__ == "__main__":
    if not (data := os.environ.get("NUM_ICS_REFERENCE_DATA")):
        print(
            "Skipped: set NUM_ICS_REFERENCE_DATA to the folder of ventilators/, italy/ and bubar/."
        )
        sys.exit()
    for case in ("ventilators", "italy", "bubar"):
        began = time.perf_counter()
        subprocess.run([sys.executable, EXAMPLES / f"{case}.py", Path(data, case)], check=True)
        print(f"{case}: {time.perf_counter() - began:.0f} s in all", flush=True)
