"""The tags that drive an app's model, with short gaps in their readings bridged."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from edge.runtime.app import Snapshot, State


def good_scans(snapshot: Snapshot, tag: str, seconds: float) -> NDArray[np.float64]:
    """The tag's good readings in the last `seconds`."""
    scans = snapshot.scans.get(tag)
    if scans is None:
        value = snapshot.value(tag)
        return np.array([] if value is None else [value])
    return scans[np.isfinite(scans) & (snapshot.scan_offsets > -seconds)]


class HeldInputs:
    def __init__(self, tags: Iterable[str], bridge: float) -> None:
        self._bridge = bridge
        self.latest = dict.fromkeys(tags, math.nan)
        """The last good reading of each tag."""
        self._ages = dict.fromkeys(self.latest, 0.0)

    def means(self, snapshot: Snapshot) -> dict[str, float]:
        """Each tag's mean since the previous step, or its last good reading if there was none."""
        means = {}
        for tag in self.latest:
            good = good_scans(snapshot, tag, math.inf)
            if len(good):
                means[tag], self.latest[tag], self._ages[tag] = float(good.mean()), float(good[-1]), 0.0
            else:
                means[tag] = self.latest[tag]
                self._ages[tag] += snapshot.interval
        return means

    def lost(self) -> list[str]:
        """The tags that were never read, or not for longer than the bridge."""
        return [tag for tag, age in self._ages.items() if age > self._bridge or math.isnan(self.latest[tag])]

    def checkpoint(self) -> State:
        return {tag: [value, self._ages[tag]] for tag, value in self.latest.items()}

    def restore(self, state: State) -> None:
        for tag in self.latest.keys() & state.keys():
            self.latest[tag], self._ages[tag] = state[tag]
