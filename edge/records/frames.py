"""Writing one stream's frames, and the peaks that let a month be drawn without reading them all."""

import json
import sqlite3
from collections.abc import Sequence
from itertools import groupby
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edge.records.database import PEAK_SECONDS
from edge.runtime.app import State

Kind = Literal["reading", "estimate", "low", "high", "plan"]
"""A tag's reading; an app's estimate, or one of its bounds; the first move of an app's plan for a tag."""
PEAK_FIELDS = 5


class Column(NamedTuple):
    kind: Kind
    name: str
    unit: str


class Frame(NamedTuple):
    id: int
    time: float
    running: float
    values: Sequence[float]
    detail: bytes | None = None


class FrameWriter:
    """The frames of one layout."""

    def __init__(
        self, connection: sqlite3.Connection, stream: str, columns: Sequence[Column], settings: State
    ) -> None:
        self.columns = columns
        self._connection = connection
        self._waiting: list[Frame] = []
        self._open_peak: tuple[int, float, NDArray[np.float64]] | None = None
        self._layout = self._layout_id(stream, json.dumps(columns), json.dumps(settings, sort_keys=True))

    def _layout_id(self, *layout: str) -> int:
        query = "SELECT id FROM layouts WHERE stream = ? AND columns = ? AND settings = ?"
        row = self._connection.execute(query, layout).fetchone()
        if row is None:
            self._connection.execute("INSERT INTO layouts VALUES (NULL, ?, ?, ?)", layout)
            row = self._connection.execute(query, layout).fetchone()
        return int(row[0])

    def add(self, frame: Frame) -> None:
        self._waiting.append(frame)

    def flush(self) -> None:
        for bucket, run in groupby(self._waiting, key=lambda frame: frame.time // PEAK_SECONDS):
            frames = list(run)
            values = np.array([frame.values for frame in frames], dtype="<f8")
            self._connection.executemany(
                "INSERT INTO frames VALUES (?, ?, ?, ?, ?, ?)",
                (
                    (frame.id, self._layout, frame.time, frame.running, vector.tobytes(), frame.detail)
                    for frame, vector in zip(frames, values, strict=True)
                ),
            )
            self._widen_peak(bucket, frames, values)
        self._waiting.clear()

    def _widen_peak(self, bucket: float, frames: list[Frame], values: NDArray[np.float64]) -> None:
        peak = _peaks(np.array([frame.time for frame in frames]), values)
        first = frames[0].time
        if self._open_peak and self._open_peak[1] // PEAK_SECONDS == bucket:
            replaced, first, earlier = self._open_peak
            peak = _wider(earlier, peak)
            self._connection.execute("DELETE FROM peaks WHERE id = ?", (replaced,))
        # A peak has the id of its last frame, and so outlives all of them.
        self._connection.execute(
            "INSERT INTO peaks VALUES (?, ?, ?, ?, ?)",
            (frames[-1].id, self._layout, first, frames[-1].time, peak.astype("<f8").tobytes()),
        )
        self._open_peak = frames[-1].id, first, peak


def _peaks(times: NDArray[np.float64], values: NDArray[np.float64]) -> NDArray[np.float64]:
    """A row for each column: its lowest and when, its highest and when, and when it had no value."""
    missing, columns = np.isnan(values), np.arange(values.shape[1])
    low = np.where(missing, np.inf, values).argmin(axis=0)
    high = np.where(missing, -np.inf, values).argmax(axis=0)
    gap = np.where(missing.any(axis=0), times[missing.argmax(axis=0)], np.nan)
    return np.array([values[low, columns], times[low], values[high, columns], times[high], gap]).T


def _wider(earlier: NDArray[np.float64], later: NDArray[np.float64]) -> NDArray[np.float64]:
    empty = np.isnan(earlier[:, 0])
    lower, higher = empty | (later[:, 0] < earlier[:, 0]), empty | (later[:, 2] > earlier[:, 2])
    return np.where(np.array([lower, lower, higher, higher, np.isnan(earlier[:, 4])]).T, later, earlier)
