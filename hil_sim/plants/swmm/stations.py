"""A station as its PLC runs it: flow tracking, dry-run protection, and the pumps' instruments."""

import math
from collections import deque
from collections.abc import Mapping

from hil_sim.plants.swmm.actuators import rating
from hil_sim.plants.swmm.config import FixedSpeed, SwmmPlantConfig
from hil_sim.plants.swmm.engine import Engine
from hil_sim.plants.swmm.network import Network

_BAR_PER_METRE = 0.0981


class PumpLog:
    """Counts the times that one fixed-speed pump breaks its rules."""

    def __init__(self, rules: FixedSpeed) -> None:
        self._rules = rules
        self._changed = float("-inf")
        self._recent: deque[float] = deque()
        self.running = False
        self.starts = self.breaks = 0
        self.seconds_run = 0.0

    def may_switch(self, time: float) -> bool:
        if self.running:
            return time - self._changed >= self._rules.min_run
        while self._recent and self._recent[0] <= time - 3600:
            self._recent.popleft()
        return (
            time - self._changed >= self._rules.min_rest and len(self._recent) < self._rules.starts_per_hour
        )

    def record(self, running: bool, time: float, seconds: float) -> None:
        if running != self.running:
            self.breaks += not self.may_switch(time)
            self.running, self._changed = running, time
            if running:
                self.starts += 1
                self._recent.append(time)
        self.seconds_run += seconds * running


class StationDrive:
    """Flows are in m³/h."""

    def __init__(self, name: str, config: SwmmPlantConfig, network: Network, engine: Engine) -> None:
        self.name, self.config, self._signals = name, config.stations[name], config.pump_signals
        self.node = network.nodes[self.config.node.upper()]
        self.links = [network.links[link.upper()] for link in self.config.links]
        self.pumped = all(link.kind == "pump" for link in self.links)
        self.spill_level = self.config.spill_level or self.node.depth
        self.level = engine.depth(self.node.name)
        self._ratings = [rating(network, link) for link in self.links]
        self._tails = [engine.head(link.target) for link in self.links]
        self._flows = [engine.flow(link.name) for link in self.links]
        self._handles = [engine.handle(link.name) for link in self.links]
        self._dry_tails = [network.nodes[link.target].invert - self.node.invert for link in self.links]
        self.capacity = max(self.rated(self.spill_level * tenth / 10) for tenth in range(1, 11))
        fixed = config.fixed_speed if self.pumped else None
        numbers = range(1, self.config.pumps + 1)
        self.pumps = {f"{name}_p{number}_run": PumpLog(fixed) for number in numbers} if fixed else {}
        self.level_tag, self._flow_tag, self._opening_tag = f"{name}_level", f"{name}_flow", f"{name}_opening"
        self.setpoint_tag = f"{self._flow_tag if self.pumped else self._opening_tag}_setpoint"
        self.full_setpoint = self.capacity if self.pumped else 1.0
        self._pump_tags = f"{name}_pumps_running", f"{name}_pressure", f"{name}_power"
        self._opening = engine.setting(self.links[0].name)
        self.dry_run_seconds = 0.0

    def rated(self, level: float) -> float:
        """What it can pass at a level, into an empty sewer."""
        return 3600 * sum(
            full(level, tail) for full, tail in zip(self._ratings, self._dry_tails, strict=True)
        )

    def share(self, settings: Mapping[str, float], level: float) -> float:
        """The share of its capacity that the links' settings stand for."""
        chosen = [settings[link.row.key] for link in self.links]
        if not self.pumped or min(chosen) >= 1:
            return sum(chosen) / len(chosen)
        parts = zip(chosen, self._ratings, self._dry_tails, strict=True)
        return 3600 * sum(setting * full(level, tail) for setting, full, tail in parts) / self.capacity

    def measure(self, values: dict[str, float]) -> None:
        level = values[self.level_tag] = self.level()
        flow, running = 0.0, 0
        for read in self._flows:
            part = 3600 * read()
            flow, running = flow + part, running + (part > 0)
        values[self._flow_tag] = flow
        if not self.pumped:
            values[self._opening_tag] = self._opening()
            return
        for tag, pump in self.pumps.items():
            values[f"{tag}ning"] = float(pump.running)
        pressure = power = 0.0
        if running:
            signals, load = self._signals, flow / self.capacity
            running = max(running, math.ceil(self.config.pumps * load - 1e-3))
            pressure = signals.static_pressure - _BAR_PER_METRE * level + signals.friction_pressure * load**2
            mu0, mu1, mu2 = signals.flow_coefficients
            power = (flow / running - mu0 - mu1 * pressure) / mu2
        values.update(zip(self._pump_tags, (running, pressure, power), strict=True))

    def drive(self, setpoints: Mapping[str, float], time: float, seconds: float) -> None:
        if not self.pumped:
            for handle in self._handles:
                handle(min(max(setpoints[self.setpoint_tag], 0.0), 1.0))
            return
        level = self.level()
        dry = level < self.config.dry_level
        if self.pumps:
            wanted = self.capacity * sum(setpoints[tag] > 0.5 for tag in self.pumps) / len(self.pumps)
            for tag, pump in self.pumps.items():
                pump.record(setpoints[tag] > 0.5 and not dry, time, seconds)
        else:
            wanted = setpoints[self.setpoint_tag]
        if dry and wanted > 0:
            self.dry_run_seconds += seconds
            wanted = 0.0
        self._track(wanted, level)

    def _track(self, wanted: float, level: float) -> None:
        flat_out = wanted >= 0.999 * self.capacity
        left = wanted / 3600
        for full, tail, handle in zip(self._ratings, self._tails, self._handles, strict=True):
            if flat_out or not left > 0:
                handle(float(flat_out))
                continue
            most = full(level, tail() - self.node.invert)
            handle(left / most if most > left else 1.0)
            left -= most
