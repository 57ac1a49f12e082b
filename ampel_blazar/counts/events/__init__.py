"""From a detector's events to on and off counts."""
