"""`bench`: the controller and its baseline in lockstep, scored."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from edge.cli.options import (
    BENCH,
    JsonOption,
    ReportOption,
    ScenarioOption,
    SeedOption,
    SiteArgument,
    print_json,
)
from edge.site.errors import InputError

if TYPE_CHECKING:
    from hil_sim.result import BenchResult
    from hil_sim.scenario import Scenario


class WireChoice(StrEnum):
    MODBUS = "modbus"
    OPCUA = "opcua"
    MEMORY = "memory"


def bench(
    site: SiteArgument,
    scenario: ScenarioOption = "default",
    plant: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Swap the plant's file, but not the controller's model."),
    ] = None,
    seed: SeedOption = 1,
    protocol: Annotated[
        WireChoice | None,
        typer.Option(help="Each device's own by default. Memory uses no socket, and is for long studies."),
    ] = None,
    report: ReportOption = None,
    as_json: JsonOption = False,
) -> None:
    """Score the controller against its baseline on a simulated plant. Exits with 1 if a criterion fails."""
    from edge.cli.scoreboard import progress_bars
    from edge.runtime.logs import configure_logging
    from hil_sim.bench import run_scenario
    from hil_sim.lockstep import Onlookers
    from hil_sim.scenario import load_scenario

    configure_logging("warning")
    check_report_folder(report)
    loaded = load_scenario(site, scenario, plant_file=plant)
    wire = protocol.value if protocol else None
    with progress_bars() as progress:
        result = run_scenario(loaded, seed, wire, Onlookers(), progress, own_plant=plant is None)
    conclude(result, loaded, report, as_json=as_json)


def check_report_folder(report: Path | None) -> None:
    """Before the run, so that its result is not lost."""
    if report and not report.parent.is_dir():
        raise InputError(f"{report}: the folder {report.parent} does not exist")


def conclude(result: "BenchResult", scenario: "Scenario", report: Path | None, *, as_json: bool) -> None:
    from edge.cli.scoreboard import print_result

    if as_json:
        print_json(result.document())
    else:
        print_result(result.document(), scenario.rank_by)
    if report:
        from hil_sim.report import write_report

        write_report(result, scenario.setup.site, report)
        typer.echo(f"The report is in {report}", err=True)
    if not result.passed:
        raise typer.Exit(1)


def register(cli: typer.Typer) -> None:
    cli.command(rich_help_panel=BENCH)(bench)
