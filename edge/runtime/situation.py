"""Summing up a scan and the apps' plans for the handover."""

from collections.abc import Mapping, Sequence

from drivers.interface import Reading
from edge.runtime.handover import Situation
from edge.runtime.runner import Runner
from edge.site.control import Loop
from edge.site.schema import Site


def assess(
    site: Site,
    steady: float,
    readings: Mapping[str, Reading],
    runners: Sequence[Runner],
    loops: Mapping[str, Loop],
) -> Situation:
    if site.handover is None:
        # With no setpoint at stake there is nothing to hand over, and so nothing to shed.
        return Situation(steady, True, True, steady + 1)
    # An app that only estimates cannot take control away from one that plans.
    deciding = [runner for runner in runners if runner.snapshots.outputs] or runners
    no_plan = next(filter(None, (_no_plan(runner, steady, loops) for runner in deciding)), None)
    old_plan = next(filter(None, (runner.plans.old_plan(steady) for runner in deciding)), None)
    usable = all(runner.snapshots.any_input_usable() for runner in deciding)
    permitted = readings[site.handover.remote_permitted].usable
    active = readings[site.handover.remote_active].usable
    return Situation(
        steady,
        permitted=None if permitted is None else bool(permitted),
        active=None if active is None else bool(active),
        echo=readings[site.handover.heartbeat_echo].usable,
        no_plan=no_plan,
        old_plan=old_plan,
        inputs_usable=usable,
    )


def _no_plan(runner: Runner, steady: float, loops: Mapping[str, Loop]) -> str | None:
    for tag, reason in runner.plans.released.items():
        if tag in loops and loops[tag].enable is None:
            return f"{tag} is released ({reason}) and its loop has no enable tag"
    return runner.plans.no_plan(steady)
