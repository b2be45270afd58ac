"""A PI loop in velocity form, which cannot wind up against its limits."""

import math
from dataclasses import dataclass, field


@dataclass
class PiLoop:
    gain: float
    integral_time: float
    """Seconds."""
    low: float
    high: float
    output: float
    """Set it to the applied value to track another controller."""
    _error: float | None = field(default=None, init=False)

    def step(self, error: float, seconds: float) -> float:
        """The output after `seconds` with this error. A lost measurement (NaN) holds the output."""
        if math.isfinite(error):
            change = 0.0 if self._error is None else error - self._error
            move = self.gain * (change + error * seconds / self.integral_time)
            self.output = min(max(self.output + move, self.low), self.high)
            self._error = error
        return self.output
