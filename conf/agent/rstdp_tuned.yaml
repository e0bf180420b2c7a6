defaults:
  - rstdp
  - _self_

dopamine_neurons: 8
lateral_inhibition: -4000
