"""Work that is resumed goes on by the method with which it was begun, and keeps what it found."""

from collections.abc import Mapping
from typing import Any

from num_ics.results.changes import sampled_in_full
from num_ics.results.folder import RECORD, Folder
from num_ics.results.publishing import Out
from num_ics.scenario.schema import Scenario
from sites.warnings import warn


def as_begun(scenario: Scenario, out: Out, resume: bool) -> Scenario:
    """The scenario, with full sampling if the stored work has it and the scenario does not say."""
    if "stop" not in scenario.sampling.model_fields_set and sampled_in_full(_stored(out, resume)):
        return scenario.changed({"sampling.stop": "never"})
    return scenario


def with_earlier_findings(record: Mapping[str, Any], out: Out, resume: bool) -> dict[str, Any]:
    """A run's record, with the stored warnings and comparisons, which would not arise again."""
    stored = _stored(out, resume)
    warnings = dict.fromkeys([*record["warnings"], *stored.get("warnings", ())])
    kept = {**record, "warnings": list(warnings)}
    if "compared" not in stored:
        return kept
    before, now = _loss_units(stored), _loss_units(record)
    if all(before[site] == now[site] for site in before.keys() & now.keys()):
        return kept | {"compared": stored["compared"]}
    warn(
        "the stored comparison with %s is in other units than the sites have now. It is kept only "
        "if `compare` names it, so that it is played again.",
        ", ".join(stored["compared"]),
    )
    return kept


def _stored(out: Out, resume: bool) -> dict[str, Any]:
    """The record of the work that is to be resumed. It is empty if there is none."""
    if not resume or out is None:
        return {}
    folder = Folder(out)
    return folder.record() if (folder.path / RECORD).is_file() else {}


def _loss_units(record: Mapping[str, Any]) -> dict[str, str]:
    return {site: about["loss_unit"] for site, about in record.get("reporting", {}).items()}
