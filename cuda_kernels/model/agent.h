// One agent's arena during a window, and the loops over its spikes and synapses.
//
// An agent is run by a team: one CPU thread with SIMD lanes, or a warp or block of CUDA threads,
// a lane at a time. Every member runs all of the model's code, and the team shares out the loops:
//
//   at<T>(offset)          a pointer into the arena
//   plan()                 the whole plan
//   Held<T>                how a member holds a record of the plan: as a copy or a reference
//   is_full_size           false for a single warp, which runs no models and no large projection
//   leader()               true for one member
//   sync()                 a barrier; what one member wrote, another may read only after it
//   each(begin, end, f)    f(i) for each i
//   wide(begin, end, f)    f(i) for each Lanes::width-th i; both ends are multiples of 16
//   along(begin, end, f)   f(Lanes{}, i) for whole vectors, and f(Scalar{}, i) for what is left
//   each_slot(p, slots, f)         f(slot) along a row; multapses go to one member, in order
//   scatter(p, values, slots, f)   makes each Addition f(lanes, slot) along a row
//   inhibit(lane, bits)    is told which lanes, from `lane` on, have just got a negative weight
//
// Several teams may share an agent. Each then has some lanes, and the synapses onto them:
//
//   local_range(first, lanes)    those of the lanes that it has, counted from `first`
//   owns(lane)                   whether it has that lane
//   local_slots(agent, p, row)   its Range of a row with one delay
//   row_state(p)                 its copy of what a projection keeps for each row
//
// These loop over the spikes that are due at a tap: a projection's view of some lanes' spikes at a
// fixed lag. Each takes (agent, p, tap) first, but with_spikes needs no p:
//
//   with_spikes(f)         f(g), perhaps in turns, where g(h) calls h(row, count) in order
//   with_rows(arrays, f)   f(row, slots, count) in order, each row cut to the team's targets
//   for_due_synapses(f)    f(slot, count) for the synapses whose individual delay ends now
//   deliver_packed()       delivers those of a kStaticCsr; only a team with vectors has it
//   handle()               runs a model, as sweep does; see model/programs/synapses.h
#pragma once

#include "model/neurons.h"

namespace tsnn::TSNN_TARGET {

constexpr int kWidestScan = 4;  // the words of the history that are tested one by one

template <class L>
struct Addition {
  typename L::Word index;
  typename L::Real amount;
};

// The arrays of a projection that a loop over its rows will read.
struct Arrays {
  int count;
  Offset offsets[4];
};

// The bits of a word of `post` that hold the target.
TSNN_INLINE int32_t target_mask(const Projection& p) {
  return p.delay_shift ? (1 << p.delay_shift) - 1 : -1;
}

template <class Team>
struct Agent {
  using Lanes = typename Team::Lanes;

  Team& team;
  const typename Team::template Held<Header> plan;
  Cell* const cells;
  uint32_t* const history;
  uint8_t* const multiplicity;
  const uint64_t seed;
  uint64_t now;  // the step that is being taken

  TSNN_INLINE Agent(Team& members, const Header& header)
      : team(members),
        plan(header),
        cells(at<Cell>(header.cells)),
        history(at<uint32_t>(header.history)),
        multiplicity(at<uint8_t>(header.multiplicity)),
        seed(control().key),
        now(control().step) {}

  template <class T>
  TSNN_INLINE T* at(Offset offset) const {
    return team.template at<T>(offset);
  }

  TSNN_INLINE Control& control() const { return *at<Control>(plan.control); }
  TSNN_INLINE bool learns(const Projection& p) const { return *at<int32_t>(p.learning); }
  TSNN_INLINE StepKey key() const { return step_key(seed, now); }
  TSNN_INLINE Cell& cell(unsigned lane) const { return cells[lane / kCellLanes]; }

  TSNN_INLINE size_t row(uint32_t lag) const { return (now - lag) & (plan.history_rows - 1); }
  TSNN_INLINE uint32_t* spike_bits(uint32_t lag) const {
    return history + row(lag) * plan.history_words;
  }
  TSNN_INLINE uint8_t* spike_counts(uint32_t lag, int lane) const {
    return multiplicity + row(lag) * (plan.lanes - plan.first_counted) +
           (lane - plan.first_counted);
  }

  // How often the lanes from `lane` on spiked `lag` steps ago.
  template <class L>
  TSNN_INLINE typename L::Real spikes(uint32_t lag, int lane) const {
    const auto spiked = L::mask(spike_bits(lag)[lane >> 5] >> (lane & 31));
    const auto count =
        lane < plan.first_counted ? L::splat(1.f) : to_real(L::load(spike_counts(lag, lane)));
    return select(spiked, count, L::splat(0.f));
  }

  // Of many words most are silent, so a vector looks past them. It may pass the `last`.
  static TSNN_INLINE int next_word(const uint32_t* words, int word, int last) {
    ++word;
    if constexpr (Lanes::width > 1)
      for (; last - word >= kWidestScan; word += Lanes::width)
        if (const uint32_t heard = bits(nonzero(Lanes::load(words + word))))
          return word + lowest_bit(heard);
    return word;
  }

  // f(index, count) for those of `lanes` lanes that spiked `lag` steps ago, in rising order.
  template <class F>
  TSNN_INLINE void for_spikes(uint32_t lag, int first, int lanes, F f) const {
    const uint32_t* words = spike_bits(lag);
    const int last = first + lanes - 1;
    uint32_t wanted = ~0u << (first & 31);
    for (int word = first >> 5; word <= last >> 5;
         word = next_word(words, word, last >> 5), wanted = ~0u) {
      if (word == last >> 5) wanted &= ~0u >> (31 - (last & 31));
      for (uint32_t spiked = words[word] & wanted; spiked; spiked &= spiked - 1) {
        const int lane = word * 32 + lowest_bit(spiked);
        f(lane - first, lane < plan.first_counted ? 1 : *spike_counts(lag, lane));
      }
    }
  }

  template <class F>
  TSNN_INLINE void for_spikes(const Tap& tap, F f) const {
    for_spikes(tap.lag, tap.first_lane, tap.lanes, f);
  }

  // f(target, count) for the team's lanes that spiked, given a tap on the post neurons.
  template <class F>
  TSNN_INLINE void for_local_spikes(const Projection& p, const Tap& tap, F f) const {
    const Range local = team.local_range(tap.first_lane, tap.lanes);
    const int first = tap.first_lane + local.begin;
    if (local.begin < local.end)
      for_spikes(tap.lag, first, local.end - local.begin,
                 [&](int index, int count) { f(first - p.first_target + index, count); });
  }

  TSNN_INLINE bool any_spike(uint32_t lag, int first, int lanes) const {
    bool any = false;
    for_spikes(lag, first, lanes, [&](int, int) { any = true; });
    return any;
  }

  TSNN_INLINE int target_of(const Projection& p, int slot) const {
    return bounded(at<int32_t>(p.post)[slot] & target_mask(p), p.targets - 1);
  }

  TSNN_INLINE int delay_of(const Projection& p, int slot) const {
    return at<int32_t>(p.delay_shift ? p.post : p.delay)[slot] >> p.delay_shift;
  }

  TSNN_INLINE int row_of(const Projection& p, int slot) const {
    return bounded(at<int32_t>(p.pre)[slot], p.rows - 1);
  }

  // Where row or column `index` begins; it ends where the next one begins.
  TSNN_INLINE int start(const Projection& p, Offset starts, int index) const {
    return bounded(at<int32_t>(starts)[index], p.slots);
  }

  TSNN_INLINE Range stretch(const Projection& p, Offset starts, int index) const {
    const int begin = start(p, starts, index), end = start(p, starts, index + 1);
    return {begin, end < begin ? begin : end};
  }

  TSNN_INLINE int column_slot(const Projection& p, int entry) const {
    return bounded(at<int32_t>(p.column_slot)[entry], p.slots - 1);
  }

  // f(lanes, slot, target) over a row; `lanes` tells how many synapses one call covers.
  template <bool Dense, class F>
  TSNN_INLINE void for_row(const Projection& p, int row, F f) const {
    if constexpr (Dense) {
      const int first = row * p.targets;
      team.wide(0, p.targets, [&](int target) { f(Lanes{}, first + target, target); });
    } else {
      team.each_slot(p, {start(p, p.row_start, row), start(p, p.row_start, row + 1)},
                     [&](int slot) { f(Scalar{}, slot, target_of(p, slot)); });
    }
  }

  // f(lanes, slot, target, count) for the synapses that a tap's spikes reach in this step. One
  // target is never in two calls at once, and every team visits its synapses in the same order.
  template <bool Dense, class F>
  TSNN_INLINE void for_reached(const Projection& p, const Tap& tap, F f) const {
    if constexpr (!Dense) {
      const auto visit = [&](int slot, int count) {
        const int target = target_of(p, slot);
        if (team.owns(p.first_target + target)) f(Scalar{}, slot, target, count);
      };
      if (tap.longest_delay > 0) return team.for_due_synapses(*this, p, tap, visit);
      if (tap.event == kPostSeen) {
        return for_local_spikes(p, tap, [&](int target, int count) {
          team.each(start(p, p.column_start, target), start(p, p.column_start, target + 1),
                    [&](int entry) { visit(column_slot(p, entry), count); });
          team.sync();
        });
      }
    }
    for_spikes(tap, [&](int row, int count) {
      for_row<Dense>(p, row, [&](auto lanes, int slot, int target) {
        if (Dense || team.owns(p.first_target + target)) f(lanes, slot, target, count);
      });
      team.sync();
    });
  }

  template <class L>
  TSNN_INLINE void deliver(const Projection& p, int target, typename L::Real weight) const {
    if constexpr (Team::is_full_size)
      if (p.input) {
        float* input = at<float>(p.input) + target;
        return store(input, L::load(input) + weight);
      }
    const unsigned lane = p.first_target + target;
    receive<L>(cell(lane), L::width == kCellLanes ? 0 : lane % kCellLanes, weight);
    team.inhibit(lane, bits(above(L::splat(0.f), weight)));
  }

  // The array of one field of a record that each slot has.
  template <class T, class Record>
  TSNN_INLINE T* slots(const Projection& p, T Record::* field) const {
    return array(p.synapse_state, p.slots, field);
  }

  template <class T, class Record>
  TSNN_INLINE T* array(Offset first, size_t length, T Record::* field) const {
    alignas(8) const Record record{};
    const size_t before =
        reinterpret_cast<const char*>(&(record.*field)) - reinterpret_cast<const char*>(&record);
    return reinterpret_cast<T*>(at<char>(first) + before * length);
  }
};

}  // namespace tsnn::TSNN_TARGET
