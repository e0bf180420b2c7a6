#include "cpu/driver.h"

#include <algorithm>
#include <stdexcept>

#include "cpu/crew.h"
#include "cpu/denormals.h"

namespace tsnn {

// clang-format off
namespace baseline { Work work; }
namespace avx2 { Work work; }
namespace avx512 { Work work; }
// clang-format on

namespace {

struct Kernel {
  std::string name;
  Work* work;
};

std::vector<Kernel> usable_kernels() {
  std::vector<Kernel> kernels{{"baseline", baseline::work}};
#ifdef __x86_64__
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma") ||
      !__builtin_cpu_supports("bmi") || !__builtin_cpu_supports("bmi2"))
    return kernels;
  kernels.push_back({"avx2", avx2::work});
  if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw") &&
      __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl"))
    kernels.push_back({"avx512", avx512::work});
#endif
  return kernels;
}

Work* find(const std::string& instruction_set) {
  static const std::vector<Kernel> kernels = usable_kernels();
  for (const Kernel& kernel : kernels)
    if (kernel.name == instruction_set) return kernel.work;
  throw std::invalid_argument("this processor has no instruction set \"" + instruction_set + "\"");
}

}  // namespace

std::vector<std::string> instruction_sets() {
  std::vector<std::string> names;
  for (const Kernel& kernel : usable_kernels()) names.push_back(kernel.name);
  return names;
}

void run_on_cpu(Plan plan, const Window& window, int threads, const std::string& instruction_set) {
  Work* work = find(instruction_set);
  std::atomic<int> next = 0;
  const auto share = [&] {
    FlushDenormals flush;
    work(plan, window, next);
  };
  const int helpers = std::min(threads, window.agents) - 1;
  helpers > 0 ? Crew::of_this_thread().run(helpers, share) : share();
}

}  // namespace tsnn
