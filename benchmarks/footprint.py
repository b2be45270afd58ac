"""The memory of `run` on four-stations with its workers, and how often it wakes between scans. Linux only."""

import re
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

SPEED = 900
STORM_OVER_S = 60 * 3600
"""Past the first storm, by when the 48-hour window is full and ten fits have run."""
QUIET_S = 40


@contextmanager
def stillwell(*arguments: object) -> Iterator[psutil.Process]:
    command = [sys.executable, "-m", "edge.cli", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            yield psutil.Process(process.pid)
            if process.poll() is not None:
                raise RuntimeError(f"`stillwell {arguments[0]}` ended early")
        finally:
            process.terminate()


def make_site(folder: Path) -> Path:
    site = folder / "site"
    command = [sys.executable, "-m", "edge.cli", "init", str(site), "--example", "four-stations"]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    file = site / "site.toml"
    file.write_text(file.read_text().replace(":5020", f":{port}"))
    return site


def memory_mb(process: psutil.Process) -> list[float]:
    sizes = []
    for member in (process, *process.children()):
        with suppress(psutil.Error):
            sizes.append(member.memory_full_info().pss / 1e6)
    return sizes


def wakeups(process: psutil.Process) -> int:
    """Of every thread, in the controller and its workers."""
    files = (
        file for p in (process, *process.children()) for file in Path(f"/proc/{p.pid}/task").glob("*/status")
    )
    found = (
        re.search(r"^voluntary_ctxt_switches:\s+(\d+)", file.read_text(), re.MULTILINE) for file in files
    )
    return sum(int(match[1]) for match in found if match)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        site, options = make_site(folder), ("--mode", "auto", "--port", 0, "--state")
        with (
            stillwell("sim", site, "--speed", SPEED),
            stillwell("run", site, "--follow-clock", *options, folder / "fast") as run,
        ):
            peak: list[float] = []
            end = time.monotonic() + STORM_OVER_S / SPEED
            while time.monotonic() < end:
                peak = max(peak, memory_mb(run), key=sum)
                time.sleep(0.25)
        parts = " + ".join(f"{size:.0f}" for size in peak)
        print(f"Peak PSS, controller + workers: {parts} = {sum(peak):.0f} MB (target: under 300)")

        with stillwell("sim", site), stillwell("run", site, *options, folder / "slow") as run:
            time.sleep(15)
            before = wakeups(run)
            time.sleep(QUIET_S)
            print(f"Wake-ups in {QUIET_S} s between scans: {wakeups(run) - before} (target: no polling)")


if __name__ == "__main__":
    main()
