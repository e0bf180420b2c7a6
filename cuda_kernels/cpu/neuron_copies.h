// Writes back the variables of synapses that machine code has kept once for each neuron.
#pragma once

#include <algorithm>

#include "cpu/team.h"

namespace tsnn::TSNN_TARGET {

// For the neurons that changed in the last `steps` of the `ended` ones.
TSNN_NOINLINE void write_back_copies(const Agent<CpuTeam>& agent, uint32_t ended, uint32_t steps) {
  const Plan plan = agent.team.plan();
  for (const Copy& copy : plan.copies()) {
    const Projection p = plan.projections()[copy.projection];
    const uint32_t *stamps = agent.at<uint32_t>(copy.stamps),
                   *values = agent.at<uint32_t>(copy.values);
    uint32_t* slots = agent.at<uint32_t>(copy.slots);
    const int neurons = synapse_model::neurons_of(copy, p);
    const auto has_changed = [&](uint32_t stamp) { return ended - stamp < steps; };
    if (copy.axis == kPerPost &&
        std::count_if(stamps, stamps + neurons, has_changed) * kCellLanes > neurons) {
      for (int row = 0; row < p.rows; ++row)  // whole rows are quicker than so many columns
        agent.team.along(0, p.width, [&](auto lanes, int i) {
          store(agent.at<int32_t>(copy.slots) + row * p.width + i,
                lanes.load(agent.at<int32_t>(copy.values) + i));
        });
      continue;
    }
    for (int neuron = 0; neuron < neurons; ++neuron) {
      if (!has_changed(stamps[neuron])) continue;
      const uint32_t value = values[neuron];
      if (copy.axis == kPerPre) std::fill_n(slots + neuron * p.width, p.width, value);
      else
        for (int row = 0; row < p.rows; ++row) slots[row * p.width + neuron] = value;
    }
  }
}

// Before a step is recorded, and only if a probe looks at such a variable.
inline bool records_copies(Plan plan, const Window& window) {
  for (const Copy& copy : plan.copies())
    if (std::any_of(window.probes, window.probes + window.probe_count,
                    [&, end = copy.slots + plan.projections()[copy.projection].slots](Offset word) {
                      return word >= copy.slots && word < end;
                    }))
      return true;
  return false;
}

}  // namespace tsnn::TSNN_TARGET
