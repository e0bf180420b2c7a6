# The tuned actor-critic of the 4x4 grid as a circuit, with models from torchsnn_rl.models:
# Izhikevich neurons in the relay, and the triplet rule on the synapses onto them.
defaults:
  - circuit
  - _self_

input: cortex
input_rate: 1000
reward_current: 1150
network:
  populations:
    cortex: {kind: PoissonSource, size: 16}
    relay: {kind: Izhikevich, size: 16, a: 0.1, d: 2}
    motor:
      {kind: Lif, size: 4, e_l: 0, v_reset: 0, v_th: 20, t_ref: 0.1, noise: {rate: 1000, weight: 87}}
    striatum: &nucleus
      {kind: Lif, size: 8, e_l: 0, v_reset: 0, v_th: 20, t_ref: 0.5, synapse: {kind: Alpha}}
    pallidum: {<<: *nucleus, noise: {rate: 5200, weight: 50}}
    dopamine: {<<: *nucleus, noise: {rate: 3880, weight: 50}}
  projections:
    sensory:
      pre: cortex
      post: relay
      weight: 7.5
      connectivity: {kind: OneToOne}
      plasticity: {kind: TripletStdp, w_max: 7.5}
    actor:
      pre: relay
      post: motor
      weight: 1300
      plasticity:
        kind: DopamineStdp
        dopamine: dopamine
        eligibility_delay: 200
        a_plus: 2.15
        a_minus: 0.46
        baseline: 0.1
        tau_c: 6.3
        w_min: 700
        w_max: 3800
    critic:
      pre: cortex
      post: striatum
      weight: {kind: Uniform, low: 150, high: 160}
      plasticity:
        kind: DopamineStdp
        dopamine: dopamine
        eligibility_delay: 200
        a_plus: 0.53
        a_minus: 0.39
        baseline: 0.114
        w_min: 150
        w_max: 780
    indirect: {pre: striatum, post: pallidum, weight: -50}
    brake: {pre: pallidum, post: dopamine, weight: -65}
    direct: {pre: striatum, post: dopamine, weight: -40, delay: 200}
    rivalry:
      {pre: motor, post: motor, weight: -5700, delay: 0.1, connectivity: {kind: AllToAll, autapses: false}}
