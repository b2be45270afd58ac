import contextlib

import pytest

from tests.drivers.peers import node_server
from tests.drivers.scripted import Rig


@pytest.fixture
async def wire():
    async with contextlib.AsyncExitStack() as stack:
        yield Rig(stack)


@pytest.fixture(scope="module")
def node_process(tmp_path_factory):
    with node_server(tmp_path_factory.mktemp("node")) as server:
        yield server


@pytest.fixture
def node(node_process):
    node_process.reset()
    return node_process
