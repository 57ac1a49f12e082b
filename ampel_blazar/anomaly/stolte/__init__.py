"""The anomaly detector of Stolte et al. (2025)."""
