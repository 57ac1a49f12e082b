"""Flare states: blocks of constant flux, duty cycles, and coincidences with other events."""

from ampel_blazar.blocks._cells import Block
from ampel_blazar.blocks._coincidence import Coincidences, chance_coincidence, coincidences
from ampel_blazar.blocks._duty_cycle import (
    DutyCycle,
    FlareStates,
    InstrumentalShare,
    duty_cycle,
    flare_states,
    instrumental_share,
)
from ampel_blazar.blocks._flare import latest_flare
from ampel_blazar.blocks._level import Level, characteristic_level, present_state
from ampel_blazar.blocks._prior import bayesian_prior
from ampel_blazar.blocks._segment import bayesian_blocks, maximum_likelihood_blocks
from ampel_blazar.blocks._settings import BlockSettings

__all__ = [
    "Block",
    "BlockSettings",
    "Coincidences",
    "DutyCycle",
    "FlareStates",
    "InstrumentalShare",
    "Level",
    "bayesian_blocks",
    "bayesian_prior",
    "chance_coincidence",
    "characteristic_level",
    "coincidences",
    "duty_cycle",
    "flare_states",
    "instrumental_share",
    "latest_flare",
    "maximum_likelihood_blocks",
    "present_state",
]
