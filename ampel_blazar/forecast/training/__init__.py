"""Training a forecaster on a population of sources."""
