"""Small results from the real engine, on a hazard whose loss is known in closed form."""

import base64
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest

import num_ics

QUIET = {"backend": "local", "progress": False}
NAMES = [
    '<script>alert("x")</script>',
    r"$\nope{$ & $y$",
    "_hidden",
    "東京の火事",
    "=1+1",
    "007",
    "a long name " * 15 + "east",
    "{{ 7 * 7 }}",
]


class Leak(num_ics.Simulation):
    """Loses `size / (1 + award)` in each step, times the luck of the run."""

    stochastic = False

    def __init__(self, size):
        self.size = size

    def start(self, key):
        return {"luck": np.array(np.random.default_rng(key).uniform(0.5, 1.5))}

    def step(self, state, award, key):
        return num_ics.Step(state, float(self.size * state["luck"] / (1 + award.sum())), award)

    def need(self, state):
        return 1.0

    def orders(self, state, award, key):
        return {"actions": [{"valve": "007", "x": 512345.625}], "notes": ["<i>mind</i> the gap"]}

    def picture(self, state):
        legend = (("dry $", "#eeeeee"), ("_wet", "not a colour"))
        return num_ics.Picture("<u>Floor</u>", np.eye(4), legend, marks=np.array([1]))


def _leaks(names=("a", "b", "c"), size=10, **keys):
    sites = [
        {"name": name, "uses": "pumps", "model": Leak(size * n * n)}
        for n, name in enumerate(names, 1)
    ]
    resources = {"pumps": {"supply": 6, "whole": True}}
    clock = {"steps": 5, "period": 2, "horizon": 2}
    return num_ics.Scenario(**clock | {"resources": resources, "sites": sites} | keys)


@pytest.fixture(scope="session")
def leaks():
    return _leaks


@pytest.fixture(scope="session")
def names():
    return NAMES


@pytest.fixture(scope="session")
def run():
    return num_ics.run(_leaks(), **QUIET)


@pytest.fixture(scope="session")
def plan():
    return num_ics.plan(_leaks(NAMES), **QUIET)


@pytest.fixture(scope="session")
def crowd():
    resources = {"pumps": {"supply": 300, "whole": True}}
    scenario = _leaks([f"site {n}" for n in range(200)], steps=4, resources=resources)
    return num_ics.run(scenario, **QUIET)


@pytest.fixture(scope="session")
def study():
    return num_ics.study(_leaks(), runs=4, supply=[0, 3, 6, 12, 24], **QUIET)


def _demands(resource, sites, **keys):
    """Sites that want so many doses in each step. Each is a list, or its keys with `demand`."""
    entries = []
    for name, site in sites.items():
        own = dict(site) if isinstance(site, dict) else {"demand": site}
        model = {"kind": "demand", "demand": own.pop("demand"), "beyond": "zero"}
        entries.append({"name": name, "uses": "doses", "model": model} | own)
    clock = {"steps": 6, "period": 2, "horizon": 6}
    return clock | {"resources": {"doses": resource}, "sites": entries} | keys


@pytest.fixture(scope="session")
def demands():
    return _demands


@pytest.fixture(scope="session")
def waves():
    """The 100 doses first cover the 60 that count threefold, and the other 40 go early."""
    sites = {
        "early": [30, 30, 0, 0, 0, 0],
        "late": {"demand": [0, 0, 0, 0, 30, 30], "weight": 3, "lead_time": 2},
    }
    return _demands({"deliveries": {0: 100}}, sites, start_date="2021-01-04", step_length="1 day")


@pytest.fixture(scope="session")
def stocked(waves):
    return num_ics.run(waves, **QUIET)


class Page(HTMLParser):
    """A report as a parser sees it: its tags, its text, its rows and the text in its charts."""

    def __init__(self, source):
        super().__init__()
        self.source, self.tags, self.texts, self.rows, self.charts = source, [], [], [], []
        self._in = None
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        self._in = tag
        if tag == "tr":
            self.rows.append([])
        if tag == "img":
            svg = ElementTree.fromstring(base64.b64decode(dict(attributes)["src"].split(",")[1]))
            self.charts.append([text.text for text in svg.findall(".//{*}text")])

    def handle_data(self, data):
        if data.strip() and self._in not in ("style", "title"):
            self.texts.append(data.strip())
            if self._in in ("td", "th"):
                self.rows[-1].append(data.strip())


@pytest.fixture
def page_of(tmp_path):
    def write(result):
        num_ics.write_report(result, tmp_path / "report.html")
        return Page((tmp_path / "report.html").read_text(encoding="utf-8"))

    return write
