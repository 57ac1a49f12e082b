"""The commands for light curves."""
