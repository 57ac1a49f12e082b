"""The tests that score each observation."""
