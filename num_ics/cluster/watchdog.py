"""A script that clears away an embedded Ray once its driver is done, or has been killed.

Ray's agents can outlive a killed driver by more than a minute. This waits for its standard input,
which the driver holds, to close. It then ends the processes whose home is the driver's private
folder, which are exactly those that the driver started for Ray, and removes that folder.
"""

import shutil
import sys
from contextlib import suppress

import psutil


def clear_away(folder: str) -> None:
    while processes := [p for p in psutil.process_iter() if _lives_in(p, folder)]:
        for process in processes:
            with suppress(psutil.Error):
                process.kill()
    shutil.rmtree(folder, ignore_errors=True)


def _lives_in(process: psutil.Process, folder: str) -> bool:
    try:
        return bool(process.environ().get("HOME") == folder)
    except psutil.Error:
        return False


if __name__ == "__main__":
    sys.stdin.read()
    clear_away(sys.argv[1])
