"""What a pumping station that is not ours to command is expected to do."""

import numpy as np

from edge.apps.sewer.network import Network
from edge.control.casadi_call import Array

_CYCLES_KNOWN = 0.5
"""For this many hours its starts and stops can be foreseen. After that only its mean flow can."""
_TICKS = 10


def local_flows(network: Network, name: str, volume: float | None, running: bool, inflows: Array) -> Array:
    """Its mean flow in each stage under on/off control. Without a level, it passes on what arrives."""
    station = network.config.stations[name]
    off, on = (float(network.storage[name].volume(level)) for level in station.local_band)
    known, stored = volume is not None, (off + on) / 2 if volume is None else volume
    flows = []
    for start, hours, inflow in zip(
        network.edges.tolist(), network.steps.tolist(), inflows.tolist(), strict=False
    ):
        if known and start < _CYCLES_KNOWN - 1e-9:
            flow, level = 0.0, stored
            for _ in range(_TICKS):
                running = level >= on or (running and level > off)
                level += (inflow - running * station.capacity) * hours / _TICKS
                flow += running * station.capacity / _TICKS
        else:
            flow = min(
                max(inflow + (stored - (off + on) / 2) / max(hours, _CYCLES_KNOWN), 0.0), station.capacity
            )
        stored = min(stored + (inflow - flow) * hours, network.full[name])
        flows.append(flow)
    return np.array(flows)
