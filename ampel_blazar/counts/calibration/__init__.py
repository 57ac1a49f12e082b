"""False alarms and sensitivity, measured on simulated counts."""
