// One CPU thread's share of a window. This file is compiled once for each instruction set.

// clang-format off: the wide operations must be declared before the model that uses them
#include "cpu/simd.h"
// clang-format on

#include "cpu/agenda.h"
#include "cpu/draws.h"
#include "cpu/driver.h"
#include "cpu/flights.h"
#include "model/window.h"

namespace tsnn::TSNN_TARGET {
namespace {

// A team of one: it takes an agent's neurons a vector at a time, and its spikes one by one.
class Solo {
 public:
  using Lanes = Simd;
  template <class T>
  using Held = T;  // the compiler then knows that no store to the arena changes it

  explicit Solo(Plan plan)
      : taps_(plan.taps()), agenda_(plan), flights_(plan.header->taps), draws_(*plan.header) {}

  void take(uint32_t* arena) { arena_ = arena; }

  template <class T>
  TSNN_INLINE T* at(Offset offset) const {
    return reinterpret_cast<T*>(arena_ + offset);
  }

  template <class F>
  TSNN_INLINE void each(int begin, int end, F f) const {
    for (int i = begin; i < end; ++i) f(i);
  }

  template <class F>
  TSNN_INLINE void wide(int begin, int end, F f) const {
    for (int i = begin; i < end; i += kWidth) f(i);
  }

  TSNN_INLINE bool leader() const { return true; }
  TSNN_INLINE void sync() const {}
  TSNN_INLINE void clear(uint32_t*, int) const {}

  // Every lane is written in every step, so a row needs no clearing.
  TSNN_INLINE void mark(uint32_t* row, unsigned lane, uint32_t bits) const {
    uint8_t* bytes = reinterpret_cast<uint8_t*>(row) + lane / 8;
    if (lane % 8 != 0 && kWidth < 8) bits = *bytes | bits << 4;
    memcpy(bytes, &bits, (kWidth + 7) / 8);
  }

  void begin(const Agent<Solo>& agent, Plan plan) {
    draws_.begin(agent.cells);
    for (size_t i = 0; i < flights_.size(); ++i)
      if (taps_[i].longest_delay > 0)
        flights_[i].begin(agent, plan.projections()[taps_[i].projection], taps_[i]);
  }

  TSNN_INLINE void draw(const Agent<Solo>& agent, int remaining) {
    draws_.advance(agent.cells, agent.seed, agent.now, remaining);
  }

  template <class F>
  TSNN_INLINE void cells(const Agent<Solo>& agent, unsigned first, unsigned end, F f) const {
    for (unsigned index = first / kCellLanes; index < end / kCellLanes; ++index)
      for (int k = 0; k < kCellLanes; k += kWidth)
        f(agent.cells[index], k, index * kCellLanes + k, [&] { return draws_.counts(index, k); });
  }

  template <class F>
  TSNN_INLINE void listen(const Agent<Solo>& agent, Plan, F f) const {
    agenda_.for_due(agent.history, agent.row(0) * agent.plan.history_words, f);
  }

  template <class F>
  TSNN_INLINE void staggered(const Agent<Solo>& agent, const Projection& p, const Tap& tap, F f) {
    flights_[&tap - taps_].land(agent, p, tap, f);
  }

 private:
  uint32_t* arena_ = nullptr;
  const Tap* taps_;
  Agenda agenda_;
  std::vector<Flights> flights_;
  Draws draws_;
};

}  // namespace

__attribute__((flatten)) void work(Plan plan, const Window& window, std::atomic<int>& next) {
  Solo team(plan);
  for (int agent; (agent = next++) < window.agents;) {
    team.take(window.arena + static_cast<size_t>(agent) * plan.header->arena_words);
    run_window(team, plan, window, agent);
  }
}

}  // namespace tsnn::TSNN_TARGET
