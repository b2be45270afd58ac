"""Programs that share no code with Stillwell, started on loopback."""

import contextlib
import json
import os
import shutil
import socket
import subprocess
import time
from pathlib import Path

import pytest

HERE = Path(__file__).parent
NODE_MODULES = HERE.parents[1] / ".ci" / "node_modules"


def node_environment():
    if not shutil.which("node") or not (NODE_MODULES / "node-opcua").is_dir():
        pytest.skip("node-opcua is not installed; run .ci/peers")
    return {**os.environ, "NODE_PATH": str(NODE_MODULES)}


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextlib.contextmanager
def running(*command, **options):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(list(map(str, command)), **pipes, **options) as process:
        try:
            yield process
        finally:
            process.kill()


@contextlib.contextmanager
def pty_pair(socat, folder):
    ends = folder / "tty-a", folder / "tty-b"
    with running(socat, *(f"pty,raw,echo=0,link={end}" for end in ends)) as process:
        while not all(end.exists() for end in ends):
            assert process.poll() is None
            time.sleep(0.01)
        yield ends


class NodeServer:
    """Drives `node_server.js`: each method is one of its commands."""

    PASSWORD = "tide-gate 7"

    def __init__(self, process):
        self._process = process
        self.port = free_port()
        self.url = f"opc.tcp://127.0.0.1:{self.port}"

    def __getattr__(self, command):
        def call(**arguments):
            print(
                json.dumps({"command": command, "port": self.port, **arguments}),
                file=self._process.stdin,
                flush=True,
            )
            for line in self._process.stdout:
                if line.startswith("@"):
                    return json.loads(line[1:])
            raise RuntimeError("node-opcua stopped")

        return call


@contextlib.contextmanager
def node_server(folder):
    environment = node_environment() | {"XDG_CONFIG_HOME": str(folder)}
    with running("node", HERE / "node_server.js", folder, NodeServer.PASSWORD, env=environment) as process:
        server = NodeServer(process)
        server.start()
        yield server
