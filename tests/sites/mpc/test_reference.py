"""Known values on the landscape of Somers and Manchester."""

import pytest

from num_ics import mpc


@pytest.fixture(scope="module")
def ground(reference_data):
    vegetation, cost, likelihood = (
        reference_data / f"somers/{name}.csv" for name in ("Vegetation", "Cost2", "Likelihood")
    )
    return mpc.landscape(vegetation, cost=cost, wind_speed=4, wind_from=45), likelihood


def test_the_process_and_the_papers_k(ground):
    process, _ = ground
    controller = mpc.Controller(process, alpha=0.9)
    found = controller.assumptions()
    assert process.edges == 6798
    assert found.spectral_radius == pytest.approx(1.104579, abs=1e-6)
    assert found.stabilising_effort == pytest.approx(8355.49, abs=0.01)
    assert controller.k_estimate(10) == 836


@pytest.mark.parametrize(
    ("objective", "stages", "budget", "bound", "marginal"),
    [
        ("total", 1, 0, 259.8226, None),
        ("total", 1, 5, 195.6025, 7.944),
        ("total", 1, 10, 166.5621, 4.279),
        ("total", 1, 20, 138.7361, 1.819),
        ("total", 1, 40, 115.5669, 0.781),
        ("total", 4, 10, 115.9095, None),
        ("total", 10, 10, 91.0995, None),
        ("max", 1, 10, 1.4048, None),
    ],
)
def test_the_risk_bounds(objective, stages, budget, bound, marginal, ground):
    process, likelihood = ground
    controller = mpc.Controller(process, alpha=0.9, stages=stages, objective=objective, epsilon=0)
    plan = controller.plan(likelihood, budget)
    assert plan.status == "optimal"
    assert plan.risk_bound == pytest.approx(bound, abs=2e-4)
    assert marginal is None or plan.marginal == pytest.approx(marginal, abs=6e-4)
