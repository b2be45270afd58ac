from itertools import groupby

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge.control.fixed_speed import Pump, PumpRules, schedule

RULES = PumpRules(min_run=180, min_rest=240, starts_per_hour=6)


@settings(max_examples=40)
@given(st.lists(st.tuples(st.floats(0, 3), st.floats(0, 40)), min_size=12, max_size=12))
def test_no_sequence_of_plans_breaks_a_rule(samples):
    pumps, rows = [Pump()] * 3, []
    for flow, available in samples:
        for row in schedule(pumps, RULES, 60, [flow] * 20, [available] * 20)[:10]:
            pumps = [pump.after(60, bool(running)) for pump, running in zip(pumps, row, strict=True)]
            rows.append(row)
    for runs in np.array(rows).T:
        spells = [(running, len([*spell])) for running, spell in groupby(runs)]
        assert all(minutes >= (3 if running else 4) for running, minutes in spells[1:-1])
        starts = np.diff(runs.astype(int), prepend=0) == 1
        assert np.convolve(starts, np.ones(61)).max() <= 6


@pytest.mark.parametrize("flow", [0.2, 0.9, 1.4, 2.0])
def test_the_volume_follows_the_plan_and_the_pumps_share_it(flow):
    runs = schedule([Pump()] * 2, RULES, 60, [flow] * 600, [np.inf] * 600)
    assert np.abs(np.cumsum(runs.sum(axis=1) - flow)).max() <= 4
    assert runs[:, 0].sum() == pytest.approx(runs[:, 1].sum(), rel=0.15)


def test_no_pump_starts_that_could_not_finish_its_shortest_run():
    assert not schedule([Pump()] * 2, RULES, 60, [2.0] * 10, [2.9] * 10).any()
    assert schedule([Pump()] * 2, RULES, 60, [2.0] * 10, [5.0] * 10).sum() == 5
