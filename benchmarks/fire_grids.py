"""What look-ahead saves and loses by playing the futures of a very large fire on a coarser grid."""

import runpy
import time
from datetime import timedelta
from pathlib import Path

import numpy as np

from sites.hazards.fireline.settings import Fireline
from sites.hazards.registry import build
from sites.settings import SiteContext, SolverSettings

MAKE = runpy.run_path(str(Path(__file__).parents[1] / "examples/make_fire_season.py"))
CONTEXT = SiteContext(0, steps=24, horizon=24, step_length=timedelta(hours=1))
CREWS, KEYS = np.array([[0], [1], [2], [4], [8.0]]), np.arange(32)


def fire(seed):
    """A 200 m fire in grass or shrubs, on terrain like the example's but in cells of 6 m."""
    rng = np.random.default_rng(seed)
    fuels, heights, value = MAKE["terrain"](rng, (120, 120))
    start = 10 * (rng.choice(np.argwhere(np.isin(fuels[40:80, 40:80], (102, 122)))) + 40)
    layers = {"vegetation": fuels, "cost": value}
    layers = {key: layer.repeat(10, 0).repeat(10, 1) for key, layer in layers.items()}
    layers["elevation"] = MAKE["ndimage"].zoom(heights, 10, order=1)
    disc = np.hypot(*(np.indices((1200, 1200)) - start[:, None, None])) < 16
    weather = MAKE["weather"](rng, 24)
    return Fireline(
        **layers,
        fuels="scott-burgan",
        cell_size=6,
        weather=weather,
        outbreak=disc * (layers["vegetation"] > 100),
    )


def looked_ahead(model):
    site = build(model, SolverSettings(kind="simulate"), CONTEXT)
    state = site.start(0)
    site.forecast(state, CREWS, KEYS, 1, 1.0)  # compiles
    start = time.process_time()
    losses = site.forecast(state, CREWS, KEYS, CONTEXT.horizon, 1.0).mean(axis=1)
    return losses.round(), time.process_time() - start


if __name__ == "__main__":
    print(f"Mean loss with {CREWS[:, 0].astype(int).tolist()} crews, in {len(KEYS)} futures")
    for seed in range(5):
        exact, slow = looked_ahead(model := fire(seed))
        rough, quick = looked_ahead(model.model_copy(update={"coarsen": True}))
        error = np.abs(rough - exact).max() / exact[0]
        print(f"  {rough} against {exact} on the fine grid alone")
        print(
            f"    off by at most {error:.1%} of the free fire's; {quick:.1f} s against {slow:.1f} s"
        )
