import time

from edge.runtime.clock import FollowedClock, Grid


def test_the_grid_does_not_drift_with_late_calls():
    grid = Grid(10.0)
    assert [grid.advance(now) for now in (100.0, 109.9, 113.0, 123.0, 129.0, 130.0)] == [1, 0, 1, 1, 0, 1]
    assert grid.upcoming == 140.0


def test_missed_instants_come_due_together_and_not_as_a_burst():
    grid = Grid(10.0)
    assert [grid.advance(now) for now in (0.0, 55.0, 56.0, 60.0)] == [1, 5, 0, 1]


async def test_a_followed_clock_never_runs_backwards_when_the_plant_restarts():
    shown = iter([None, 1000.0, 1060.0, 1120.0, 1000.0, 1060.0])

    async def read():
        return next(shown)

    clock = FollowedClock(read)
    await clock.start()
    await clock.sleep_until(180.0)
    assert (clock.steady(), clock.utc()) == (180.0, 1060.0)


async def test_a_followed_clock_runs_on_when_its_tag_is_lost():
    began = time.monotonic()
    left = [0, 60, 120, 180]

    async def read():
        return left.pop(0) if left else None

    clock = FollowedClock(read)
    await clock.start()
    await clock.sleep_until(600.0)
    assert clock.utc() == clock.steady() >= 600.0
    assert clock.speed >= 180 / (time.monotonic() - began)
