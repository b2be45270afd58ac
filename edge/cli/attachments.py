"""What `run` and `demo` attach to a controller: its history, its page and its northbound links."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing
from pathlib import Path

from edge.publish.service import Publisher, publishing
from edge.records.history import History
from edge.runtime.controller import Controller
from edge.site.schema import Site


@asynccontextmanager
async def attached(
    site: Site, controller: Controller, state: Path, port: int | None
) -> AsyncIterator[Publisher]:
    with closing(History(state, site)) as history:
        controller.observers.append(history)
        controller.problems["history"] = lambda: history.problem
        async with publishing(site, controller, state, port=port) as published:
            controller.observers.append(published.observe)
            controller.problems["publish"] = published.problem
            yield published
