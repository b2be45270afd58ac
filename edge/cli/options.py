"""Arguments and output that several commands share."""

import json
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console

SiteArgument = Annotated[
    str, typer.Argument(metavar="SITE", help="A site's folder, its site.toml, or a bundled site's name.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON document on standard output.")]
StateOption = Annotated[
    Path | None,
    typer.Option(
        "--state",
        metavar="DIR",
        help="The folder of the history and checkpoints. By default ~/.local/state/stillwell/NAME.",
    ),
]
PortOption = Annotated[
    int | None, typer.Option(min=0, max=65535, help="The operator page's port; 0 picks a free one.")
]
ScenarioOption = Annotated[str, typer.Option(metavar="NAME", help="A scenario of the site's bench.toml.")]
SeedOption = Annotated[int, typer.Option(min=0, help="Seeds the noise and the forecast's errors.")]
ReportOption = Annotated[
    Path | None, typer.Option(metavar="FILE", dir_okay=False, help="Write a self-contained HTML report.")
]

SET_UP, OPERATE, BENCH, RECORDS, DESIGN = "Set up", "Operate", "Bench", "Records", "Design"
"""The panels of `--help`."""


def console(*, stderr: bool = False) -> Console:
    """A console that prints users' text as text, never as markup."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def print_json(document: object) -> None:
    print(json.dumps(document, indent=2, allow_nan=False))
