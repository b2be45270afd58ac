"""Our client against a server on libmodbus."""

import contextlib
import math
import subprocess

import pytest

from drivers.interface import WriteOutcome
from tests.drivers.peers import HERE, free_port, pty_pair, running
from tests.drivers.scripted import make_site


@pytest.fixture(scope="module")
def program(peer, tmp_path_factory):
    flags = subprocess.run(
        [peer("pkg-config"), "--cflags", "--libs", "libmodbus"], capture_output=True, text=True
    )
    if flags.returncode:
        pytest.skip("libmodbus-dev is not installed")
    path = tmp_path_factory.mktemp("libmodbus") / "server"
    subprocess.run([peer("gcc"), HERE / "libmodbus_server.c", "-o", path, *flags.stdout.split()], check=True)
    return path


@pytest.fixture(params=["tcp", "rtu"])
def device(request, program, peer, tmp_path):
    with contextlib.ExitStack() as stack:
        if request.param == "tcp":
            place = free_port()
            keys = {"url": f"modbus+tcp://127.0.0.1:{place}"}
        else:
            place, ours = stack.enter_context(pty_pair(peer("socat"), tmp_path))
            keys = {"url": f"modbus+rtu://{ours}", "baud": 115200}
        assert stack.enter_context(running(program, request.param, place)).stdout.readline() == "ready\n"
        yield keys | {"timeout": "20 s"}


async def test_all_four_tables(wire, device):
    expected = [
        ({"address": "40001", "type": "float32"}, 229.01),
        ({"address": "hr:2", "type": "float32", "order": "CDAB"}, 238.6087),
        ({"address": "hr:4", "type": "int32"}, -123456),
        ({"address": "hr:6", "type": "float64"}, math.pi),
        ({"address": "hr:10.3"}, 1),
        ({"address": "hr:10.2"}, 0),
        ({"address": "30001", "type": "int16", "scale": 0.1, "offset": 2}, -10.3),
        ({"address": "di:0"}, 0),
        ({"address": "10002"}, 1),
        *(({"address": f"hr:{at}"}, at if at < 300 else None) for at in range(20, 301)),
        *(({"address": f"co:{at}"}, int(at % 3 == 0)) for at in range(2100)),
    ]
    field = wire.open(make_site({"plc": device}, {str(at): keys for at, (keys, _) in enumerate(expected)}))
    assert await wire.values(field) == pytest.approx(
        {str(at): value for at, (_, value) in enumerate(expected)}
    )


@pytest.mark.parametrize("functions", [{}, {"write_function": 16, "coil_function": 15}])
async def test_every_write_function(wire, device, functions):
    flag, wide = {"min": 0, "max": 1}, {"min": -1000, "max": 1000}
    tags = {
        "coil": {"address": "co:1", "write": flag},
        "bit": {"address": "hr:10.15", "write": flag},
        "word": {"address": "hr:11", "type": "int16", "write": wide},
        "long": {"address": "hr:12", "type": "int64", "order": "CDAB", "write": wide},
        "bits": "hr:10",
        "low": "hr:12",
    }
    field = wire.open(make_site({"plc": device | functions}, tags))
    written = {"coil": 1, "bit": 1, "word": -5, "long": -2}
    for tag, value in written.items():
        assert (await field.write(tag, value)).outcome is WriteOutcome.CONFIRMED
    assert await wire.values(field) == written | {"bits": 0x8008, "low": 0xFFFE}
