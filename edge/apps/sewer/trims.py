"""What a station's pumps do between samples when its inflow is not what the plan expected.

A first move pumps only what is sure to arrive, and a cloudburst can fill a small well within a sample. So at
every scan the flow is moved by the volume that lies off the well's planned course, spread over `_RESPONSE`.

| Further down, the plan has | More water than expected | Less |
|---|---|---|
| Room | Is passed on, up to the capacity | Changes nothing |
| Pumps flat out, or a limit near | Is kept, beyond the flow that the plan wanted | Changes nothing |
| A station nearly full, or a weir spilling | The same | Slows the pumps, so that the well stays as full |
"""

import numpy as np

from edge.apps.sewer.network import SUBSTEPS, Network
from edge.apps.sewer.plan import Plan, trajectory
from edge.control.pump_schedule import PumpRules, burst_volume
from edge.runtime.app import Trajectory, Trim

_RESPONSE, _RESPONSE_SCANS = 120.0, 2.0
"""In seconds, and in scans at the least, since a setpoint acts a scan after its level was read."""
_DEVIATIONS = 2.0
"""Of the level's noise, by which the well must lie off its course."""
_CALM_MARGIN = 0.1
"""In dry weather, so must this share of a sample's capacity, which leaves the plant's inflow even."""
_BUSY, _SOON = 0.95, 6
"""A station has no room for more if it passes this share of what it can in any of this many stages."""
_NEARLY_FULL = 0.85
_ROOMY = 3.0
"""A well that holds this many samples of its pumps' capacity can wait for the next plan."""
_STEPS = 10


def takes_trim(network: Network, name: str) -> bool:
    """Its flow must be known from scan to scan, and its timers kept, if it has any."""
    outlet = network.outlets[name]
    known = outlet.active if outlet.scheduled else outlet.flow or outlet.flow_estimate or outlet.active
    return bool(name in network.config.stations and outlet.sets_flow and not outlet.pumps and known)


def trim(
    network: Network, name: str, plan: Plan, flows: Trajectory, level: float, scan: float
) -> Trim | None:
    """`flows` are those commanded, and `scan` the seconds between scans."""
    outlet, storage, sample = network.outlets[name], network.storage[name], network.config.sample
    response, least = max(_RESPONSE, _RESPONSE_SCANS * scan), outlet.burst_flow
    if response >= sample:
        return None
    leads = np.arange(_STEPS + 1) * sample / _STEPS
    commanded = np.array([flows.at(lead) for lead in leads[:-1]])
    held, lowest = storage.volume(level), network.lowest[name]
    planned = np.interp(leads, [0, sample], [held, plan.volumes[name][0]])
    sure = np.interp(leads, np.linspace(0, sample, SUBSTEPS + 1), [held - lowest, *plan.available[name]])
    sure += lowest - np.append(0.0, commanded.cumsum()) * network.hours / _STEPS
    highest = np.maximum(sure, planned) + _CALM_MARGIN * outlet.capacity * network.hours * (not plan.wet)
    if (
        commanded.min() < least
    ):  # Pumps at rest wait for a burst's volume, and must be able to finish their run.
        rules = PumpRules(outlet.cycling.min_run, outlet.cycling.min_rest, outlet.cycling.starts_per_hour)
        highest += burst_volume(rules, least) / 3600
    margin, (room, full) = _DEVIATIONS * network.config.level_noise, _further_down(network, name, plan)
    most = outlet.capacity if room else plan.wanted[name]
    raises = most > commanded.min() and most >= least
    if not (raises or full):
        return None
    brim = network.config.stations[name].start_level
    below = np.minimum(storage.level(planned), brim) - margin if full else np.full(len(leads), -np.inf)
    above = storage.level(highest) + margin if raises else np.full(len(leads), np.inf)
    gain, tag = float(storage.area(level)) * 3600 / response, network.config.stations[name].level
    return Trim(tag, trajectory(leads, below), trajectory(leads, above), gain, least, most)


def _further_down(network: Network, name: str, plan: Plan) -> tuple[bool, bool]:
    """Whether more water should be passed on, and whether any of it is likely to spill."""
    part, room, full = name, not plan.excesses, False
    can_wait = network.full[name] - network.lowest[name] > _ROOMY * network.flow_scale(name) * network.hours
    while (part := network.leads_to[part]) in network.leads_to:
        if part in plan.flows:
            busy = (plan.flows[part] >= _BUSY * plan.limits[part])[:_SOON]
            room = room and not (busy[0] or can_wait)
            full = full or (
                busy.any() and plan.volumes[part][:_SOON].max() > _NEARLY_FULL * network.top[part]
            )
        elif part in plan.spills and plan.spills[part][:_SOON].max() > (1 - _BUSY) * network.flow_scale(name):
            room, full = False, True
    return room, full
