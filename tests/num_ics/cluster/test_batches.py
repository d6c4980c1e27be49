"""Batches of calls, with a stand-in for Ray whose actors answer at once."""

from collections import Counter
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from ray.exceptions import RayActorError

from num_ics.cluster import batches
from num_ics.cluster.actors import SiteActor
from num_ics.cluster.slots import ActorSlot, Call
from num_ics.engine.failures import Failure


class Death(BaseException):
    pass


class Future:
    def __init__(self, work):
        try:
            self.answers = work()
        except Death:
            self.answers = None

    def get(self):
        if self.answers is None:
            raise RayActorError
        return self.answers


class Ground:
    """Sites that answer with their number squared, after so many deaths and exceptions."""

    def __init__(self, deaths, errors):
        self.deaths, self.errors = Counter(deaths), Counter(errors)
        self.slot, self.sizes = ActorSlot("all", SiteActor), []
        self.restart(self.slot)

    def restart(self, slot):
        self.held = set()
        slot.actor = SimpleNamespace(call=SimpleNamespace(remote=self.remote))

    def remote(self, method, batch):
        self.sizes.append(len(batch))
        return Future(lambda: SiteActor.work_through(self, batch))

    def work(self, site, method, arguments):
        for faults, fault in ((self.deaths, Death), (self.errors, ValueError)):
            if faults[site]:
                faults[site] -= 1
                raise fault
        self.held.add(site)
        return site**2

    def answers(self, count, retries, deadline=None):
        ray = SimpleNamespace(wait=lambda futures, timeout: (futures[:1], []), get=Future.get)
        calls = {self.slot: [Call(site, "survey", ()) for site in range(count)]}
        found = []
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(batches, "ray", ray)
            for call, answer in batches.work_off(calls, self.restart, retries, deadline):
                found.append((call.site, None if isinstance(answer, Failure) else answer))
                if not isinstance(answer, Failure):
                    self.slot.kept[call] = None
        return found


faults = st.dictionaries(st.integers(0, 39), st.sampled_from([1, 2, 10**6]), max_size=4)


@given(faults, faults)
def test_only_a_site_that_always_fails_goes_unanswered(deaths, errors):
    errors = {site: count for site, count in errors.items() if site not in deaths}
    hopeless = {site for site, count in (deaths | errors).items() if count > 2}
    ground = Ground(deaths, errors)
    expected = [(site, None if site in hopeless else site**2) for site in range(40)]
    assert ground.answers(40, retries=2) == expected
    assert ground.held == set(range(40)) - hopeless


def test_quick_sites_share_calls_unless_each_has_a_deadline():
    together, singly = Ground({}, {}), Ground({}, {})
    assert together.answers(2000, 0) == singly.answers(2000, 0, deadline=60)
    assert len(together.sizes) < 20
    assert singly.sizes == [1] * 2000
