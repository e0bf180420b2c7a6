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

// Runs agents until `next` has passed the last one.
using Work = void(Plan plan, const Window& window, std::atomic<int>& next);

}  // namespace tsnn
