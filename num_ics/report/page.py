"""One self-contained HTML file for any result."""

from html import escape
from os import PathLike
from pathlib import Path

from num_ics.report.findings import findings
from num_ics.results.outcomes import Result


def write_report(result: Result, path: str | PathLike[str]) -> None:
    Path(path).write_text("".join(f"<p>{escape(' '.join(one))}" for one in findings(result)))
