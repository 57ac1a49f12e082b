"""How large each stage of training is."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Effort:
    training_windows: int
    most_epochs: int
    mixture_points: int
    most_components: int
    calibration_windows: int
    #: Flare-free years behind the false-alarm rate, unless they would hold more steps than this.
    null_years: float
    null_steps: int


EFFORTS = {
    "full": Effort(30_000, 25, 2000, 8, 100_000, 1000, 400_000),
    "quick": Effort(6_000, 4, 400, 2, 10_000, 100, 50_000),
}
