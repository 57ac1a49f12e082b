# The night of 29 July 2006 from H.E.S.S.'s event lists, with the steady Crab beside it.
# The runs are those of the H.E.S.S. DL3 public test data release 1 (H.E.S.S. collaboration, 2018),
# whose terms allow software tests and forbid scientific publications.
channel: PKS_2155_DL3
template: blazar
active: true
policy: [NO_HASH]

targets:
  - name: PKS 2155-304
    ra: 329.71694
    dec: -30.22559
    redshift: 0.116
    feeds:
      hess: events/hess
  - name: Crab
    ra: 83.63308
    dec: 22.01450
    feeds:
      hess: events/hess

counts:
  gamma: 1.2e-7

sites:
  - {name: H.E.S.S., longitude: 16.5002, latitude: -23.2718, redshift_limits: flaapluc}
