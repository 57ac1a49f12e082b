"""The commands for on and off counts."""
