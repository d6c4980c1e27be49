"""The `table` model's keys."""

import num_ics


def test_a_site_key_without_a_file_gets_a_warning():
    def warnings(**keys):
        model = {"kind": "table", "amounts": [0, 2], "utility": [0, 1]} | keys
        sites = [{"name": "a", "uses": "pumps", "model": model}]
        scenario = num_ics.Scenario(
            steps=1, period=1, horizon=1, resources={"pumps": {"supply": 1}}, sites=sites
        )
        return num_ics.plan(scenario).warnings

    assert not warnings()
    (warning,) = warnings(site="b")
    assert '"a"' in warning
    assert "Remove `site`" in warning
