"""How often a study's intervals hold the truth, and what its search for the least supply costs.

Name any of `coverage`, `whole`, `stopping` and `search` to run only those parts.
"""

import sys
from itertools import product

import numpy as np
from scipy import stats

import num_ics
from num_ics.results.precision import Precision
from num_ics.results.storage import Trial
from sites.intervals import Intervals

QUIET = {"backend": "local", "progress": False}
RUNS, ESCAPE = 50, 100.0  # an escaped fire's mean loss; one that is held loses 1 on average
FIRES = [*product((0.12, 0.3), (0.5, 1.0, 1.5, 2.0)), (None, None)]  # chance and sigma, or normal


def fire_losses(rng, chance, sigma, shape):
    """With no crew, and with one. Half of the fires that would escape are held by it, and the
    others lose half as much. Normal losses have means 100 and 90, and a correlation of 0.8.
    """
    if chance is None:
        luck, more = rng.normal(size=(2, *shape))
        return 100 + 20 * luck, 90 + 16 * luck + 12 * more
    held, draw = rng.gamma(4, 0.25, shape), rng.random(shape)
    escaped = ESCAPE * rng.lognormal(-(sigma**2) / 2, sigma, shape)
    return held + (draw < chance) * escaped, held + (draw < chance / 2) * escaped / 2


def means(chance):
    return (100, 90) if chance is None else (1 + chance * ESCAPE, 1 + chance * ESCAPE / 4)


class Fire(num_ics.Simulation):
    def __init__(self, chance, sigma):
        self.chance, self.sigma = chance, sigma

    def start(self, key):
        return {}

    def need(self, state):
        return 1.0

    def step(self, state, award, key):
        losses = fire_losses(np.random.default_rng(key), self.chance, self.sigma, ())
        return num_ics.Step(state, float(losses[int(award[0])]), award)


def idle(situation):
    return {"fire": {"crews": 0}}


def fire_study(chance, sigma, studies, runs):
    """So many studies in one, each with a seed of its own."""
    site = {"name": "fire", "uses": "crews", "model": Fire(chance, sigma)}
    resources = {"crews": {"supply": 1, "whole": True}}
    scenario = {"steps": 1, "period": 1, "horizon": 1, "resources": resources, "sites": [site]}
    vary = {"seed": range(studies)}
    return num_ics.study(scenario, runs=runs, compare=[idle, "equal"], vary=vary, **QUIET)


def covered(study, chance):
    """The percentages for the mean, the paired difference and the ratio."""
    first, second = means(chance)
    checks = [
        (study.summary.query("allocator == 'idle'"), "loss", first),
        (study.differences, "difference", first - second),
        (study.differences.fillna({"ratio_high": np.inf}), "ratio", first / second),
    ]
    return [
        100 * ((rows[f"{stem}_low"] <= truth) & (truth <= rows[f"{stem}_high"])).mean()
        for rows, stem, truth in checks
    ]


def named(chance, sigma):
    return f"{'normal' if chance is None else f'{chance:.0%} escape, sigma {sigma:g}':22}"


def coverage(studies=1000):
    """Losses are drawn directly, and go through the tables of a study as its runs would."""
    print(f"Coverage in % of {studies} studies of {RUNS} runs (Student's t in brackets)")
    print(f"{'':22}{'mean':>14}{'difference':>14}{'ratio':>7}{'width over t':>14}")
    record = dict(fire_study(None, None, studies, 1).record) | {"runs": RUNS}
    for number, (chance, sigma) in enumerate(FIRES):
        first, second = fire_losses(np.random.default_rng(number), chance, sigma, (studies, RUNS))
        by_case = np.stack([first, second], axis=1).reshape(-1, RUNS)
        trials = {job: Trial({"fire": loss}, 0) for job, loss in np.ndenumerate(by_case)}
        study = num_ics.Study.of(trials, record)
        ours, (truth, other) = covered(study, chance), means(chance)
        of_mean = stats.ttest_1samp(first, truth, axis=1)
        of_difference = stats.ttest_1samp(first - second, truth - other, axis=1)
        student = [100 * (test.pvalue >= 0.05).mean() for test in (of_mean, of_difference)]
        rows, (low, high) = study.summary.iloc[::2], of_mean.confidence_interval()
        width = np.median((rows["loss_high"] - rows["loss_low"]) / (high - low))
        assert (rows["loss_low"] >= 0).all()
        assert (rows["loss_low"] < rows["loss_high"]).all()
        pairs = "".join(f"{a:7.1f} ({b:4.1f})" for a, b in zip(ours, student, strict=False))
        print(f"{named(chance, sigma)}{pairs}{ours[2]:7.1f}{width:14.1f}", flush=True)


def whole(studies=200):
    """The same from end to end, with every run simulated."""
    print(f"Coverage in % of {studies} simulated studies: mean, difference, ratio")
    for chance, sigma in [(0.12, 1.0)]:
        found = covered(fire_study(chance, sigma, studies, RUNS), chance)
        print(named(chance, sigma), *(f"{share:6.1f}" for share in found), flush=True)


def stopping(studies=400, most=5000):
    """The rule of `precision`, against stopping at the first interval that is narrow enough."""
    print(f"Coverage in % of {studies} studies that run to a precision, with at most {most} runs")
    print(f"{'':22}{'within':>7}{'mean':>7}{'runs':>7}{'at first':>10}{'difference':>12}")
    for number, (chance, sigma) in enumerate(FIRES):
        rng, (truth, other) = np.random.default_rng(100 + number), means(chance)
        for within in ("3%", 3) if chance is None else ("50%", round(truth / 2, 1)):
            precision, found = Precision.of(within), []
            for _ in range(studies):
                first, second = fire_losses(rng, chance, sigma, (most,))
                seen, looks = Intervals.among([first, second]), [*precision.looks(most, False)]
                held = (n for n in looks if precision.holds_for(seen, first[:n]))
                paired = (n for n in looks if precision.holds_for(seen, first[:n], second[:n]))
                at_each = (seen.mean(first[:n]) for n in looks)
                narrow = (each for each in at_each if precision.excess(each, each.mean) <= 1)
                runs, pairs = next(held, most), next(paired, most)
                ours, hasty = seen.mean(first[:runs]), next(narrow, seen.mean(first))
                difference = seen.difference(first[:pairs], second[:pairs])
                checks = (ours, truth), (hasty, truth), (difference, truth - other)
                found.append([runs, *(100 * (e.low <= value <= e.high) for e, value in checks)])
            runs, ours, hasty, paired = np.mean(found, axis=0)
            figures = f"{within:>7}{ours:7.1f}{runs:7.0f}{hasty:10.1f}{paired:12.1f}"
            print(named(chance, sigma) + figures, flush=True)


def season(rate, supply, seed):
    """In one step, a Poisson number N of floods each want a pump. The loss is (N − supply)⁺."""
    flood = {"name": "flood", "uses": "pumps", "arises": rate}
    flood["model"] = {"kind": "demand", "demand": [1]}
    resources = {"pumps": {"supply": supply, "whole": True}}
    clock = {"steps": 1, "period": 1, "horizon": 1, "seed": seed}
    return clock | {"resources": resources, "sites": [flood]}


def search(seeds=5, runs=200):
    """Each target lies halfway between what the answer and the level below it achieve."""
    print(f"The search, in {seeds} studies of {runs} runs. A full grid is 0 to twice the answer.")
    print("floods  start  target                answer  found             runs over the grid's")
    for rate, answer, start in ((4, 6, 1), (10, 12, 40)):
        counts, levels = np.arange(200), np.array([answer - 1, answer])
        shortfall = (counts - levels[:, None]).clip(0) @ stats.poisson.pmf(counts, rate)
        targets = {
            "mean loss": {"target_mean": shortfall.mean()},
            "chance of no loss": {
                "target_loss": 0,
                "target_share": stats.poisson.cdf(levels, rate).mean(),
            },
        }
        for name, target in targets.items():
            found, shares = [], []
            for seed in range(seeds):
                study = num_ics.study(
                    season(rate, start, seed),
                    runs=runs,
                    supply="search",
                    compare="need",
                    **target,
                    **QUIET,
                )
                found.append(int(study.to_dict()["least_supply"][0]["least_supply"]))
                shares.append(study.search_levels["runs"].sum() / (runs * (2 * answer + 1)))
            cost = f"{np.mean(shares):.2f}, at most {max(shares):.2f} (target 0.5)"
            print(f"{rate:6}{start:7}  {name:22}{answer:6}  {found!s:22}{cost}", flush=True)


if __name__ == "__main__":
    for part in (coverage, whole, stopping, search):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
