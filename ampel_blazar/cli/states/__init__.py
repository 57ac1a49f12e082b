"""The commands for flare states."""
