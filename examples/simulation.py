"""Simulate two fires and a town from a script, with no scenario file."""

import num_ics

fire = {"kind": "wildfire", "size": [20, 20], "ignite": 0.15, "crew_speed": 1}
town = {"kind": "epidemic", "population": {"adult": 70, "elderly": 30}, "infected": 4}

scenario = num_ics.Scenario(
    steps=20,
    period=5,
    horizon=20,
    resources={"crews": {"supply": 6, "whole": True}, "doses": {"supply": 2, "whole": True}},
    sites=[
        {"name": "ridge", "uses": "crews", "model": fire | {"wind_speed": 8, "wind_from": 270}},
        {"name": "gully", "uses": "crews", "model": fire, "start": 5},
        {"name": "town", "uses": "doses", "model": town, "weight": 50},
    ],
)

if __name__ == "__main__":
    run = num_ics.run(scenario, "results/simulation", backend="local", overwrite=True)
    print(run.allocations.pivot(index="step", columns="site", values="amount"))
    print(f"Loss: {run.loss:.0f}")
