import numpy as np
import pytest
from scipy.stats import ttest_rel

from sites.learning.evaluation import compare


def test_the_table_agrees_with_a_paired_t_test():
    rng = np.random.default_rng(1)
    ppo = rng.gamma(2, 10, (2, 123))
    rule = ppo + rng.normal(1, 2, ppo.shape)
    heard = []
    table = compare(
        lambda runs: {"ppo": ppo[:, runs], "rule": rule[:, runs]},
        [1, 3],
        123,
        lambda *report: heard.append(report[1:]),
    )
    row = table.set_index(["solver", "amount"]).loc["rule", 3]
    low, high = ttest_rel(rule[1], ppo[1]).confidence_interval()
    assert row.tolist()[:3] == pytest.approx([123, rule[1].mean(), (low + high) / 2])
    # These differences lean a little to the left, so the interval reaches a little further there.
    assert row["difference_high"] == pytest.approx(high)
    assert 0 < low - row["difference_low"] < 0.01 * (high - low)
    assert not table.query("solver == 'ppo'").filter(like="difference").any(axis=None)
    assert len(table) == 4
    assert heard[-1] == (123, 123)
