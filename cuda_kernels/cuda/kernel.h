// The CUDA kernel: a block runs one agent for a whole window, a thread to a lane.
//
// `Thread` stands for CUDA's built-ins, so that the emulator can run this very source.
#pragma once

#include "cuda/launch.h"
#include "cuda/programs.h"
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
  Plan tables;
  float* registers;  // for the programs of models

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

  TSNN_INLINE Plan plan() const { return tables; }
  TSNN_INLINE bool leader() const { return thread.index() == 0; }
  TSNN_INLINE void sync() const { thread.sync(); }
  TSNN_INLINE void inhibit(unsigned, uint32_t) const {}

  // A thread owns a target and asks each of its synapses, so the sums need no atomics.
  template <class F>
  TSNN_INLINE void by_columns(const Agent<Block>& agent, const Projection& p, F f) const {
    each(0, p.targets, [&](int target) {
      const int end = agent.start(p, p.column_start, target + 1);
      for (int entry = agent.start(p, p.column_start, target); entry < end; ++entry)
        f(agent.column_slot(p, entry), target);
    });
    sync();
  }

  template <class F>
  TSNN_INLINE void staggered(const Agent<Block>& agent, const Projection& p, const Tap& tap,
                             F f) const {
    by_columns(agent, p, [&](int slot, int target) {
      const int lane =
          tap.event == kPostSeen ? p.first_target + target : p.first_pre + agent.row_of(p, slot);
      const uint32_t lag = tap.lag + bounded(at<int32_t>(p.delay)[slot], tap.longest_delay);
      const int count = static_cast<int>(agent.template spikes<Scalar>(lag, lane));
      if (count > 0) f(slot, count);
    });
  }

  template <class F>
  TSNN_INLINE void with_spikes(const Agent<Block>& agent, const Tap& tap, F f) const {
    f([&](auto visit) {
      agent.for_spikes(tap, [&](int row, int count) { visit(row, to_real(count)); });
    });
  }

  TSNN_INLINE void handle(const Agent<Block>& agent, const Projection& p, const Tap& tap) const {
    agent.template for_reached<false>(p, tap, [&](Scalar, int slot, int, int count) {
      run_handler(agent, p, programmed::handler_of(tap), slot, count, registers);
    });
  }

  TSNN_INLINE void sweep(const Agent<Block>& agent, const Projection& p, Handler handler) const {
    by_columns(agent, p,
               [&](int slot, int) { run_handler(agent, p, handler, slot, 1, registers); });
  }
};

// Steps every neuron and source, and writes this step's row of the history.
template <class Thread>
TSNN_INLINE void fire(const Agent<Block<Thread>>& agent, const uint8_t* given) {
  const Header& plan = agent.plan;
  const Block<Thread>& block = agent.team;
  uint32_t* spiked = agent.spike_bits(0);
  block.each(0, plan.history_words, [&](int word) { spiked[word] = 0; });
  block.sync();
  block.each(0, plan.lanes, [&](int lane) {
    Cell& cell = agent.cell(lane);
    const int k = lane % kCellLanes;
    const int32_t count = lane < plan.first_given
                              ? random_count<Scalar, kThresholds>(cell, k, agent.key())
                              : given[lane - plan.first_given];
    const uint32_t bit =
        lane < plan.first_conductance ? step_neurons<Scalar, CurrentBased<true>>(cell, k, count)
        : lane < plan.first_model     ? step_neurons<Scalar, ConductanceBased>(cell, k, count)
        : lane < plan.first_source    ? step_model(agent, lane, count, block.registers)
                                      : emit<Scalar>(cell, k, count, agent.source_counts(0, lane));
    if (bit) block.thread.atomic_or(spiked[lane >> 5], bit << (lane & 31));
  });
  block.sync();
}

// Every thread reads the same history, so all of them take the same way through the barriers.
template <class Thread>
TSNN_INLINE void listen(const Agent<Block<Thread>>& agent, const Projection& p, const Tap& tap) {
  if (!hears(agent, tap)) return;
  const Response response = response_of(p, tap);
  p.dense ? respond<true>(response, agent, p, tap) : respond<false>(response, agent, p, tap);
}

template <class Thread>
TSNN_INLINE void run_window(Block<Thread>& block, Plan plan, const Window& window, size_t index) {
  const Header& header = *plan.header;
  Agent<Block<Thread>> agent(block, header);
  const int steps = agent.control().running ? window.steps : 0;

  take_inputs(agent);
  for (int step = 0; step < steps; ++step, ++agent.now) {
    const size_t row = index * window.steps + step;
    if (window.feed_count) {
      feed(agent, window, row);
      set_rates(agent);
    }
    if (window.feed_count || header.jittered) set_drive(agent);
    // One loop for the early taps and the others, so that the responses are compiled once.
    for (int i = 0; i <= header.taps; ++i) {
      if (i == header.early_taps) {
        fire(agent, window.given + row * (header.lanes - header.first_given));
        for (const Projection& p : plan.projections().part(0, header.clocked)) tick(agent, p);
      }
      if (i < header.taps)
        listen(agent, plan.projections()[plan.taps()[i].projection], plan.taps()[i]);
    }
    end_step(agent, window, row);
  }
  give_outputs(agent);
}

template <class Thread>
TSNN_INLINE void window_kernel(const Arguments& arguments, Thread thread, uint32_t* shared) {
  const Plan plan{reinterpret_cast<const Header*>(arguments.plan)};
  const size_t agent = thread.block();
  uint32_t* global = arguments.window.arena + agent * plan.header->arena_words;
  float registers[kNowhere + 1];
  Block<Thread> block{thread, shared, global, arguments.resident_words, plan, registers};

  block.each(0, block.resident_words, [&](int word) { shared[word] = global[word]; });
  block.sync();
  run_window(block, plan, arguments.window, agent);
  block.each(0, block.resident_words, [&](int word) { global[word] = shared[word]; });
}

}  // namespace tsnn::TSNN_TARGET
