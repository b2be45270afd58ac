from types import SimpleNamespace

import numpy as np
import pytest
from scipy import optimize

from hil_sim.plants.swmm.floor import Basin, flat_out_overflow, least_overflow


def burst(volume, at=50, steps=400, length=1):
    inflow = np.zeros(steps)
    inflow[at : at + length] = volume
    return inflow


def test_one_basin_spills_what_neither_fits_nor_leaves():
    assert least_overflow([Basin(30, 0, ((2, 0),), burst(12, length=10))]) == pytest.approx(120 - 30 - 20)


def test_holding_back_upstream_saves_what_flat_out_spills():
    upper = Basin(100, 0, ((5, 0),), burst(5, length=10), drains_into=1, delay=1.5)
    basins = [upper, Basin(20, 0, ((5, 0),), burst(8, length=10))]
    assert flat_out_overflow(basins) == pytest.approx(10 + 50 - 7.5)
    assert least_overflow(basins) == pytest.approx(10)


def test_a_throttle_passes_less_when_it_is_low():
    # The outflow is a tenth of the volume, so the level of 10 is reached in the first step.
    assert least_overflow([Basin(10, 0, ((0, 0.1),), burst(20, length=3))]) == pytest.approx(60 - 10 - 3)


def test_a_spill_into_another_basin_is_not_lost():
    weir = Basin(0, 0, ((1, 0),), burst(11), spills_into=1)
    assert least_overflow([weir, Basin(4, 0, ((1, 0),), burst(0))]) == pytest.approx(5)


@pytest.mark.parametrize(("failures", "floor"), [(2, 70), (3, np.nan)])
def test_a_solver_that_gives_up_costs_no_more_than_the_floor(monkeypatch, failures, floor):
    answers, solve = [SimpleNamespace(success=False)] * failures, optimize.linprog
    monkeypatch.setattr(optimize, "linprog", lambda *a, **k: answers.pop() if answers else solve(*a, **k))
    found = least_overflow([Basin(30, 0, ((2, 0),), burst(12, length=10))])
    assert found == pytest.approx(floor, nan_ok=True)


def test_storms_far_apart_add_up_and_a_dry_run_is_zero():
    twice = burst(12, length=10) + burst(12, at=300, length=10)
    assert least_overflow([Basin(30, 0, ((2, 0),), twice)]) == pytest.approx(140)
    assert least_overflow([Basin(30, 10, ((2, 0),), np.ones(50))]) == 0
