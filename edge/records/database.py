"""The history's SQLite file.

Every record takes its id from one rising counter, so ids give the true order across tables, whatever the wall
clock did. Numbers to plot are kept as *frames*: a vector of little-endian doubles, whose columns a *layout*
names. A scan is a frame. A sample is a frame of estimates and first moves, and a row of `samples` with the
same id that holds all that a replay needs.
"""

import sqlite3
from pathlib import Path

FILE_NAME = "history.sqlite"
VERSION = 1
APPLICATION_ID = 0x5354574C  # "STWL"
PEAK_SECONDS = 300
SCANS = ""
"""The stream of scans. Every other stream has its app's name."""
RECORD_TABLES = ("frames", "peaks", "samples", "writes", "events")

_SCHEMA = f"""
BEGIN;
CREATE TABLE counters (next_id INTEGER NOT NULL, running REAL NOT NULL);
CREATE TABLE layouts (
    id INTEGER PRIMARY KEY, stream TEXT NOT NULL,
    columns TEXT NOT NULL,  -- JSON: [kind, name, unit] for each
    settings TEXT NOT NULL  -- JSON: the period, and an app's table in the site file
);
CREATE TABLE frames (
    id INTEGER PRIMARY KEY, layout INTEGER NOT NULL, time REAL NOT NULL,
    running REAL NOT NULL,  -- seconds of running time, summed over all runs
    vector BLOB NOT NULL,   -- NaN where a reading is not good
    detail BLOB             -- those readings, and links that are down
);
CREATE INDEX frames_by_time ON frames (layout, time);
CREATE TABLE peaks (
    id INTEGER PRIMARY KEY, layout INTEGER NOT NULL, time REAL NOT NULL, last REAL NOT NULL,
    vector BLOB NOT NULL    -- for each column: lowest, its time, highest, its time, time of a gap
);
CREATE INDEX peaks_by_time ON peaks (layout, time);
CREATE TABLE samples (
    id INTEGER PRIMARY KEY, time REAL NOT NULL, app TEXT NOT NULL, status TEXT NOT NULL,
    reason TEXT NOT NULL, solver TEXT NOT NULL, step_ms REAL, body BLOB NOT NULL
);
CREATE INDEX samples_by_time ON samples (time);
CREATE TABLE writes (
    id INTEGER PRIMARY KEY, time REAL NOT NULL, tag TEXT NOT NULL, value REAL,
    purpose TEXT NOT NULL, outcome TEXT NOT NULL, reason TEXT
);
CREATE TABLE events (
    id INTEGER PRIMARY KEY, time REAL NOT NULL, kind TEXT NOT NULL, fields TEXT NOT NULL, body BLOB
);
CREATE INDEX events_by_time ON events (time);
CREATE TABLE series (digest TEXT NOT NULL UNIQUE, last_used INTEGER NOT NULL, body BLOB NOT NULL);
CREATE INDEX series_by_use ON series (last_used);
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {VERSION};
COMMIT;
"""


class ForeignHistory(Exception):
    """The file belongs to another program or to a later release, and is left as it is."""


def open_for_writing(path: Path) -> sqlite3.Connection:
    connection = sqlite3.connect(path, timeout=5, isolation_level=None)
    try:
        fresh = _is_fresh(connection)
        if fresh:
            connection.execute("PRAGMA auto_vacuum = INCREMENTAL")
        connection.executescript(
            """
            PRAGMA journal_mode = WAL;
            PRAGMA synchronous = FULL;
            PRAGMA wal_autocheckpoint = 128;
            PRAGMA journal_size_limit = 1000000;
            PRAGMA cache_size = -512;
            PRAGMA temp_store = MEMORY;
            PRAGMA secure_delete = OFF;
            """
        )
        if fresh:
            connection.executescript(_SCHEMA)
    except BaseException:
        connection.close()
        raise
    return connection


def open_for_reading(path: Path) -> sqlite3.Connection | None:
    """None if nothing has been recorded yet."""
    if not path.is_file():
        return None
    connection = sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True, timeout=10)
    try:
        try:
            fresh = _is_fresh(connection)
        except sqlite3.OperationalError:
            # A user who may not write to the folder cannot make the log's index. With no log, none is needed.
            if path.with_name(f"{path.name}-wal").exists():
                raise
            connection.close()
            connection = sqlite3.connect(f"{path.resolve().as_uri()}?immutable=1", uri=True)
            fresh = _is_fresh(connection)
    except BaseException:
        connection.close()
        raise
    if fresh:
        connection.close()
        return None
    return connection


def _is_fresh(connection: sqlite3.Connection) -> bool:
    application, version, tables = connection.execute(
        "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if not tables:
        return True
    if application != APPLICATION_ID:
        raise ForeignHistory("it is not a Stillwell history")
    if version != VERSION:
        raise ForeignHistory(f"it has format {version}, and this release reads format {VERSION}")
    return False
