"""One self-contained HTML file for any result."""

import html
import re
from os import PathLike
from pathlib import Path

import jinja2
import matplotlib.style

from num_ics.report import market_sections, season_sections, study_sections
from num_ics.report.findings import cautions, findings
from num_ics.report.season_findings import sites_in_words
from num_ics.report.text import legible
from num_ics.report.timeline import period_edges
from num_ics.report.wording import counted, during, lasting, step_name, subject
from num_ics.results.dates import calendar_of
from num_ics.results.kinds import Market, Run
from num_ics.results.provenance import files_in
from num_ics.results.study import Study
from sites.files.atomic import replacing

# With a fixed salt, the ids inside a chart are the same every time.
_SVG = {"svg.fonttype": "none", "svg.hashsalt": "num-ics", "font.family": "DejaVu Sans"}
_DATE = re.compile(r"\b\d{4}-\d\d-\d\d( \d\d:\d\d(:\d\d)?)?\b")


def write_report(result: Market | Run | Study, path: str | PathLike[str]) -> None:
    """Write a page that opens with the answer and needs no network. Equal results, equal bytes.

    Args:
        result: A market, a plan, a run or a study.
        path: The HTML file to write, in a folder that exists. It is replaced whole or not at all.

    Raises:
        OSError: If the file cannot be written.
    """
    with matplotlib.style.context(["default", _SVG]):  # whatever the user's own style is
        if isinstance(result, Study):
            sections = [*study_sections.sections(result), *season_sections.of_study(result)]
        else:
            sections = [*market_sections.sections(result), *season_sections.of_run(result)]
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("num_ics.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["unbroken"] = _unbroken
    page = templates.get_template("page.html").render(
        record=result.record,
        facts=_facts(result),
        findings=findings(result),
        cautions=cautions(result),
        sections=sections,
        files=files_in(dict(result.record)) | result.record.get("design", {}).get("files", {}),
    )
    with replacing(Path(path)) as file:
        file.write(legible(page).encode())


def _unbroken(text: str) -> str:
    """Escaped, and with its dates marked, so that no line ends at one of their hyphens."""
    return _DATE.sub(r"<time>\g<0></time>", html.escape(text))


def _facts(result: Market | Run | Study) -> list[str]:
    """The size of the work, for the line under the title."""
    record = result.record
    if isinstance(result, Study):
        return [
            *sites_in_words(result),
            counted(len(result.summary), "case"),
            f"{counted(result.summary['runs'].iloc[0], 'run')} of each",
        ]
    if isinstance(result, Market):
        sites = counted(result.allocations["site"].nunique(), "site")
        dates = [step_name(result, step) for step in result.markets["step"] if calendar_of(record)]
        return [sites, *result.prices["resource"], *dates]
    scenario = record["scenario"]
    covered = during(result, 0, scenario["steps"]) if calendar_of(record) else ""
    # Deliveries and incidents call further markets, which are known only once they are held.
    held, reached = len(result.markets), period_edges(result)[-1] if len(result.markets) else 0
    ahead = -(-scenario["steps"] // scenario["period"]) - reached // scenario["period"]
    periods = held if reached == scenario["steps"] else held + ahead
    done = "" if held == periods else f"{held:,} of "
    return [
        *sites_in_words(result),
        f"{lasting(result, scenario['steps'])} {covered}".rstrip(),
        done + counted(periods, "period"),
        f"shared by {subject(record['allocator'])}",
    ]
