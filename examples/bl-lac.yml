# BL Lacertae in four bands. The forecaster scores all of it. The rise detector and that of
# Stolte et al. train on the years before 2019, and score those after.
# Data: the Fermi-LAT Light Curve Repository, Lulin Observatory, the Submillimeter Array, and
# VERITAS's VTSCat.
channel: BL_LAC
template: blazar
active: true
policy: [NO_HASH]

targets:
  - name: BL Lacertae
    ra: 330.6804
    dec: 42.2778
    redshift: 0.069
    feeds:
      lat: bllac/lcr_4FGL_J2202.7+4216_3day_fixed.json
      optical_r: {path: bllac/lulin_R_g2200r_LuS_20180401-now.dat, format: magnitudes}
      sma: bllac/sma.csv
      veritas: bllac/veritas_*.ecsv

forecast: {}

anomaly:
  train_until: 2019-01-01
  false_alarms_per_year: 1

sites:
  - {name: VERITAS, longitude: -110.952, latitude: 31.675, redshift_limits: flaapluc}
  - {name: La Palma, longitude: -17.890, latitude: 28.762, redshift_limits: flaapluc}
