"""Two-point control with hysteresis (Balla et al. 2022, eq. 31)."""


def switch(running: bool, level: float, on: float, off: float) -> bool:
    """Whether to run: from `on` upwards, until the level is down to `off`. A NaN level changes nothing."""
    if level >= on:
        return True
    if level <= off:
        return False
    return running
