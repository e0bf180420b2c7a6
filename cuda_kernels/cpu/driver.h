// The CPU driver: threads over agents, and the widest instruction set that the processor has.
#pragma once

#include <atomic>
#include <string>
#include <vector>

#include "plan.h"

namespace tsnn {

// Those that this processor can run, the widest last.
std::vector<std::string> instruction_sets();

void run_on_cpu(Plan plan, const Window& window, int threads, const std::string& instruction_set);

// trace = kept trace + pre post, for each pair; power = the sum of the new trace's squares.
struct Marking {
  size_t agents;
  int32_t rows, columns;
  float* trace;                    // [agents][rows][columns]
  const float *kept, *pre, *post;  // [agents], [agents][rows] and [agents][columns]
  float* power;                    // [agents]
};

void mark_on_cpu(const Marking& marking, const std::string& instruction_set);

using Mark = void(const Marking& marking);
// Runs agents until `next` has passed the last one.
using Work = void(Plan plan, const Window& window, std::atomic<int>& next);

}  // namespace tsnn
