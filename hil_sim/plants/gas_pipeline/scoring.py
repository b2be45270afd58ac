"""Scores the leak alarms against the leaks that the plant truly has."""

from collections.abc import Collection, Mapping
from itertools import permutations
from statistics import fmean
from typing import NamedTuple

from edge.apps.gas_pipeline.config import LISTED_LEAKS
from edge.runtime.app import Estimate
from hil_sim.plant import Scores


class TrueLeak(NamedTuple):
    opens: float
    closes: float
    position: float
    """As a share of the length."""
    rate: float


class _Found(NamedTuple):
    location_error: float
    rate_error: float
    covered: bool


class Scorer:
    """An alarm belongs to the latest open leak that has none yet. Any other alarm is false."""

    def __init__(self, leaks: list[TrueLeak], length: float, located_after: float) -> None:
        self._leaks, self._length, self._located_after = sorted(leaks), length, located_after
        self._raised: Collection[str] = ()
        self._delays: dict[float, float] = {}
        self._found: dict[TrueLeak, _Found | None] = {}
        self._false_alarms = self._instrument_alarms = self._reported = 0

    def see(self, time: float, alarms: Collection[str], estimates: Mapping[str, Estimate] | None) -> None:
        """`estimates` is None for an alarm that does not locate."""
        for name in alarms:
            if name in self._raised:
                continue
            waiting = [leak.opens for leak in self._open(time) if leak.opens not in self._delays]
            if not name.startswith("leak"):
                self._instrument_alarms += 1
            elif waiting:
                self._delays[waiting[-1]] = time - waiting[-1]
            else:
                self._false_alarms += 1
        self._raised = alarms
        if estimates is not None and "leak_count" in estimates:
            self._reported = round(estimates["leak_count"].value)
            for leak in self._leaks:
                if leak not in self._found and time >= leak.opens + self._located_after:
                    self._found[leak] = self._match(leak, self._open(time), estimates)

    def scores(self, located: bool) -> Scores:
        openings = {leak.opens for leak in self._leaks}
        missed = len(openings - set(self._delays))
        found = [self._found.get(leak) for leak in self._leaks]
        every = [one for one in found if one] if all(found) else []
        scores: Scores = {
            "detection_s": None if missed else max(self._delays.values(), default=None),
            "location_error": fmean(one.location_error for one in every) if every else None,
            "rate_error": fmean(one.rate_error for one in every) if every else None,
            "position_covered": fmean(one.covered for one in every) if every else None,
            "false_alarms": self._false_alarms,
            "missed_leaks": missed,
            "leaks_reported": self._reported if located else len(self._raised),
            "instrument_alarms": self._instrument_alarms,
        }
        if len(found) > 1:
            scores |= {f"location_error_{n}": one and one.location_error for n, one in enumerate(found, 1)}
        return scores

    def _open(self, time: float) -> list[TrueLeak]:
        return [leak for leak in self._leaks if leak.opens <= time < leak.closes]

    def _match(
        self, leak: TrueLeak, present: list[TrueLeak], estimates: Mapping[str, Estimate]
    ) -> _Found | None:
        """Reported leaks are listed in order of onset. Among those of one onset, the best pairing is taken.

        Where one is reported for two, both are measured against it.
        """
        together = [other for other in present if other.opens == leak.opens]
        if leak not in together or leak.opens not in self._delays:
            return None
        first, count = present.index(together[0]), min(self._reported, LISTED_LEAKS)
        numbers = [min(first + 1 + index, count) for index in range(len(together))]
        if count == 0:
            return None

        def distance(one: TrueLeak, number: int) -> float:
            return abs(estimates[f"leak_{number}_position"].value / self._length - one.position)

        best = min(
            permutations(numbers[:LISTED_LEAKS]), key=lambda order: sum(map(distance, together, order))
        )
        number = best[min(together.index(leak), len(best) - 1)]
        _, low, high = estimates[f"leak_{number}_position"]
        covered = low is not None and high is not None and low <= leak.position * self._length <= high
        return _Found(
            distance(leak, number), abs(estimates[f"leak_{number}_rate"].value / leak.rate - 1), covered
        )
