"""The temporary copy of the user's folder in which `ray job submit --working-dir` runs a job."""

from pathlib import Path


def is_job_copy(folder: Path) -> bool:
    return folder.parent.parts[-2:] == ("runtime_resources", "working_dir_files")
