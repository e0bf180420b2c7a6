// The CUDA kernel: a block runs one agent for a whole window, a thread to a lane.
//
// `Thread` stands for CUDA's built-ins, so that the emulator can run this very source.
#pragma once

#include "cuda/launch.h"
#include "model/window.h"

namespace tsnn::TSNN_TARGET {

template <class Thread>
struct Block {
  using Lanes = Scalar;
  template <class T>
  using Held = const T&;

  Thread thread;
  uint32_t *shared, *global;
  int32_t resident_words;

  template <class T>
  TSNN_INLINE T* at(Offset offset) const {
    return reinterpret_cast<T*>((offset < resident_words ? shared : global) + offset);
  }

  template <class F>
  TSNN_INLINE void each(int begin, int end, F f) const {
#ifdef __CUDA_ARCH__
#pragma unroll 1
#endif
    for (int i = begin + thread.index(); i < end; i += thread.count()) f(i);
  }

  template <class F>
  TSNN_INLINE void wide(int begin, int end, F f) const {
    each(begin, end, f);
  }

  TSNN_INLINE bool leader() const { return thread.index() == 0; }
  TSNN_INLINE void sync() const { thread.sync(); }
  TSNN_INLINE void begin(const Agent<Block>&, Plan) const {}
  TSNN_INLINE void draw(const Agent<Block>&, int) const {}

  TSNN_INLINE void clear(uint32_t* row, int words) const {
    each(0, words, [&](int word) { row[word] = 0; });
    sync();
  }

  TSNN_INLINE void mark(uint32_t* row, int lane, uint32_t bits) const {
    if (bits) thread.atomic_or(row[lane >> 5], bits << (lane & 31));
  }

  template <class F>
  TSNN_INLINE void cells(const Agent<Block>& agent, int first, int end, F f) const {
    each(first, end, [&](int lane) {
      Cell& cell = agent.cell(lane);
      const int k = lane % kCellLanes;
      f(cell, k, lane, [&] { return random_count<Scalar, kThresholds>(cell, k, agent.key()); });
    });
  }

  // Every thread reads the same history, so all of them take the same way through the barriers.
  template <class F>
  TSNN_INLINE void listen(const Agent<Block>& agent, Plan plan, F f) const {
    for (int index = 0; index < plan.header->taps; ++index) {
      const Tap& tap = plan.taps()[index];
      bool heard = tap.longest_delay > 0;
      if (!heard) agent.for_spikes(tap, [&](int, int) { heard = true; });
      if (heard) f(tap);
    }
  }

  // A thread owns a target and asks each of its synapses, so the sums need no atomics.
  template <class F>
  TSNN_INLINE void staggered(const Agent<Block>& agent, const Projection& p, const Tap& tap,
                             F f) const {
    each(0, p.targets, [&](int target) {
      const int end = agent.start(p, p.column_start, target + 1);
      for (int entry = agent.start(p, p.column_start, target); entry < end; ++entry) {
        const int slot = agent.column_slot(p, entry);
        const int lane = tap.event == kPostSeen
                             ? p.first_target + target
                             : p.first_pre + bounded(at<int32_t>(p.pre)[slot], p.rows - 1);
        const uint32_t lag = tap.lag + bounded(at<int32_t>(p.delay)[slot], tap.longest_delay);
        const int count = static_cast<int>(agent.template spikes<Scalar>(lag, lane));
        if (count > 0) f(slot, count);
      }
    });
    sync();
  }
};

template <class Thread>
TSNN_INLINE void window_kernel(const Arguments& arguments, Thread thread, uint32_t* shared) {
  const Plan plan{reinterpret_cast<const Header*>(arguments.plan)};
  const size_t agent = thread.block();
  uint32_t* global = arguments.window.arena + agent * plan.header->arena_words;
  Block<Thread> block{thread, shared, global, arguments.resident_words};

  block.each(0, block.resident_words, [&](int word) { shared[word] = global[word]; });
  block.sync();
  run_window(block, plan, arguments.window, agent);
  block.each(0, block.resident_words, [&](int word) { global[word] = shared[word]; });
}

}  // namespace tsnn::TSNN_TARGET
