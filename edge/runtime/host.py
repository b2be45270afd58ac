"""An app and what can be asked of it. This is what lives in a worker process."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from edge.runtime.app import App, Decision, Job, JobRunner, Snapshot, State
from edge.site.app_config import AppConfig


@dataclass(frozen=True)
class Stepped:
    decision: Decision
    stages_ms: dict[str, float] = field(default_factory=dict)
    checkpoint: State | None = None


class Host:
    _app: App

    def build(self, config: AppConfig, state: State | None) -> str | None:
        """Make the app. If it could not take up `state`, it starts cold and the reason is returned."""
        self._app = config.build()
        if state is not None:
            try:
                self._app.restore(state)
            except Exception as error:  # Whatever is wrong with a checkpoint, a cold start is the answer.
                self._app = config.build()
                return str(error) if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"
        return None

    def step(self, snapshot: Snapshot, checkpoint: bool) -> Stepped:
        stages_ms: dict[str, float] = {}

        @contextmanager
        def stopwatch(stage: str) -> Iterator[None]:
            began = time.perf_counter()
            try:
                yield
            finally:
                stages_ms[stage] = stages_ms.get(stage, 0.0) + 1e3 * (time.perf_counter() - began)

        decision = self._app.step(snapshot, stopwatch)
        return Stepped(decision, stages_ms, self._app.checkpoint() if checkpoint else None)

    def checkpoint(self) -> State:
        return self._app.checkpoint()

    def run_job(self, job: Job) -> State:
        if not isinstance(self._app, JobRunner):
            raise TypeError(f'the app asked for the job "{job.name}" but has no run_job method')
        return self._app.run_job(job)
