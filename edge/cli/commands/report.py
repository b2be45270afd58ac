"""`report`: a period of the history as one HTML file."""

from pathlib import Path
from typing import Annotated

import typer

from edge.cli.options import RECORDS, SiteArgument, StateOption
from edge.site.errors import InputError


def report(
    site: SiteArgument,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", dir_okay=False, help="The HTML file to write.")
    ] = Path("report.html"),
    start: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="By default the start of the history.")
    ] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="TIME", help="By default its end.")] = None,
    state: StateOption = None,
) -> None:
    """Report on a period of recorded history: Stillwell beside the PLC, trends, alarms and timing."""
    from edge.publish.period_report import period_report
    from edge.publish.report import write
    from edge.site.dates import parse_time
    from edge.site.loading import default_state_folder, load_site

    loaded = load_site(site)
    first, last = (
        None if text is None else parse_time(text, option, loaded.runtime.timezone)
        for text, option in ((start, "--from"), (end, "--to"))
    )
    if first is not None and last is not None and first >= last:
        raise InputError("--from must be earlier than --to")
    write(period_report(loaded, state or default_state_folder(loaded.name), first, last), output)
    typer.echo(f"The report is in {output}", err=True)


def register(cli: typer.Typer) -> None:
    cli.command(rich_help_panel=RECORDS)(report)
