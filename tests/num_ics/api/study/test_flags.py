"""A study's questions as flags and as arguments, and those that are refused."""

import json
from functools import partial

import numpy as np
import pandas as pd
import pytest

import num_ics
from num_ics.cli.commands import app

study = partial(num_ics.study, compare="equal", backend="local", progress=False)


def test_the_flags(towns, tmp_path, capsys, no_report):
    def call(*flags):
        fixed = ["--out", str(tmp_path / "o"), "--overwrite", "--backend", "local", "--runs", "2"]
        app(["study", str(towns), *fixed, "--compare", "need", *flags], standalone_mode=False)
        return capsys.readouterr().out

    vary = {"sites.*.solver": [{"kind": "none"}], "sites.east.solver.kind": ["none", "risk"]}
    flags = ['sites.*.solver={ kind = "none" }', "sites.east.solver.kind=none, risk"]
    printed = call("--supply", "doses=0.5x,2x", "--vary", flags[0], "--vary", flags[1], "--json")
    direct = study(towns, runs=2, compare="need", supply=["0.5x", "2x"], vary=vary)
    assert json.loads(printed) == direct.to_dict()
    assert pd.DataFrame(json.loads(printed)["summary"])["supply"].tolist() == [1, 1, 6, 6]
    text = " ".join(
        call("--unit-cost", "doses=9", "--target-mean", "99", "--precision", "5%").split()
    )
    assert "within 99 deaths: 0 with “need”" in text
    assert "is best? With “need”, 0 doses" in text
    assert "Is it precise enough?" in text
    for flag, message in (("period", "lacks a path or a value"), ("period=[1,2", "not valid TOML")):
        with pytest.raises(num_ics.InputError, match=message):
            call("--vary", flag)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"runs": None}, "give a number of `runs`, or a `precision`"),
        ({"precision": "0%"}, "is no precision"),
        ({"precision": "tight"}, "is no precision"),
        ({"supply": "search"}, "needs something to find"),
        ({"supply": ["1x", 3]}, "mix amounts and multiples"),
        ({"supply": ["-1x"]}, "multiples such as"),
        ({"supply": ["1x", "1.1x"]}, "both come to 3 doses"),
        ({"target_mean": 1, "target_loss": 2}, "one target"),
        ({"target_mean": np.nan}, "no target"),
        ({"vary": {"resources.dose.supply": [1, 2]}}, "Did you mean `doses`"),
        ({"vary": {"resources.*.supply": [1, 2]}}, "no resource is named"),
        ({"target_mean": 1, "target_share": 0.95}, "a mean has none"),
        ({"target_mean": "10"}, "is no target. Give a number"),
        ({"target_loss": 10, "target_share": "95%"}, "is no target. Give a number"),
        (
            {"vary": {"sites.*.uses": [["doses"]], "sites.*.uses.0": ["doses"]}},
            "Give the whole list",
        ),
        ({"unit_cost": 0}, "no unit cost"),
        ({"unit_cost": {"dose": 1}}, "Did you mean `doses`"),
        ({"unit_cost": 1, "vary": {"resources.doses.supply": [{0: 1}]}}, "no single number"),
        ({"supply": "search", "unit_cost": 1, "vary": {"resources.doses.supply": [1]}}, "twice"),
    ],
)
def test_a_bad_question_is_refused_before_anything_is_written(towns, tmp_path, options, message):
    with pytest.raises(num_ics.InputError, match=message):
        study(towns, tmp_path / "out", **{"runs": 2} | options)
    assert not (tmp_path / "out").exists()
