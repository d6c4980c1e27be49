"""Sites on maps count their loss in cells, which are one currency only if they are of one size."""

from collections.abc import Iterable

from sites.agent import SiteAgent
from sites.warnings import warn

_ALIKE = 1.05  # sides within this ratio, as two projections may make them


def check_cell_sizes(agents: Iterable[SiteAgent]) -> None:
    """Warn if two sites put the same value on cells of unlike size."""
    first: dict[float, tuple[str, float]] = {}  # by a cell's value: a site, and its cells' side
    for agent in agents:
        size, cost = (getattr(agent.simulation, key, None) for key in ("cell_size", "cell_cost"))
        if size and cost:
            other, side = first.setdefault(cost * agent.weight, (agent.name, size))
            if max(size, side) > _ALIKE * min(size, side):
                warn(
                    f'The cells of "{other}" are {side:g} m wide and those of "{agent.name}" '
                    f"{size:g} m, but the loss of either counts the same. To count hectares, give "
                    f"the sites a `weight` of {side**2 / 1e4:g} and {size**2 / 1e4:g}."
                )
                return
