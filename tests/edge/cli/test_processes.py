"""`sim` and `run` as separate processes, watched from outside by mbpoll."""

import json
import re
import signal
import socket
import subprocess
import sys
import time

import psutil
import pytest


def eventually(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.1)
    return result


class Loop:
    def __init__(self, site, mbpoll):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        path = site / "site.toml"
        path.write_text(path.read_text().replace("5020", str(self.port)))
        (site / "bench.toml").write_text((site / "bench.toml").read_text().replace('"2 h"', '"100 h"'))
        self.site, self.mbpoll, self.processes = site, mbpoll, []

    def start(self, *arguments):
        log = self.site / f"{len(self.processes)}.log"
        with log.open("w") as errors:
            command = [sys.executable, "-m", "edge.cli", arguments[0], self.site, *arguments[1:]]
            process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors, text=True)
        process.log = log.read_text
        self.processes.append(process)
        return process

    def run(self, *arguments):
        return self.start("run", "--follow-clock", "--port", "0", "--state", self.site / "state", *arguments)

    def register(self, kind, address):
        command = [self.mbpoll, "-1", "-0", "-B", "-t", kind, "-r", str(address), "-p", str(self.port)]
        shown = subprocess.run([*command, "127.0.0.1"], capture_output=True, text=True, check=False).stdout
        return float(found[1]) if (found := re.search(rf"\[{address}\]:\s+(\S+)", shown)) else None

    def remote(self):
        return self.register("3", 10)


@pytest.fixture
def loop(tank, peer):
    built = Loop(tank, peer("mbpoll"))
    yield built
    for process in built.processes:
        process.kill()
        process.communicate()
        assert "Traceback" not in process.log()


def test_the_loop_closes_survives_a_kill_and_is_handed_back(loop):
    # The controller comes first: a device that is absent at start must be waited for.
    first = loop.run("--mode", "auto")
    eventually(lambda: "waiting for the plant" in first.log())
    sim = loop.start("sim", "--speed", "150", "--json")
    eventually(loop.remote)
    eventually(lambda: abs(loop.register("3:float", 0) - 1.0) < 0.05 and "mode=auto" in first.log())
    eventually(lambda: abs(loop.register("4:float", 0) - 36) < 5)

    second = loop.run("--mode", "auto")
    assert second.wait(60) == 1
    assert "state" in second.log()

    workers = psutil.Process(first.pid).children()
    first.kill()
    eventually(lambda: loop.remote() == 0)
    assert loop.register("4", 3) != 0  # The watchdog did it, with no word from the controller.
    assert workers
    eventually(lambda: not any(w.is_running() and w.status() != psutil.STATUS_ZOMBIE for w in workers))

    third = loop.run("--mode", "auto")
    eventually(loop.remote)
    assert "start=warm" in third.log()
    third.send_signal(signal.SIGTERM)
    assert third.wait(60) == 0
    assert loop.register("4", 3) == 0

    sim.send_signal(signal.SIGINT)
    scores = json.loads(sim.communicate(timeout=60)[0])["kpi"]
    assert scores["unsafe_writes"] == 0
    assert scores["remote_fraction"] > 0


def test_run_writes_nothing_by_default(loop):
    loop.start("sim", "--speed", "300")
    shadow = loop.run("--verbose")
    eventually(lambda: shadow.log().count("status=solved") >= 5)
    assert [loop.register("4", address) for address in range(4)] == [0, 0, 0, 0]
