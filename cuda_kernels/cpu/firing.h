// Steps every neuron and source of an agent, and writes that step's row of the history.
#pragma once

#include "cpu/solo.h"

namespace tsnn::TSNN_TARGET {

class Firing {
 public:
  Firing(const Agent<Solo>& agent, const uint8_t* given)
      : cells_(agent.cells),
        conductance_(&agent.cell(agent.plan.first_conductance)),
        models_(&agent.cell(agent.plan.first_model)),
        sources_(&agent.cell(agent.plan.first_source)),
        given_sources_(&agent.cell(agent.plan.first_given)),
        end_(&agent.cell(agent.plan.lanes)),
        inhibited_(agent.team.inhibited()),
        history_(agent.history),
        multiplicity_(agent.multiplicity),
        given_(given),
        last_row_(agent.plan.history_rows - 1),
        words_(agent.plan.history_words),
        source_lanes_(agent.plan.lanes - agent.plan.first_source) {}

  // Uses up one step's counts of `random`.
  TSNN_INLINE void operator()(const Agent<Solo>& agent, const int32_t*& random) {
    const uint64_t now = agent.now;
    Cell* cell = cells_;
    char* spiked = reinterpret_cast<char*>(history_ + (now & last_row_) * words_);
    uint8_t* counts = multiplicity_ + (now & last_row_) * source_lanes_;

    const auto step = [&](auto*& input, auto spikes_of) {
      uint16_t bits = 0;
      for (int k = 0; k < kCellLanes; k += kWidth) bits |= spikes_of(k, Simd::load(input + k)) << k;
      memcpy(spiked, &bits, sizeof bits);
      ++cell, spiked += sizeof bits, input += kCellLanes;
    };
    const auto neurons = [&](auto membrane) {
      using Membrane = decltype(membrane);
      step(random, [&](int k, Ints n) { return step_neurons<Simd, Membrane>(*cell, k, n); });
    };
    const auto sources = [&](auto*& input) {
      step(input, [&](int k, Ints n) { return emit<Simd>(*cell, k, n, counts + k); });
      counts += kCellLanes;
    };

    for (const uint32_t* inhibited = inhibited_; cell < conductance_;)
      *inhibited++ ? neurons(CurrentBased<true>{}) : neurons(CurrentBased<false>{});
    if (__builtin_expect(cell < sources_, 0)) {
      while (cell < models_) neurons(ConductanceBased{});
      if (const size_t cells = sources_ - cell) {
        agent.team.step_groups(agent, random);
        cell += cells, spiked += 2 * cells, random += kCellLanes * cells;
      }
    }
    while (cell < given_sources_) sources(random);
    while (__builtin_expect(cell < end_, 0)) sources(given_);
  }

 private:
  Cell *cells_, *conductance_, *models_, *sources_, *given_sources_, *end_;
  const uint32_t* inhibited_;
  uint32_t* history_;
  uint8_t* multiplicity_;
  const uint8_t* given_;
  size_t last_row_, words_, source_lanes_;
};

}  // namespace tsnn::TSNN_TARGET
