// Steps the neurons that programs describe, a block at a time.
#pragma once

#include "cpu/frame.h"
#include "model/agent.h"
#include "model/programs/neurons.h"

namespace tsnn::TSNN_TARGET {

// `random` has this step's random spikes of the group's lanes.
template <class Team>
TSNN_INLINE void step_group(const Agent<Team>& agent, const Group& group, Frame& frame,
                            const int32_t* random) {
  char* spiked = reinterpret_cast<char*>(agent.spike_bits(0)) + group.first_lane / 8;
  for (int first = 0; first < group.lanes; first += kBlockLanes) {
    const int lanes = std::min(group.lanes - first, kBlockLanes);
    Cell* cells = &agent.cell(group.first_lane + first);
    const auto fill = [&](float* values, auto value_of) {
      Cell* cell = cells;
      for (int i = 0; i < lanes; i += kCellLanes, ++cell)
        for (int k = 0; k < kCellLanes; k += kWidth)
          store(values + i + k, value_of(*cell, k, Simd::load(random + first + i + k)));
    };

    frame.aim(agent.template at<float>(0), first);
    for (const Port& port : frame.inputs) {
      float* values = frame[port.reg];
      if (port.source == kCurrent) {
        fill(values, [](Cell& cell, int k, Ints) { return Simd::load(cell.drive + k); });
      } else if (port.source == kExcitation || port.source == kInhibition) {
        const auto sign = port.source == kExcitation ? &Cell::excitatory : &Cell::inhibitory;
        fill(values, [&](Cell& cell, int k, Ints n) { return take_input<Simd>(cell.*sign, k, n); });
      } else {
        const Draw draw(agent.seed, agent.now, port.offset, port.source == kNormal);
        fill(values, [&](Cell& cell, int k, Ints) { return draw(Stream<Simd>::of(cell, k)); });
      }
    }
    frame.run(lanes);

    const float* result = frame[frame.result];
    for (int i = 0; i < lanes; i += kCellLanes, ++cells, spiked += 2) {
      uint16_t bits = 0;
      for (int k = 0; k < kCellLanes; k += kWidth)
        bits |= take_spikes<Simd>(*cells, k, Simd::load(result + i + k)) << k;
      memcpy(spiked, &bits, sizeof bits);
    }
  }
}

}  // namespace tsnn::TSNN_TARGET
