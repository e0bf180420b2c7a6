#pragma once

#include <cstddef>

#include "plan.h"

namespace tsnn {

// Reads `count` words as a plan. Throws std::invalid_argument unless everything that the plan
// names lies inside the arena, so that a kernel which follows it cannot leave its tensors.
Plan checked_plan(const int32_t* words, size_t count);

}  // namespace tsnn
