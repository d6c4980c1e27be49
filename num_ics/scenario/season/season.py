"""The sites of each run: stated ones with their draws made, and the incidents that arise.

A draw's key holds the seed, the run, and the site and path or the `shared` name. So no allocator,
supply or other draw changes it.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

from pydantic import ValidationError

from coordinator.errors import InputError, at
from num_ics.scenario.agents import agent_of, context
from num_ics.scenario.messages import Location, explain, key_of
from num_ics.scenario.schema import Scenario
from num_ics.scenario.season import files
from num_ics.scenario.season.arising import Arises, arrivals, end_of, rates_of
from num_ics.scenario.season.distributions import EDGE, Choice, Place
from num_ics.scenario.season.places import place_on
from num_ics.scenario.season.sharing import sharing
from num_ics.scenario.season.uncertain import Cells, Input, Pick, Quantiles, Uncertain, shown
from num_ics.scenario.site import DRAWN_KEYS, Site
from sites.agent import SiteAgent
from sites.files.kept import Kept
from sites.keys import derive
from sites.warnings import holding_back, noting

_SiteQuantiles = Callable[[str, Input], float]  # of an input under one of a site's keys

_LASTS = ("arises", "lasts")  # which each incident draws for itself, unlike the rest of `arises`


class Drawn(NamedTuple):
    """A row of the table `draws`."""

    run: int
    step: int
    site: str
    template: str
    key: str
    input: str
    quantile: float | None
    value: float
    text: str


@dataclass
class RunSites:
    """The sites of one run. The scenario's own come first, and then the incidents as they arise."""

    sites: list[Site]
    agents: list[SiteAgent]
    origins: list[int]  # each one's place among the scenario's own
    draws: list[Drawn] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class Season:
    """Makes each run's sites. Those with nothing to draw are built once, and maps are read once."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._kept = scenario, Kept()
        self._last: tuple[int, RunSites] | None = None  # as the cases of a study take a run in turn
        self._is_checked = False

    def __getstate__(self) -> dict[str, Any]:
        return {"scenario": self._scenario, "contents": files.contents_of(self._reread())}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Season.__init__(self, state["scenario"])
        mixing, varying = files.restored(self._reread(), state["contents"])
        sites = [varying.get(index, site) for index, site in enumerate(self._scenario.sites)]
        self._scenario = self._scenario.model_copy(update={"sites": sites, "mixing": mixing})

    @property
    def mixing(self) -> Any:
        """The scenario's `mixing`, with any file where this node has it."""
        return self._scenario.mixing

    def central(self, site: Site) -> SiteAgent:
        """The site with every draw at its median. For a template, it is the earliest incident."""
        with self._kept.reading():
            drawn, _ = self._drawn(site, lambda key, name: 0.5)
            if drawn.arises:
                self._check_rates(site)
                rates = rates_of(drawn.arises, context(self._scenario, site))
                drawn = self._opening(drawn, max(int((rates > 0).argmax()), site.start))
            return agent_of(self._scenario, drawn)

    def check_extremes(self, warnings: list[str]) -> None:
        """Build each site at each extreme of each draw, as some faults show only then."""
        if self._is_checked:
            return
        with self._kept.reading():
            for site in filter(lambda site: site.varies, self._scenario.sites):
                with at(f'site "{site.name}"'), noting(warnings, f'site "{site.name}"'):
                    self._check_extremes(site)
        self._is_checked = True

    def sites_of(self, run: int, agents: Sequence[SiteAgent]) -> RunSites:
        """The sites of a run. Of the scenario's own `agents`, those with nothing drawn are kept."""
        if self._last is None or self._last[0] != run:
            self._last = None  # so that two runs' maps are never held at once
            made = RunSites(list(self._scenario.sites), list(agents), list(range(len(agents))))
            with self._kept.reading(), holding_back(made.warnings):
                self._fill(made, run)
            self._last = run, made
        return self._last[1]

    def _fill(self, made: RunSites, run: int) -> None:
        incidents = []
        for index, site in enumerate(self._scenario.sites):
            if not site.varies:
                continue
            with at(f'site "{site.name}"'), noting(made.warnings, f'site "{site.name}"'):
                quantiles = partial(self._quantile, run, site, site.name)
                drawn, picks = self._drawn(site, quantiles, placed=site.arises is None)
                made.sites[index] = drawn
                if drawn.arises is None:
                    made.agents[index] = self._built(drawn, picks)
                    made.draws += _rows(run, drawn.start, site.name, "", picks)
                    continue
                made.draws += _rows(run, 0, site.name, "", list(filter(_is_of_season, picks)))
                found = self._incidents(run, site, drawn.arises)
                incidents += [(*incident, index) for incident in found]
        for site, agent, rows, index in sorted(incidents, key=lambda each: each[0].start):
            made.sites.append(site)
            made.agents.append(agent)
            made.origins.append(index)
            made.draws += rows

    def _incidents(
        self, run: int, template: Site, arises: Arises
    ) -> Iterator[tuple[Site, SiteAgent, list[Drawn]]]:
        rates = rates_of(arises, context(self._scenario, template))
        key, expected = derive(self._scenario.seed, run, template.name, "arises"), rates.cumsum()
        earlier = None
        for step, number in islice(arrivals(rates, key), arises.most):
            name = f"{template.name}@{step}" + f"#{number}" * (number > 1)
            drawn, picks = self._drawn(template, partial(self._quantile, run, template, name))
            site = self._opening(drawn, step)
            agent = earlier = sharing(self._built(site, picks, name), earlier)
            picks = [p for p in picks if p.path[0] != "arises" or p.path[:2] == _LASTS]
            quantile = float((expected[step] - rates[step] / 2) / expected[-1])
            start = "start", f"{template.name}.start", quantile, float(step), ""
            rows = [Drawn(run, step, name, template.name, *start)]
            rows += _rows(run, step, name, template.name, picks)
            yield site.model_copy(update={"name": name, "arises": None}), agent, rows

    def _opening(self, template: Site, step: int) -> Site:
        """The incident that opens at this step. To be built, it keeps the template's other keys."""
        assert template.arises
        end = end_of(template.arises, step, context(self._scenario, template))
        return template.model_copy(update={"start": step, "end": end})

    def _quantile(self, run: int, stated: Site, name: str, key: str, source: Input) -> float:
        if isinstance(source, str):
            parts = ["shared", source]
        else:
            is_of_season = key == "arises" and (key, *source[:1]) != _LASTS
            parts = ["draw", stated.name if is_of_season else name, key, *map(str, source)]
        return EDGE + (1 - 2 * EDGE) * derive(self._scenario.seed, run, *parts) / 2**63

    def _drawn(
        self, site: Site, quantiles: _SiteQuantiles, *, placed: bool = True
    ) -> tuple[Site, list[Pick]]:
        """The site with a value for each draw, and what each draw gave.

        A template has no place of its own. With `placed` false, only a shared place is drawn.
        """
        values, picks = {}, []
        for key in DRAWN_KEYS:
            if isinstance(getattr(site, key), Uncertain):
                values[key], found = self._settings(site, key, partial(quantiles, key), placed)
                picks += found
        return site.model_copy(update=values), picks

    def _settings(
        self, site: Site, key: str, quantiles: Quantiles, placed: bool = True
    ) -> tuple[Any, list[Pick]]:
        keys: Uncertain = getattr(site, key)

        def check(values: Any, picks: list[Pick]) -> tuple[Any, list[Pick]]:
            picks = [pick._replace(path=(key, *pick.path)) for pick in picks]
            try:
                return keys.check(values), picks
            except ValidationError as error:
                problem = f"{explain(error, values)}{_values_drawn(picks)}"
                raise InputError(f"key `{key}`, {problem}") from None

        def placer(draw: Place, quantile: float, path: Location) -> Cells:
            with at(f"key `{key_of((key, *path))}`"):
                return place_on(settings, context(self._scenario, site), draw, quantile)

        try:
            settings, picks = check(*keys.at(quantiles))
            places = [pick.draw for pick in picks if isinstance(pick.draw, Place)]
            if any(placed or place.shared for place in places):  # whose map is known only now
                return check(*keys.at(quantiles, placer))
        except ValidationError as error:  # of a draw whose own keys are drawn
            raise InputError(f"key `{key}`, {explain(error, keys)}") from None
        return settings, picks

    def _built(self, site: Site, picks: list[Pick], name: str | None = None) -> SiteAgent:
        try:
            return agent_of(self._scenario, site, name)
        except InputError as error:
            opening = f" It arises at step {site.start}." if name else ""
            raise InputError(f"{error}{opening}{_values_drawn(picks)}") from None

    def _check_rates(self, template: Site) -> None:
        """Refuse `arises` if it cannot be used at its medians, or at any extreme of its draws."""
        keys, place = template.arises, context(self._scenario, template)
        extremes = keys.probes(together=True) if isinstance(keys, Uncertain) else ()
        for probe in [dict[Input, float](), *extremes]:
            arises: Any = keys
            if isinstance(keys, Uncertain):
                arises, _ = self._settings(template, "arises", _at(probe))
            rates_of(arises, place)
            end_of(arises, template.start, place)

    def _check_extremes(self, site: Site) -> None:
        # A template is also tried with nothing moved, since the step at which it opens varies.
        probes: list[tuple[str, dict[Input, float]]] = [("", {})] if site.arises else []
        for key in DRAWN_KEYS:
            if isinstance(keys := getattr(site, key), Uncertain):
                probes += [(key, probe) for probe in keys.probes()]
        for key, probe in probes:
            drawn, picks = self._drawn(site, partial(_probed, key, probe))
            if drawn.arises is None:
                self._built(drawn, picks)
                continue
            steps = rates_of(drawn.arises, context(self._scenario, site)).nonzero()[0].tolist()
            latest, earliest = steps[-1:], [] if probe else steps[:1]
            for step in {*latest, *earliest}:
                self._built(self._opening(drawn, step), picks, site.name)

    def _reread(self) -> tuple[Any, dict[int, Site]]:
        """The settings whose files a run may read."""
        sites = enumerate(self._scenario.sites)
        reread = {index: site for index, site in sites if site.varies or site.observed}
        return self._scenario.mixing, reread


def _at(probe: dict[Input, float]) -> Quantiles:
    return lambda source: probe.get(source, 0.5)


def _probed(probed: str, probe: dict[Input, float], key: str, source: Input) -> float:
    return probe.get(source, 0.5) if key == probed or isinstance(source, str) else 0.5


def _is_of_season(pick: Pick) -> bool:
    """Whether a template's draw holds for all its incidents."""
    return bool(pick.draw.shared) or (pick.path[0] == "arises" and pick.path[:2] != _LASTS)


def _values_drawn(picks: list[Pick]) -> str:
    values = [f"`{key_of(pick.path)}` = {shown(pick.value)}" for pick in picks[:8]]
    return f" It can draw {', '.join(values)}." if values else ""


def _rows(run: int, step: int, site: str, template: str, picks: list[Pick]) -> list[Drawn]:
    """The rows of the table `draws`. A place has two, for its row and its column."""
    rows = []
    for pick in picks:
        key = key_of(pick.path)
        name = pick.draw.shared or f"{template or site}.{key}"
        row = Drawn(run, step, site, template, key, name, pick.quantile, float(pick.number), "")
        if isinstance(pick.draw, Place):
            cell = pick.value[0] if isinstance(pick.value[0], list) else pick.value
            row = row._replace(quantile=None)
            for axis, value in zip((".row", ".column"), cell, strict=True):
                rows.append(row._replace(key=key + axis, input=name + axis, value=float(value)))
        else:
            is_text = isinstance(pick.draw, Choice) and pick.value is not pick.number
            rows.append(row._replace(text=shown(pick.value)) if is_text else row)
    return rows
