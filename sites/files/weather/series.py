"""Weather over time, in the same units whatever its source."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Literal, NamedTuple

import numpy as np

from coordinator.arrays import Floats
from coordinator.errors import InputError

WindHeight = Literal["10 m", "20 ft", "midflame"]

_SECOND = 1 / 3600


class Window(NamedTuple):
    """When a site needs weather, in hours from step 0."""

    opens: float
    closes: float  # the weather must last until then
    reach: float  # and look-ahead uses it until then, if it goes so far


@dataclass(frozen=True)
class Weather:
    """Rows of weather, each of which holds until the next."""

    name: str  # for messages
    hours: Floats  # (rows + 1,): each row's start from step 0, then the last one's end
    values: dict[str, Floats]  # (rows,) for each quantity that is known, in the units of `LIMITS`
    wind_height: WindHeight
    origin: datetime | None  # the date of step 0, if it is known

    def __len__(self) -> int:
        return len(self.hours) - 1

    def covering(self, window: Window) -> slice:
        """The rows within this window. It is an error if they begin too late or end too soon."""
        opens, closes, reach = window
        begins, ends = self.hours[[0, -1]].tolist()
        if begins > opens + _SECOND:
            raise InputError(
                f"{self.name} begins at {self._label(begins)}, and the fire needs weather from "
                f"{self._label(opens)}. Add earlier rows, or start later."
            )
        if ends < closes - _SECOND or ends <= opens:
            raise InputError(
                f"{self.name} ends too soon: its last row holds until {self._label(ends)}, and the "
                f"fire needs weather until {self._label(max(opens, closes))}. Add rows, or "
                + ("check `start_date`." if ends <= opens else "lower `steps`.")
            )
        first = max(int(np.searchsorted(self.hours, opens, side="right")) - 1, 0)
        return slice(first, max(int(np.searchsorted(self.hours[:-1], reach)), first + 1))

    def hourly(self, most: int) -> "Weather":
        """The same weather, with a row for each of a long row's first `most` hours."""
        counts = np.ceil(np.diff(self.hours) - _SECOND).clip(1, most).astype(int)
        rows = np.repeat(np.arange(len(self)), counts)
        starts = self.hours[rows] + np.concatenate([np.arange(count) for count in counts])
        values = {name: column[rows] for name, column in self.values.items()}
        return replace(self, hours=np.append(starts, self.hours[-1]), values=values)

    def _label(self, hours: float) -> str:
        if self.origin is None:
            return f"hour {hours:g}"
        return f"{self.origin + timedelta(hours=hours):%Y-%m-%d %H:%M} (hour {hours:g})"
