from functools import partial

import pytest

import num_ics
from num_ics.report.findings import cautions, findings
from num_ics.report.wording import number

study = partial(num_ics.study, backend="local", progress=False)


def answers(result):
    return " ".join(answer for _, answer in findings(result))


@pytest.mark.parametrize(
    ("value", "text"),
    [(0.0, "0"), (-0.0, "0"), (12.345, "12.3"), (999.6, "1,000"), (2e-7, "2e-07")],
)
def test_numbers_are_brief(value, text):
    assert number(value) == text


def test_where_the_loss_levels_off(leaks):
    # 60 / (1 + y) falls by 57 from 0 to 19, and by 54 already at 9.
    text = answers(study(leaks(60, steps=1), runs=2, supply=[0, 4, 9, 19], compare="equal"))
    assert "9 gives at least 90% of what 19 would save over 0" in text
    assert "still falling at 1" in answers(study(leaks(60), runs=2, supply=[0, 1], compare="equal"))


def test_a_target_that_only_the_market_meets(leaks):
    result = study(
        leaks(60, 1, steps=1), runs=2, supply=[2, 4], compare=["market", "equal"], target_loss=15
    )
    assert "4 with “market”; no level tried is enough with “equal”" in answers(result)
    assert "Yes. It loses less in 2 of 2 cases" in answers(result)
    assert "(exactly) at supply 2, which is 31% less." in answers(result)  # 21 against 30.5


def test_each_allocators_best_supply_has_its_own_sentence(leaks):
    # An equal split of 4 loses 60 / 3 + 3 / 3, and the pumps cost 4.
    options = {"supply": [2, 4], "compare": ["market", "equal"], "unit_cost": 1}
    text = answers(study(leaks(60, 3, steps=1), runs=2, **options))
    assert "With “equal”, the best is 4 pumps, at 25 in all." in text


def test_no_claim_is_made_without_evidence(leaks):
    assert "One run cannot tell." in answers(
        study(leaks(60, 1, noise=0.1), runs=1, compare=["market", "equal"])
    )
    assert (
        answers(study(leaks(5, 5), runs=2, compare=["market", "equal"]))
        == "No: they lose the same."
    )


def test_one_run_is_enough_where_nothing_is_left_to_chance(leaks):
    asked = {"supply": [2, 4], "compare": ["market", "equal"], "target_loss": 15}
    one, two = (study(leaks(60, 1, steps=1), runs=runs, **asked) for runs in (1, 2))
    assert "Yes. It loses less in 2 of 2 cases" in answers(one)
    assert answers(one) == answers(two)
    for name in ("differences", "site_differences", "unit_values"):
        assert one.tables[name].equals(two.tables[name])


def test_supplies_that_change_over_time_can_be_compared(leaks):
    vary = {"resources.pumps.supply": [1, 2, {0: 1, 2: 5}]}
    result = study(leaks(6), runs=2, compare="equal", vary=vary)
    assert result.summary["loss_mean"].tolist() == pytest.approx([18, 12, 10])
    assert answers(result).startswith("18 (")


def test_a_runs_cautions_come_once(leaks):
    lumpy = {"kind": "table", "amounts": [0, 1, 2], "utility": [0, 0, 50]}
    run = num_ics.run(leaks(6, {"size": 0, "model": lumpy}), backend="local")
    (caution,) = cautions(run)
    assert caution.startswith("At b, the benefit is uneven")
    assert caution.endswith("That was so in 3 of 3 periods.")
