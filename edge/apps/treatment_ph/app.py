"""One sample of the treatment works: filter, check the probes, take laboratory values, then plan the dose."""

from collections.abc import Mapping
from dataclasses import asdict, replace

import numpy as np

from edge.apps.held_inputs import HeldInputs, good_scans
from edge.apps.treatment_ph.config import TreatmentPhConfig
from edge.apps.treatment_ph.dosing import Dosing, Plan
from edge.apps.treatment_ph.estimator import Estimator, Measurement
from edge.apps.treatment_ph.laboratory import Laboratory
from edge.apps.treatment_ph.probes import Probe, ProbeWatch
from edge.apps.treatment_ph.tunings import settings
from edge.apps.treatment_ph.works import Drive, Works
from edge.estimators.particle import Cloud
from edge.runtime.app import Condition, Decision, Estimate, Snapshot, State, Status, Stopwatch, Trajectory

_FORMAT = 1


class TreatmentPh:
    def __init__(self, config: TreatmentPhConfig) -> None:
        self._config = config
        self._settings = settings(config.filter)
        self._rng = np.random.default_rng(config.seed)
        self._works = works = Works(config)
        self._inputs = HeldInputs(config.drivers(), config.bridge)
        self._estimator = Estimator(works, self._settings, self._rng)
        self._watch = ProbeWatch(works, config.drift)
        self._laboratory = Laboratory(config, works.ions)
        self._dosing = Dosing(works, config.dosing, config.held_at) if config.dosing else None
        self._blind = 0.0
        """Seconds of flow since a trusted probe was read."""

    def step(self, snapshot: Snapshot, stopwatch: Stopwatch) -> Decision:
        config = self._config
        values = self._inputs.means(snapshot)
        if lost := self._inputs.lost():
            return Decision(Status.WAITING, f"no good reading of {', '.join(lost)}")
        drive = self._works.drive(values, min(snapshot.interval, config.sample) or config.sample)
        flowing = values[config.flow] >= config.min_flow
        scans = {tag: good_scans(snapshot, tag, config.sample) for tag in config.probes if flowing}
        measured = {
            tag: Measurement(float(good.mean()), len(good)) for tag, good in scans.items() if len(good)
        }
        with stopwatch("filter"):
            self._filter(snapshot, drive, measured, flowing)
            estimates = self._estimates(snapshot.time, drive)
        decision = Decision(Status.SOLVED, estimates=estimates, conditions=self._conditions(estimates))
        with stopwatch("nmpc"):
            return self._control(decision, snapshot, flowing)

    def _filter(
        self, snapshot: Snapshot, drive: Drive, measured: Mapping[str, Measurement], flowing: bool
    ) -> None:
        config, estimator, watch = self._config, self._estimator, self._watch
        relearn = self._take_laboratory_values(snapshot)
        raw, trusted = self._laboratory.raw_water(), watch.trusted(measured)
        if not estimator.clouds:
            # Standing water came in at some flow.
            usual = max(stage.volume for stage in config.stages) / 60
            estimator.start(raw, drive if flowing else replace(drive, flow=usual))
        elif (outage := snapshot.interval - config.sample) > 1:
            estimator.step(raw, replace(drive, minutes=outage / 60), {}, watch.age)
            watch.step(snapshot.time, estimator.means(), raw.mean, replace(drive, minutes=outage / 60), {})
        if relearn:
            watch.age = 0.0
            estimator.doubt_rates(trusted)
        self._blind = 0.0 if trusted else self._blind + flowing * 60 * drive.minutes
        estimator.step(raw, drive, trusted, watch.age)
        if watch.step(snapshot.time, estimator.means(), raw.mean, drive, measured):
            estimator.recentre(watch.reference)

    def _take_laboratory_values(self, snapshot: Snapshot) -> bool:
        """True if they show that the rates were learned from a wrong probe or the wrong raw water."""
        table = self._config.laboratory
        checks, stepped = self._laboratory.take(
            snapshot.feeds.get(table.feed) if table else None, snapshot.time
        )
        overturned = [self._watch.compare(*check) for check in checks]
        return stepped or any(overturned)

    def _estimates(self, time: float, drive: Drive) -> dict[str, Estimate]:
        probes = self._watch.probes
        estimates = self._estimator.estimates(drive) | self._laboratory.estimates()
        self._laboratory.remember(time, drive.celsius, estimates, {tag: p.level for tag, p in probes.items()})
        return estimates | {f"{tag}_drift": Estimate(p.distance + p.offset) for tag, p in probes.items()}

    def _conditions(self, estimates: Mapping[str, Estimate]) -> dict[str, Condition]:
        found = self._watch.conditions()
        if self._laboratory.problem:
            found["laboratory"] = Condition(self._laboratory.problem)
        for reach, cloud in zip(self._works.reaches, self._estimator.clouds, strict=True):
            if cloud.misses > self._settings.resampling.patience:
                name = reach.stages[-1].config.name
                found[f"filter_lost_{name}"] = Condition(f"the model cannot explain the pH after {name}")
        if self._config.dosing:
            (low, high), index = self._config.dosing.band, estimates[f"{self._config.held_at}_si"]
            if index.low is not None and index.high is not None and (index.low > high or index.high < low):
                harm = "forms scale" if index.value > high else "attacks concrete"
                found["saturation_index"] = Condition(f"the index is {index.value:.2f}: the water {harm}")
        return found

    def _control(self, decision: Decision, snapshot: Snapshot, flowing: bool) -> Decision:
        config = self._config.dosing
        if config is None or self._dosing is None:
            return decision
        if self._blind > config.blind_for:
            reason = f"no trusted pH probe for {self._blind / 3600:.1f} h"
            return replace(decision, reason=reason, released={config.setpoint: reason})
        drive = self._works.drive(self._inputs.latest, self._config.sample)
        applied = snapshot.applied.get(config.setpoint, float(drive.reactants[config.stage]))
        if not flowing:
            held = Trajectory((0.0,), (min(max(applied, config.min_dose), config.max_dose),))
            return replace(decision, reason="no flow: the dose is held", plan={config.setpoint: held})
        inlet = self._estimator.inlet(self._laboratory.raw_water())
        plan = self._dosing.solve(self._estimator.means(), inlet, drive, applied)
        if not plan.converged:
            return replace(
                decision, status=Status.FAILED, reason="the dose did not converge", solver="iterations"
            )
        return replace(
            decision,
            reason=self._reason(plan),
            plan={config.setpoint: plan.doses},
            predictions={f"{self._config.held_at}_si": plan.saturation_index},
            solver="converged",
        )

    def _reason(self, plan: Plan) -> str:
        config, dose = self._config.dosing, plan.doses.values[0]
        assert config is not None
        limit = {config.max_dose: ", the largest allowed,", config.min_dose: ", the smallest allowed,"}
        return (
            f"a dose of {dose:.3f} mmol/L{limit.get(dose, '')} leads to an index of "
            f"{plan.saturation_index.values[-1]:.2f} after {self._config.held_at}"
        )

    def _layout(self) -> str:
        """What a checkpoint must have been made for."""
        return self._config.model_dump_json(include={"stages", "raw_water", "filter"})

    def checkpoint(self) -> State:
        laboratory, watch = self._laboratory, self._watch
        return {
            "format": _FORMAT,
            "layout": self._layout(),
            "rng": self._rng.bit_generator.state,
            "inputs": self._inputs.checkpoint(),
            "blind": self._blind,
            "clouds": [asdict(cloud) for cloud in self._estimator.clouds],
            "probes": {tag: asdict(probe) for tag, probe in watch.probes.items()},
            "reference": [states.copy() for states in watch.reference],
            "age": watch.age,
            "raw_water": [laboratory.level, laboratory.variance],
            "log": laboratory.log,
            "used": dict(laboratory.used),
        }

    def restore(self, state: State) -> None:
        if state.get("format") != _FORMAT or state.get("layout") != self._layout():
            raise ValueError("the checkpoint is for other stages, raw water or filter settings")
        laboratory, watch = self._laboratory, self._watch
        self._rng.bit_generator.state = state["rng"]
        self._inputs.restore(state["inputs"])
        self._blind = state["blind"]
        self._estimator.clouds = [Cloud(**cloud) for cloud in state["clouds"]]
        watch.probes = {tag: Probe(**probe) for tag, probe in state["probes"].items()}
        watch.reference, watch.age = [states.copy() for states in state["reference"]], state["age"]
        laboratory.level, laboratory.variance = state["raw_water"]
        laboratory.log, laboratory.used = state["log"], dict(state["used"])
