// Calls the spike handler of each projection that receives a spike in this step.
#pragma once

#include <algorithm>
#include <utility>
#include <vector>

#include "cpu/team.h"
#include "model/window.h"

namespace tsnn::TSNN_TARGET {

// With a function of its own, a tap costs one jump that is hard to predict, and not several.
using Responder = void(const Agent<CpuTeam>&, const Projection&, const Tap&);

template <size_t Kind, bool Dense>
TSNN_NOINLINE void respond_as(const Agent<CpuTeam>& agent, const Projection& p, const Tap& tap) {
  respond<Dense>(static_cast<Response>(Kind), agent, p, tap);
}

template <size_t... Kinds>
Responder* responder_among(Response response, bool dense, std::index_sequence<Kinds...>) {
  static Responder* const table[][2] = {{respond_as<Kinds, false>, respond_as<Kinds, true>}...};
  return table[response][dense];
}

inline Responder* responder_of(const Projection& p, const Tap& tap) {
  return responder_among(response_of(p, tap), p.dense, std::make_index_sequence<kResponses>{});
}

// Each tap gets a SIMD lane. One word of the history is tested against all of them at once. What
// a tap with a long lag will hear is history already, so it is tested for several steps in one go.
class EventDispatch {
 public:
  // For the taps that listen before the neurons step, or else for the others.
  EventDispatch(Plan plan, bool early)
      : words_(plan.header->history_words), ring_(plan.header->history_rows * words_ - 1) {
    const int first = early ? 0 : plan.header->early_taps;
    const int taps = (early ? plan.header->early_taps : plan.header->taps) - first;
    for (int index = 0; index < taps; ++index) {
      if (index % kWidth == 0) banks_.emplace_back();
      const Tap& tap = plan.taps()[first + index];
      Bank& bank = banks_.back();
      const Projection& p = plan.projections()[tap.projection];
      bank.listeners[index % kWidth] = {responder_of(p, tap), p, &tap};
      if (tap.longest_delay > 0) {
        bank.always |= 1u << index % kWidth;
        continue;
      }
      Tests& tests = tap.lag >= kAhead - !early ? bank.far : bank.near;
      const int end = tap.first_lane + tap.lanes;
      for (int lane = tap.first_lane; lane < end; lane = (lane | 31) + 1) {
        const int count = std::min(end, (lane | 31) + 1) - lane;
        Test& test = test_of(tests, (lane >> 5) - tap.lag * words_);
        test.lanes[index % kWidth] = ~0u >> (32 - count) << (lane & 31);
      }
    }
  }

  // `step` counts from the start of the window.
  TSNN_INLINE void respond(const Agent<CpuTeam>& agent, unsigned step) {
    if (step % kAhead == 0) look_ahead(agent);
    for (Bank& bank : banks_) {
      uint32_t due = bank.due[step % kAhead];
      if (__builtin_expect(!bank.near.empty(), 0)) listen<1>(agent, bank.near, due, &due);
      for (; due; due &= due - 1) {
        const Listener& listener = bank.listeners[lowest_bit(due)];
        listener.respond(agent, listener.projection, *listener.tap);
      }
    }
  }

  // Without listening first, for a team that must not read the history ahead of its step.
  void respond_to_all(const Agent<CpuTeam>& agent) const {
    for (const Bank& bank : banks_)
      for (const Listener& listener : bank.listeners)
        if (listener.tap) listener.respond(agent, listener.projection, *listener.tap);
  }

 private:
  static constexpr int kAhead = 8;

  struct alignas(4 * kWidth) Test {
    uint32_t lanes[kWidth];
    size_t offset;
  };
  using Tests = std::vector<Test>;

  struct alignas(128) Listener {
    Responder* respond;
    Projection projection;
    const Tap* tap;
  };

  struct Bank {
    Listener listeners[kWidth] = {};
    uint32_t always = 0, due[kAhead] = {};
    Tests near = {}, far = {};
  };

  static Test& test_of(Tests& tests, size_t offset) {
    for (Test& test : tests)
      if (test.offset == offset) return test;
    return tests.emplace_back(Test{{}, offset});
  }

  TSNN_NOINLINE void look_ahead(const Agent<CpuTeam>& agent) {
    for (Bank& bank : banks_) listen<kAhead>(agent, bank.far, bank.always, bank.due);
  }

  template <int Steps>
  TSNN_INLINE void listen(const Agent<CpuTeam>& agent, const Tests& tests, uint32_t known,
                          uint32_t* due) const {
    Words heard[Steps] = {};
    for (const Test& test : tests) {
      const size_t first = (agent.now * words_ + test.offset) & ring_;
      const auto hear = [&, lanes = Simd::load(test.lanes)](size_t mask) {
        for (int step = 0; step < Steps; ++step)
          heard[step] |= lanes & agent.history[(first + step * words_) & mask];
      };
      first + (Steps - 1) * words_ <= ring_ ? hear(~size_t{0}) : hear(ring_);
    }
    for (int step = 0; step < Steps; ++step) due[step] = known | bits(nonzero(heard[step]));
  }

  size_t words_, ring_;
  std::vector<Bank> banks_;
};

struct EventDispatches {
  explicit EventDispatches(Plan plan) : early(plan, true), late(plan, false) {}
  EventDispatch early, late;
};

}  // namespace tsnn::TSNN_TARGET
