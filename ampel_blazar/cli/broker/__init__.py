"""The commands that run a channel."""
