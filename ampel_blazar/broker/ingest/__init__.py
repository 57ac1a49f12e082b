"""From the feeds to the windows that AMPEL must score."""
