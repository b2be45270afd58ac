"""The `--trace` option of the commands that talk to devices."""

import sys
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Annotated

import typer

TraceOption = Annotated[bool, typer.Option("--trace", help="Show what crosses the wire, on standard error.")]


def _print_trace(link: str, line: str) -> None:
    from edge.commissioning.display import plain

    print(f"{datetime.now(UTC):%H:%M:%S.%f}"[:-3], plain(f"{link} {line}"), file=sys.stderr, flush=True)


def tracer(wanted: bool) -> Callable[[str, str], None] | None:
    return _print_trace if wanted else None
