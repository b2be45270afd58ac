"""Pass criteria, which make a bench an acceptance test."""

from collections.abc import Iterator, Mapping
from typing import Self

from pydantic import model_validator

from edge.site.section import Section
from hil_sim.plant import Scores
from hil_sim.result import Verdict


class Criterion(Section):
    """Bounds on one score, or on `missed_deadlines`."""

    max: float | None = None
    """The highest value that passes."""
    min: float | None = None
    """The lowest value that passes."""
    max_of_baseline: float | None = None
    """The highest value that passes, as a multiple of the baseline's."""
    min_of_baseline: float | None = None
    """The lowest value that passes, as a multiple of the baseline's."""
    any_plant: bool = False
    """Judge `max` and `min` also when the plant or its rain is swapped. A bound of 0 always is."""

    @model_validator(mode="after")
    def _bounds_something(self) -> Self:
        if (self.max, self.min, self.max_of_baseline, self.min_of_baseline) == (None,) * 4:
            raise ValueError("give at least one of max, min, max_of_baseline and min_of_baseline")
        return self


def judge(
    criteria: Mapping[str, Criterion], scores: Scores, baseline: Scores | None, *, own_plant: bool
) -> Iterator[Verdict]:
    """A score that is missing fails. With no baseline run, bounds relative to it are left out."""
    for name, criterion in criteria.items():
        value = scores.get(name)
        if not own_plant and name in scores and value is None and (baseline or {}).get(name) is None:
            continue  # It applies to neither run, as with a dry-weather score in a week of rain.
        for word, bound, ratio in (
            ("at most", criterion.max, criterion.max_of_baseline),
            ("at least", criterion.min, criterion.min_of_baseline),
        ):
            if bound is not None and (own_plant or criterion.any_plant or bound == 0):
                yield Verdict(f"{name} {word} {bound:g}", value, _holds(value, word, bound))
            if ratio is not None and baseline is not None:
                reference = baseline.get(name)
                passed = reference is not None and _holds(value, word, ratio * reference)
                yield Verdict(f"{name} {word} {ratio:g} × the baseline's", value, passed)


def _holds(value: float | None, word: str, bound: float) -> bool:
    return value is not None and (value <= bound if word == "at most" else value >= bound)
