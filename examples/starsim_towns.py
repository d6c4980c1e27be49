"""Two Starsim simulations and a built-in town share a vaccine.

It needs `pip install "num-ics[starsim]"`. Run it with `python examples/starsim_towns.py`, and add
`--quick` for a rough answer in seconds.
"""

import sys

import numpy as np
import starsim as ss

import num_ics

QUICK = "--quick" in sys.argv
EFFICACY = 0.9


def fatality(module, sim, uids):
    return np.where(sim.people.age[uids] >= 50, 0.2, 0.01)


def simulation(people, cases, contacts):
    """An ordinary Starsim model, which knows nothing of the market."""
    disease = ss.SEIR(
        beta=ss.perday(0.06),
        init_prev=cases / people,
        dur_exp=ss.lognorm_ex(mean=ss.days(3), std=ss.days(1)),
        dur_inf=ss.lognorm_ex(mean=ss.days(6), std=ss.days(2)),
        p_death=ss.bernoulli(p=fatality),
    )
    return ss.Sim(
        people=ss.People(people, extra_states=ss.BoolState("vaccinated")),
        diseases=disease,
        networks=ss.RandomNet(n_contacts=contacts),
        start="2027-01-04",
        dur=ss.days(60),
        dt=ss.days(1),
    )


def vaccinate_oldest(sim, doses):
    """The town's own rule. It returns the doses that it used."""
    disease = sim.diseases.seir
    waiting = (disease.susceptible & ~sim.people.vaccinated).uids
    chosen = waiting[np.argsort(-sim.people.age[waiting])[:doses]]
    sim.people.vaccinated[chosen] = True
    disease.rel_sus[chosen] *= 1 - EFFICACY
    return len(chosen)


def town(name, **parameters):
    model = num_ics.StarsimSite(
        simulation(**parameters),
        act=vaccinate_oldest,
        loss=lambda sim: sim.results.new_deaths.sum(),
        need=lambda sim: sim.diseases.seir.infected.count(),
        pending=lambda sim: sim.diseases.seir.ti_dead.notnan.count(),  # the living who will die
    )
    return {"name": name, "uses": "doses", "model": model}


village = {"kind": "epidemic", "population": {"0-49": 250, "50+": 50}, "infected": 6}
village |= {"fatality": {"0-49": 0.01, "50+": 0.2}, "efficacy": EFFICACY}

scenario = num_ics.Scenario(
    steps=7 if QUICK else 28,
    period=7,
    horizon=7 if QUICK else 21,
    resources={"doses": {"supply": 20, "whole": True}},
    # A Starsim rollout is slow, so try few amounts, with few rollouts each.
    sampling={"amounts": 3 if QUICK else 5, "rollouts": 2 if QUICK else 8, "refinements": 0},
    sites=[
        town("port", people=2000, cases=40, contacts=8),
        town("uplands", people=1000, cases=5, contacts=4),
        {"name": "village", "uses": "doses", "model": village},
    ],
)

if __name__ == "__main__":
    result = num_ics.run(scenario, backend="local")
    print(result.allocations.pivot(index="step", columns="site", values="amount"))
    print(f"{result.loss:.0f} deaths")
