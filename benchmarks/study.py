"""A long study on Ray and two cores, start-up included, against the local backend on one."""

import tempfile
import time

import psutil

import num_ics


def timed(cores, backend, runs):
    psutil.Process().cpu_affinity(cores)
    with tempfile.TemporaryDirectory() as out:
        began = time.perf_counter()
        study = num_ics.study(
            "four-fires", out, runs=runs, supply=[6, 8, 10, 12, 14], backend=backend
        )
        return time.perf_counter() - began, study


if __name__ == "__main__":
    cores = psutil.Process().cpu_affinity()[:2]
    timed(cores, "local", runs=1)  # compiles the kernels
    one, alone = timed(cores[:1], "local", runs=30)
    two, shared = timed(cores, "ray", runs=30)
    assert shared.runs.equals(alone.runs)
    print(f"{len(alone.runs)} runs: {one:.0f} s on one core, {two:.0f} s on two; equal results")
    print(f"  {one / two:.2f} times as fast (target 1.7)")
