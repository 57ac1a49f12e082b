# The night of 29 July 2006 as H.E.S.S. saw it, in two-minute on and off counts.
# The counts come from the H.E.S.S. DL3 public test data release 1 (H.E.S.S. collaboration, 2018),
# whose terms allow software tests and forbid scientific publications.
channel: PKS_2155
template: blazar
active: true
policy: [NO_HASH]

targets:
  - name: PKS 2155-304
    ra: 329.71694
    dec: -30.22559
    redshift: 0.116
    feeds:
      hess: hess_pks2155/pks2155_onoff_2min.csv

counts:
  gamma: 1.2e-7
  k: 0

forecast: {}  # for any light curve that you add

sites:
  - {name: H.E.S.S., longitude: 16.5002, latitude: -23.2718, redshift_limits: flaapluc}
