"""From DL3 runs and LAT photon files on disk to each target's counts."""
