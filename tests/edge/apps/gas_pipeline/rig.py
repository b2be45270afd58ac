"""A line and the app, stepped by hand."""

import numpy as np

from drivers.interface import Quality, Reading
from edge.runtime.app import Snapshot, untimed
from edge.site.loading import load_site
from models.gas.line import Boundary, Line, Offtake, spread
from models.gas.thermal import ThermalModel

CELLS = 36


def configured(**changes):
    return load_site("gas-pipeline", {"apps": {"leaks": changes}}).apps["leaks"]


class Rig:
    def __init__(self, config, line=None, boundary=None, noise=0.005):
        self.config, self.app, self.noise = config, config.build(), noise
        self.boundary = boundary or Boundary(10e5, 8e5, 313, 289)
        self.model = ThermalModel(line or Line(10e3, 0.3, 0.00362, 1.13), CELLS, self.boundary)
        self.usage, self.leaks = config.consumer.usual_flow if config.consumer else 0.0, []
        self.profile = self.model.steady(self.boundary, self._offtakes())
        self.random, self.time = np.random.default_rng(1), 0.0
        self.shown = {}
        """By tag, a function from the true reading to the one that the app gets; None is a lost one."""
        self.alarms, self.results, self.jobs = {}, {}, False

    def leak(self, position, rate):
        self.leaks.append(Offtake(position, rate))

    def move(self, **changes):
        self.boundary = self.boundary._replace(
            **{key: getattr(self.boundary, key) + by for key, by in changes.items()}
        )

    def run(self, seconds, until=None, interval=None):
        """Returns the seconds that passed. `alarms` keeps every alarm's latest condition."""
        began, sample = self.time, self.config.sample
        while self.time < began + seconds and until not in self.alarms:
            self.time += sample
            self.profile = self.model.advance(self.profile, self.boundary, self._offtakes(), sample)
            true = np.array([*self.profile.pressure[[0, -1]], *self.profile.flow[[0, -1]], self.usage])
            values = zip(
                self.config.inputs(), (true * self.random.normal(1, self.noise, 5)).tolist(), strict=False
            )
            readings = {tag: self._reading(self.shown.get(tag, float)(value)) for tag, value in values}
            snapshot = Snapshot(self.time, interval or sample, readings, job_results=self.results)
            self.decision, interval = self.app.step(snapshot, untimed), None
            job = self.decision.job
            self.results = {job.name: self.app.run_job(job)} if job and self.jobs else {}
            self.alarms |= self.decision.conditions
        return self.time - began

    def estimate(self, name):
        return self.decision.estimates[name]

    def _offtakes(self):
        return spread(self.config.offtakes(self.usage) + self.leaks, CELLS)

    def _reading(self, value):
        if value is None:
            return Reading(None, Quality.BAD, "no reply", self.time)
        return Reading(value, Quality.GOOD, None, self.time)
