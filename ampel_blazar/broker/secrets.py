"""Secrets by name. AMPEL gives its vault only to some units, which share it here with the rest."""

import os

from ampel.secret.AmpelVault import AmpelVault

_vault: AmpelVault | None = None


def use_vault(vault: AmpelVault | None) -> None:
    global _vault
    _vault = vault


def find_secret(name: str) -> str | None:
    """From the vault, or else the environment. As a unit's config, AMPEL would store it."""
    found = _vault.get_named_secret(name, str) if _vault else None
    return found.get() if found else os.environ.get(name)
