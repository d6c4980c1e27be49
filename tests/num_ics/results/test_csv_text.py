import numpy as np
import pandas as pd

from num_ics.results import csv_text


def test_equals_pandas_with_every_digit(monkeypatch):
    monkeypatch.setattr(csv_text, "_BLOCK", 700)
    random = np.random.default_rng(0)
    edges = [0.0, -0.0, np.nan, np.inf, 1e-4, 9.9e-5, 1e15, 1e16, 100.0, 5e-324]
    numbers = np.append(random.normal(size=1990) * 10.0 ** random.integers(-20, 20, 1990), edges)
    frame = pd.DataFrame(
        {
            "a, b": numbers,
            "whole": np.round(numbers),
            "count": pd.array([1, None] * 1000, dtype="Int64"),
            "flag": numbers > 0,
            "name": random.choice(np.array(['say "x"', "a,b", "two\nlines", "", "é", None]), 2000),
            "mixed": [True, 1, 1.0, None] * 500,
        }
    )
    expected = frame.to_csv(
        index=False,
        lineterminator="\n",
        float_format=lambda value: repr(float(value) + 0.0).removesuffix(".0"),
    )
    assert "".join(csv_text.csv_blocks(frame, header=True)) == expected
