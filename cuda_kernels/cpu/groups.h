// Steps the neurons that programs describe, a block at a time.
#pragma once

#include "cpu/frame.h"
#include "model/agent.h"
#include "model/programs/neurons.h"

namespace tsnn::TSNN_TARGET {

// Whether all of a group's neurons have the same value at place_of(index), which `value` then gets.
template <class Team, class F>
bool is_even(const Agent<Team>& agent, const Group& group, float& value, F place_of) {
  value = *place_of(0);
  for (int i = 0; i < group.lanes; i += kWidth) {
    const Words apart = reinterpret<Words>(Simd::load(place_of(i))) ^ reinterpret<uint32_t>(value);
    const Reals v_th = Simd::load(agent.cell(group.first_lane + i).v_th + i % kCellLanes);
    if (bits(nonzero(apart)) & bits(above(Simd::splat(1.f), v_th))) return false;
  }
  return true;
}

// Finds the parameters and the current that all of a group's neurons share in this window.
template <class Team>
void begin_group(const Agent<Team>& agent, const Group& group, Frame& frame, bool steady) {
  frame.noisy = !steady;
  for (int lane = group.first_lane; lane < group.first_lane + group.lanes; lane += kWidth)
    frame.noisy |= bits(above(Simd::load(agent.cell(lane).mean + lane % kCellLanes), Reals{})) != 0;
  frame.begin([&](const Port& port, float& value) {
    const auto word = [&](int i) { return agent.template at<float>(port.offset) + i; };
    const auto drive = [&](int i) {
      return agent.cell(group.first_lane + i).drive + i % kCellLanes;
    };
    if (port.source == kConstant) value = *word(0);
    if (port.source == kOwn) return !port.stores && is_even(agent, group, value, word);
    if (port.source == kCurrent) return steady && is_even(agent, group, value, drive);
    return port.source == kConstant;
  });
}

// `random` has this step's random spikes of `part`, which counts from the group's first lane.
template <class Team>
TSNN_INLINE void step_group(const Agent<Team>& agent, const Group& group, Range part, Frame& frame,
                            const int32_t* random) {
  char* spiked = reinterpret_cast<char*>(agent.spike_bits(0)) + (group.first_lane + part.begin) / 8;
  const uint32_t* inhibited = agent.team.inhibited() + group.first_lane / kCellLanes;
  for (int first = part.begin; first < part.end; first += kBlockLanes, random += kBlockLanes) {
    const int lanes = std::min(part.end - first, kBlockLanes);
    Cell* cells = &agent.cell(group.first_lane + first);
    const auto fill = [&](float* values, auto value_of) {
      Cell* cell = cells;
      for (int i = 0; i < lanes; i += kCellLanes, ++cell)
        for (int k = 0; k < kCellLanes; k += kWidth)
          store(values + i + k, value_of(*cell, k, Simd::load(random + i + k)));
    };

    frame.aim(agent.template at<float>(0), first);
    for (const Port& port : frame.inputs) {
      float* values = frame[port.reg];
      const auto take = [&](Channel Cell::* sign) {
        if (frame.noisy)
          return fill(values, [&](Cell& cell, int k, Ints n) {
            return take_input<Simd>(cell.*sign, k, n);
          });
        fill(values, [&](Cell& cell, int k, Ints) { return take_arrivals<Simd>(cell.*sign, k); });
      };
      if (port.source == kExcitation) {
        take(&Cell::excitatory);
      } else if (port.source == kInhibition) {
        uint32_t any = 0;
        for (int i = first; i < first + lanes; i += kCellLanes) any |= inhibited[i / kCellLanes];
        if (any) take(&Cell::inhibitory);
        else if (!frame.uninhibited) frame.fill(port.reg, 0);
        frame.uninhibited = !any;
      } else if (port.source == kCurrent) {
        fill(values, [](Cell& cell, int k, Ints) { return Simd::load(cell.drive + k); });
      } else {
        const Draw draw(agent.seed, agent.now, port.offset, port.source == kNormal);
        fill(values, [&](Cell& cell, int k, Ints) { return draw(Stream<Simd>::of(cell, k)); });
      }
    }
    frame.run(lanes);

    const float* result = frame[frame.result];
    Words any = {};
    for (int i = 0; i < lanes; i += kWidth) any |= reinterpret<Words>(Simd::load(result + i));
    const bool some = bits(nonzero(any));
    for (int i = 0; i < lanes; i += kCellLanes, ++cells, spiked += 2) {
      uint16_t bits = 0;
      for (int k = 0; some && k < kCellLanes; k += kWidth)
        bits |= take_spikes<Simd>(*cells, k, Simd::load(result + i + k)) << k;
      memcpy(spiked, &bits, sizeof bits);
    }
  }
}

}  // namespace tsnn::TSNN_TARGET
