"""The channel file."""
