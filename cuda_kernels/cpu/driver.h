// The CPU driver: threads over agents or their parts, and the widest instruction set that the
// processor has.
#pragma once

#include <functional>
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

// Calls `share` on this thread and on up to `helpers` others, with denormals flushed.
void run_with_helpers(int helpers, const std::function<void()>& share);

// What each instruction set defines.
using Run = void(Plan plan, const Window& window, int threads);
using Mark = void(const Marking& marking);

}  // namespace tsnn
