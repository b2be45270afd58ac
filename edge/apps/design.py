"""What `stillwell design` asks of an app, and the recorded data that it hands over."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from edge.site.dates import DateOrder
from edge.site.document import suggestion
from edge.site.errors import InputError
from edge.site.feed_file import read_feed
from edge.site.series import Series
from edge.site.tables import header_key
from edge.site.units import conversion

_HEADING = re.compile(r"(.*?)\s*(?:[\[(](.*)[\])])?\s*", re.DOTALL)
# A feed's headings come in lower case, and the case of a unit matters.
_UNITS = {unit.lower(): unit for unit in ("g/L", "mg/L", "L/h", "L/min", "mL/min", "mL/h")}


class Design(NamedTuple):
    settings: dict[str, dict[str, object]]
    """Tables for the site file, under the app's own: numbers, text and lists of them."""
    findings: dict[str, float | str]
    """The checks that were made, by a short phrase."""


class Record:
    """A table of values over time. A heading may carry its unit, as in "flow [kg/h]"."""

    def __init__(self, path: Path, zone: str, dates: DateOrder | None, tag_units: Mapping[str, str]) -> None:
        self.path, self._tag_units = path, tag_units
        self._series: Series = read_feed(path, zone, dates)
        self.times = self._series.times

    def column(self, name: str, unit: str) -> NDArray[np.float64]:
        """Values in `unit`. A heading with no unit is taken to be in its tag's, or else in `unit`."""
        if (values := self.optional_column(name, unit)) is None:
            raise InputError(f'{self.path}: has no column "{name}"; {suggestion(name, self._series.columns)}')
        return values

    def optional_column(self, name: str, unit: str) -> NDArray[np.float64] | None:
        for heading, values in self._series.columns.items():
            parts = _HEADING.fullmatch(heading)
            if parts and header_key(parts[1]) == header_key(name):
                given = _UNITS.get(parts[2], parts[2]) or self._tag_units.get(name, unit)
                try:
                    factor, offset = vars(conversion(given, unit)).values()
                except ValueError as error:
                    raise InputError(f'{self.path}: column "{heading}": {error}') from error
                return np.asarray(values * factor + offset)
        return None


@runtime_checkable
class Designable(Protocol):
    """An `AppConfig` with an observer to design has this method."""

    def design(self, record: Record | None) -> Design:
        """Raises InputError for unusable data, and NoObserverError where no observer exists."""
