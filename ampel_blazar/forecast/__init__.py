"""One trained forecaster for every blazar."""
