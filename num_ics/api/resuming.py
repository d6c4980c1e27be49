"""Work that is resumed goes on by the method with which it was begun."""

from num_ics.results.changes import sampled_in_full
from num_ics.results.folder import RECORD, Folder
from num_ics.results.publishing import Out
from num_ics.scenario.schema import Scenario


def as_begun(scenario: Scenario, out: Out, resume: bool) -> Scenario:
    """The scenario, with full sampling if the stored work has it and the scenario does not say."""
    if not resume or out is None or "stop" in scenario.sampling.model_fields_set:
        return scenario
    folder = Folder(out)
    if (folder.path / RECORD).is_file() and sampled_in_full(folder.record()):
        return scenario.changed({"sampling.stop": "never"})
    return scenario
