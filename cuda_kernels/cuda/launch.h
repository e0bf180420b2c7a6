// The geometry and the arguments of a launch, shared by the GPU and by its emulator.
#pragma once

#include <algorithm>
#include <cstring>
#include <stdexcept>
#include <string>

#include "plan.h"

namespace tsnn {

constexpr int kMostThreads = 128;
constexpr int kSharedBytes = 48 * 1024;  // what every architecture gives a block without asking
constexpr int kPlanWords = 7936;         // a kernel's arguments may take 32,764 bytes

// The plan travels by value, so a launch needs no copy and no allocation of its own.
struct Arguments {
  Window window;
  int32_t resident_words;  // this prefix of the arena lives in shared memory during the window
  int32_t plan[kPlanWords];
};

struct Launch {
  int blocks, threads, shared_bytes;
  Arguments arguments;
};

inline Launch pack(Plan plan, const Window& window) {
  const Header& header = *plan.header;
  const size_t plan_bytes =
      reinterpret_cast<const char*>(plan.code().end()) - reinterpret_cast<const char*>(plan.header);
  if (plan_bytes > sizeof(Arguments::plan))
    throw std::invalid_argument(std::to_string(header.projections) + " projections and " +
                                std::to_string(header.instructions) +
                                " operations of models are too many for the cuda backend; merge "
                                "some projections, or use backend=cpu");
  int resident = 0;
  for (const Offset end : {header.neurons_end, header.synapses_end})
    if (end <= kSharedBytes / 4) resident = end;
  const int threads = std::min((header.lanes + 31) / 32 * 32, kMostThreads);
  Launch launch{window.agents, threads, 4 * resident, {window, resident, {}}};
  memcpy(launch.arguments.plan, plan.header, plan_bytes);
  return launch;
}

// Why no kernel can be launched, or nothing if one can.
std::string cuda_obstacle();
void run_on_gpu(const Launch& launch, int device, uintptr_t stream);
// Runs the same kernel on the host, with the threads in an order that `seed` shuffles.
void run_on_emulator(const Launch& launch, uint32_t seed);

}  // namespace tsnn
