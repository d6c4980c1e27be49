"""The scenario that a guide builds in parts is the one that its reader gets from `init`."""

import re
import tomllib

import pytest

from num_ics.scenario.loading import EXAMPLES

from .snippets import ROOT, snippets


@pytest.mark.parametrize("guide", ["vaccine", "fires", "cluster"])
def test_a_guides_parts_make_up_its_example(guide):
    page = (ROOT / f"docs/guide-{guide}.md").read_text()
    example = re.search(r"^num-ics init (\S+)", page, re.MULTILINE)[1]
    parts = [text for _, _, text in snippets(page) if text.startswith("# fragment: ")]
    bundled = (EXAMPLES / example / "scenario.toml").read_text()
    assert tomllib.loads("".join(parts)) == tomllib.loads(bundled)
