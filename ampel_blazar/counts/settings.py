"""The `counts:` block of a channel."""

import re
from collections.abc import Mapping, Sequence
from typing import Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, model_validator

from ampel_blazar.core import Floats, InputError, Mjd, Settings

#: A number for each bin: by the bin's name, or in the bins' order.
PerBin = tuple[NonNegativeFloat, ...] | dict[str | int, NonNegativeFloat]
#: What follows the energy range in a bin's name such as "HESS 1000+GeV z0-40 o0-1".
_BANDS = re.compile(r"(?<=GeV)( [zo][\d.+-]+)+$")


class CountSettings(Settings):
    """How on and off counts are tested for a flare."""

    false_alarms_per_year: float | None = Field(None, gt=0)
    """Alarms a year from a steady target. It is 1 unless this or `gamma` is given."""
    gamma: float | None = Field(None, gt=0, lt=1)
    """A fixed threshold instead: trigger when D exceeds -ln(gamma) + k."""
    k: float = 0.0
    """Added to the threshold, for a steady source that the calibration leaves out."""
    buffer: int = Field(300, ge=2, le=10_000)
    """How many observations are searched for the start of a flare."""
    test: Literal["hawc", "template"] = "hawc"
    """`hawc` lets each bin rise by its own amount; `template` fits one flux to all bins."""
    crab_excess: PerBin | None = None
    """The Crab's excess over background in each bin, as a ratio. It gives fluxes in Crab units."""
    template: PerBin | None = None
    """The same ratio for the spectrum that `template` seeks. By default the Crab's, else flat."""
    baseline: int = Field(1500, ge=2, le=20_000)
    """How many earlier observations the `template` test learns the steady level from."""
    calibration: str | None = None
    """A file from `calibrate --out`. Without one, the target's own counts are simulated."""
    bad_intervals: tuple[tuple[Mjd, Mjd], ...] = ()
    """Pairs of times. An observation that overlaps one of them is left out."""
    monitoring: str | None = None
    """A table of the detector's rate and KS probabilities, from which pauses are derived."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.gamma is not None and self.false_alarms_per_year is not None:
            raise ValueError("give false_alarms_per_year or gamma, not both")
        if any(stop < start for start, stop in self.bad_intervals):
            raise ValueError("a bad interval stops before it starts")
        for name, given in ("crab_excess", self.crab_excess), ("template", self.template):
            if given is not None and not any(given.values() if isinstance(given, dict) else given):
                raise ValueError(f"{name} needs a positive value in at least one bin")
        return self

    @property
    def history(self) -> int:
        """How many earlier observations a score depends on."""
        return self.buffer - 1 + (self.baseline if self.test == "template" else 0)

    def crab_in(self, bins: Sequence[str]) -> Floats | None:
        """`crab_excess` in the order of `bins`."""
        return None if self.crab_excess is None else in_order("crab_excess", self.crab_excess, bins)

    def template_in(self, bins: Sequence[str]) -> Floats:
        """The template in the order of `bins`."""
        if self.template is not None:
            return in_order("template", self.template, bins)
        crab = self.crab_in(bins)
        return np.ones(len(bins)) if crab is None else crab


def analysis_bins(bins: Sequence[str]) -> list[str]:
    """The names, with the bands of zenith angle and offset of one energy range taken as one."""
    return list(dict.fromkeys(_BANDS.sub("", name) for name in bins))


def in_order(key: str, given: PerBin, bins: Sequence[str]) -> Floats:
    if (ranges := analysis_bins(bins)) != list(bins):
        return in_order(key, given, ranges)[[ranges.index(_BANDS.sub("", name)) for name in bins]]
    if isinstance(given, Mapping):
        named = {_BANDS.sub("", str(name)): value for name, value in given.items()}
        if missing := [name for name in bins if name not in named]:
            raise InputError(f"{key} has no value for bin {', '.join(missing)}")
        return np.array([named[name] for name in bins], dtype=float)
    if len(given) != len(bins):
        raise InputError(f"{key} has {len(given)} values, and the counts have {len(bins)} bins")
    return np.array(given, dtype=float)
