// Steps the neurons and sources of a team, and writes their part of that step's row of the history.
#pragma once

#include "cpu/team.h"

namespace tsnn::TSNN_TARGET {

class NeuronUpdate {
 public:
  NeuronUpdate(const Agent<CpuTeam>& agent, const uint8_t* given)
      : NeuronUpdate(agent, given, agent.team.local_range(0, agent.plan.lanes)) {}

  // Uses up one step's counts of `random`. Without `Models`, those have stepped already.
  template <bool Models = true>
  TSNN_INLINE void step(const Agent<CpuTeam>& agent, const int32_t*& random) {
    const size_t row = agent.now & last_row_;
    Cell* cell = cells_;
    char* spiked = history_ + row * row_bytes_;
    uint8_t* counts = multiplicity_ + row * source_lanes_;

    const auto step_cell = [&](auto*& input, auto spikes_of) {
      uint16_t bits = 0;
      for (int k = 0; k < kCellLanes; k += kWidth) bits |= spikes_of(k, Simd::load(input + k)) << k;
      memcpy(spiked, &bits, sizeof bits);
      ++cell, spiked += sizeof bits, input += kCellLanes;
    };
    const auto neurons = [&](auto membrane) {
      using Membrane = decltype(membrane);
      step_cell(random, [&](int k, Ints n) { return step_neurons<Simd, Membrane>(*cell, k, n); });
    };
    const auto sources = [&](auto*& input) {
      step_cell(input, [&](int k, Ints n) { return emit<Simd>(*cell, k, n, counts + k); });
      counts += kCellLanes;
    };

    for (const uint32_t* inhibited = inhibited_; cell < conductance_;)
      *inhibited++ ? neurons(CurrentBased<true>{}) : neurons(CurrentBased<false>{});
    if (__builtin_expect(cell < sources_, 0)) {
      while (cell < models_) neurons(ConductanceBased{});
      if (const size_t cells = sources_ - cell) {
        if (Models) agent.team.step_groups(agent, random);
        cell += cells, spiked += 2 * cells, random += kCellLanes * cells;
      }
    }
    while (cell < given_sources_) sources(random);
    if (__builtin_expect(cell < end_, 0)) {
      for (const uint8_t* given = given_; cell < end_;) sources(given);
      given_ += given_lanes_;
    }
  }

 private:
  NeuronUpdate(const Agent<CpuTeam>& agent, const uint8_t* given, Range own)
      : cells_(&agent.cell(own.begin)),
        conductance_(&agent.cell(own.nearest(agent.plan.first_conductance))),
        models_(&agent.cell(own.nearest(agent.plan.first_model))),
        sources_(&agent.cell(own.nearest(agent.plan.first_source))),
        given_sources_(&agent.cell(own.nearest(agent.plan.first_given))),
        end_(&agent.cell(own.end)),
        inhibited_(agent.team.inhibited() + own.begin / kCellLanes),
        history_(reinterpret_cast<char*>(agent.history) + own.begin / 8),
        multiplicity_(agent.multiplicity +
                      (std::max(own.begin, agent.plan.first_source) - agent.plan.first_counted)),
        given_(given + std::max(own.begin - agent.plan.first_given, 0)),
        last_row_(agent.plan.history_rows - 1),
        row_bytes_(4 * agent.plan.history_words),
        source_lanes_(agent.plan.lanes - agent.plan.first_counted),
        given_lanes_(agent.plan.lanes - agent.plan.first_given) {}

  Cell *cells_, *conductance_, *models_, *sources_, *given_sources_, *end_;
  const uint32_t* inhibited_;
  char* history_;
  uint8_t* multiplicity_;
  const uint8_t* given_;
  size_t last_row_, row_bytes_, source_lanes_, given_lanes_;
};

}  // namespace tsnn::TSNN_TARGET
