"""Trying what a channel needs, before the night does."""
