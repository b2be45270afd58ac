import math

import pytest

from edge.control.on_off import switch
from edge.control.pi import PiLoop


def test_on_off_has_hysteresis():
    running, history = False, []
    for level in (0.5, 1.0, 0.5, math.nan, 0.3, 0.5):
        history.append(running := switch(running, level, on=1.0, off=0.3))
    assert history == [False, True, True, True, False, False]


def test_pi_answers_a_step_as_the_textbook_form():
    loop = PiLoop(gain=2.0, integral_time=100.0, low=-99.0, high=99.0, output=0.0)
    loop.step(0.0, 10.0)
    outputs = [loop.step(1.0, 10.0) for _ in range(5)]
    assert outputs == pytest.approx([2 * (1 + seconds / 100) for seconds in (10, 20, 30, 40, 50)])


def test_pi_leaves_its_limit_at_once_and_holds_on_a_lost_reading():
    loop = PiLoop(gain=1.0, integral_time=10.0, low=0.0, high=1.0, output=0.0)
    for _ in range(100):
        loop.step(1.0, 10.0)
    assert loop.step(math.nan, 10.0) == 1.0
    assert loop.step(-0.01, 10.0) < 1.0
