"""Sites on maps count their loss in cells, which are one currency only if they are of one size."""

import logging
from collections.abc import Iterable

from sites.command import Command

logger = logging.getLogger(__name__)

_ALIKE = 1.05  # sides within this ratio, as two projections may make them


def check_cell_sizes(commands: Iterable[Command]) -> None:
    """Warn if two sites put the same value on cells of unlike size."""
    first: dict[float, tuple[str, float]] = {}  # by a cell's value: a site, and its cells' side
    for command in commands:
        size, cost = (getattr(command.simulation, key, None) for key in ("cell_size", "cell_cost"))
        if size and cost:
            other, side = first.setdefault(cost * command.weight, (command.name, size))
            if max(size, side) > _ALIKE * min(size, side):
                logger.warning(
                    f'The cells of "{other}" are {side:g} m wide and those of "{command.name}" '
                    f"{size:g} m, but the loss of either counts the same. To count hectares, give "
                    f"the sites a `weight` of {side**2 / 1e4:g} and {size**2 / 1e4:g}."
                )
                return
