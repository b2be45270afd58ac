"""The chlorine app: bound every node, raise what contradicts the bounds, and dose the boosters."""

import hashlib

import numpy as np

from edge.apps.chlorine.boosters import BoosterControl
from edge.apps.chlorine.config import ChlorineConfig, node_estimate
from edge.apps.chlorine.instruments import Instruments
from edge.apps.chlorine.monitor import Monitor
from edge.apps.chlorine.network_file import open_model
from edge.runtime.app import Condition, Decision, Estimate, Priority, Snapshot, State, Status, Stopwatch
from models.chlorine.network import Indices

FORMAT = 1
_MOST_NAMED = 5


class ChlorineApp:
    def __init__(self, config: ChlorineConfig) -> None:
        model = open_model(config.network, config.chemistry)
        self._config, self._network = config, model.network
        self._instruments = Instruments(config, model)
        self._monitor = Monitor(config, model.network)
        self._control = BoosterControl(config, model.network) if config.outputs() else None
        self._names = [node_estimate(name) for name in model.network.nodes]
        self._consumers = np.flatnonzero(model.network.mean_demand > 0)
        identity = model.network.nodes, model.network.volume.tolist(), list(config.inputs()), config.observer
        self._identity = hashlib.sha256(repr((identity, bool(self._control))).encode()).hexdigest()
        self._restored = False

    def step(self, snapshot: Snapshot, stopwatch: Stopwatch) -> Decision:
        if self._restored and snapshot.interval <= 0:
            # The age of the checkpoint is not known, so its bounds say nothing of the present.
            self._monitor = Monitor(self._config, self._network)
        self._restored = False
        offsets, scans = snapshot.scan_offsets, snapshot.scans
        if not len(offsets):
            offsets, scans = (
                np.zeros(1),
                {t: np.array([snapshot.value(t)], dtype=float) for t in snapshot.readings},
            )
        with stopwatch("hydraulics"):
            steps = list(self._instruments.steps(snapshot.time, snapshot.interval, offsets, scans))
        with stopwatch("bounds"):
            for step in steps:
                self._monitor.advance(step)
        decision = self._watching(snapshot)
        if self._control is None:
            return decision
        with stopwatch("decay"):
            self._control.track(self._config.model_time(snapshot.time), steps, self._monitor)
        with stopwatch("nmpc"):
            return self._control.decide(snapshot, self._instruments.known_state, decision)

    def _watching(self, snapshot: Snapshot) -> Decision:
        bounds, consumers = self._monitor.bounds, self._consumers
        triples = map(Estimate, bounds.centre.tolist(), bounds.low.tolist(), bounds.high.tolist())
        estimates = dict(zip(self._names, triples, strict=True))
        conditions = self._contradictions() | self._out_of_band()
        reason = ""
        if consumers.size:
            low, high = (float(side[consumers].min()) for side in bounds)
            estimates["lowest_chlorine"] = Estimate((low + high) / 2, low, high)
            reason = f"every consumer has at least {low:.2f} mg/L"
        if self._instruments.known_state is None:
            lost = [tag for tag in self._config.hydraulic_inputs() if snapshot.value(tag) is None]
            cause = (
                f"{', '.join(lost[:_MOST_NAMED])} cannot be read" if lost else "the model does not converge"
            )
            reason = f"the flows are not known, as {cause}"
            conditions["flows_unknown"] = Condition(f"The bounds are widening: {reason}")
        return Decision(Status.SOLVED, reason, estimates=estimates, conditions=conditions)

    def _contradictions(self) -> dict[str, Condition]:
        conditions = {}
        for node in np.flatnonzero(self._monitor.distrusted):
            name, (reading, low, high) = self._network.nodes[node], self._monitor.contradictions[:, node]
            conditions[f"analyser_{name}_out_of_bounds"] = Condition(
                f"The analyser at {name} read {reading:.2f} mg/L where {low:.2f} to {high:.2f} was possible: "
                "contamination, a bad analyser or a wrong model. It is not being used",
                Priority.HIGH,
            )
        return conditions

    def _out_of_band(self) -> dict[str, Condition]:
        (low, high), (least, most) = self._monitor.bounds.take(self._consumers), self._config.band
        conditions = {}
        for name, outside, words, priority in (
            ("chlorine_low", high < least, f"is below {least:g}", Priority.HIGH),
            ("chlorine_high", low > most, f"is above {most:g}", Priority.HIGH),
            ("chlorine_may_be_low", (low < least) & (high >= least), f"may be below {least:g}", Priority.LOW),
        ):
            if outside.any():
                conditions[name] = Condition(
                    f"Chlorine {words} mg/L at {self._list(self._consumers[outside])}", priority
                )
        return conditions

    def _list(self, nodes: Indices) -> str:
        names = ", ".join(self._network.nodes[node] for node in nodes[:_MOST_NAMED])
        return names if len(nodes) <= _MOST_NAMED else f"{names} and {len(nodes) - _MOST_NAMED} more"

    def checkpoint(self) -> State:
        return {
            "format": FORMAT,
            "identity": self._identity,
            "instruments": self._instruments.checkpoint(),
            "monitor": self._monitor.checkpoint(),
            "control": self._control.checkpoint() if self._control else None,
        }

    def restore(self, state: State) -> None:
        if state.get("format") != FORMAT or state.get("identity") != self._identity:
            raise ValueError("the checkpoint is of another network, or of other instruments")
        self._instruments.restore(state["instruments"])
        self._monitor.restore(state["monitor"])
        if self._control:
            self._control.restore(state["control"])
        self._restored = True
