// Runs the CUDA kernel on the host. Each thread is a fiber that runs alone from one barrier to the
// next, in an order that is shuffled anew each time. A missing barrier changes the result.
#include <memory>
#include <numeric>
#include <random>
#include <vector>

#include "cpu/denormals.h"
#include "cuda/fiber.h"

#define TSNN_TARGET emulated
#include "cuda/kernel.h"

namespace tsnn {
namespace {

struct EmulatedThread {
  Fiber* fiber;
  int thread_index, thread_count, block_index;

  int index() const { return thread_index; }
  int count() const { return thread_count; }
  int block() const { return block_index; }
  void sync() const { fiber->pause(); }
  void atomic_or(uint32_t& word, uint32_t bits) const { word |= bits; }
};

}  // namespace

void run_on_emulator(const Launch& launch, uint32_t seed) {
  FlushDenormals flush;
  std::minstd_rand random(seed);
  std::vector<Fiber> fibers(launch.threads);
  std::vector<int> order(launch.threads);
  std::iota(order.begin(), order.end(), 0);

  for (int block = 0; block < launch.blocks; ++block) {
    // Exactly as large as a GPU's, and as dirty: this pattern reads as NaN.
    std::vector<uint32_t> shared(launch.shared_bytes / 4, ~0u);
    for (int index = 0; index < launch.threads; ++index) {
      const EmulatedThread thread{&fibers[index], index, launch.threads, block};
      fibers[index].start(
          [&, thread] { emulated::window_kernel(launch.arguments, thread, shared.data()); });
    }
    for (int waiting = launch.threads; waiting > 0;) {
      std::shuffle(order.begin(), order.end(), random);
      waiting = 0;
      for (const int index : order) waiting += fibers[index].resume();
      if (waiting != 0 && waiting != launch.threads)
        throw std::runtime_error("some threads ended while others waited at a barrier");
    }
  }
}

}  // namespace tsnn
