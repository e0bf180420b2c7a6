// Calls the machine code of a rule's program for the synapses that need it, and sends its amounts.
#pragma once

#include <algorithm>
#include <utility>
#include <vector>

#include "cpu/simd.h"
#include "model/programs/synapses.h"

namespace tsnn::TSNN_TARGET {

template <class Team>
class CompiledRule {
 public:
  // `scratch` is where amounts are kept until they are sent.
  TSNN_INLINE CompiledRule(const Agent<Team>& agent, const Projection& p, Handler handler,
                           int program, const Routine& routine, std::vector<float>& scratch)
      : synapses_{agent, p},
        handler_(handler),
        routine_(routine),
        program_(agent.team.plan().programs()[program]),
        sends_(program_.result != kNowhere),
        scratch_(scratch) {}

  TSNN_INLINE void handle(const Tap& tap) {
    const Agent<Team>& agent = synapses_.agent;
    const Projection& p = synapses_.p;
    const auto call = [&](int begin, int end, int spikes) {
      if (sends_) return send_rows(begin, end, spikes);
      for (int spike = 0; spike < spikes; ++spike) run(begin, end, nullptr, spike);
    };
    if (routine_.walk == kRows)
      return agent.for_spikes(tap, [&](int row, int spikes) { call(row, row + 1, spikes); });
    if (routine_.walk == kColumn)
      return agent.for_local_spikes(p, tap, [&](int target, int spikes) {
        call(target - p.skipped, target - p.skipped + 1, spikes);
      });
    if (routine_.walk == kExactSlots)
      return agent.team.with_rows(
          agent, p, tap, Arrays{2, {p.post, p.weight}},
          [&](int, Range slots, int spikes) { call(slots.begin, slots.end, spikes); });
    if (routine_.walk == kListedRows) {
      agent.for_spikes(tap, [&](int row, int spikes) {
        list({row, row + 1}, spikes, [](int same) { return same; });
      });
    } else if (tap.longest_delay > 0) {
      agent.team.for_due_synapses(agent, p, tap, [&](int slot, int spikes) {
        list({slot, slot + 1}, spikes, [](int same) { return same; });
      });
    } else if (tap.event == kPostSeen) {
      agent.for_local_spikes(p, tap, [&](int target, int spikes) {
        const int32_t* slots = agent.template at<int32_t>(p.column_slot);
        const auto [begin, end] = agent.stretch(p, p.column_start, target);
        const int whole = end - (end - begin) % kCellLanes;  // those need no copy
        for (int spike = 0; spike < spikes && begin < whole; ++spike)
          run(begin, whole, nullptr, spike, slots);
        list({whole, end}, spikes, [=](int i) { return slots[i]; });
      });
    } else {
      agent.for_spikes(tap, [&](int row, int spikes) {
        list(agent.stretch(p, p.row_start, row), spikes, [](int slot) { return slot; });
      });
    }
    run_listed();
  }

  // The unused slots that share the last cell may come along.
  TSNN_INLINE void sweep() {
    const Projection& p = synapses_.p;
    if (routine_.walk == kRows)
      return sends_ ? send_rows(0, p.rows, 1) : run(0, p.rows, nullptr, 0);
    if (routine_.walk == kColumnSums) {
      std::fill_n(synapses_.agent.template at<float>(program_.terms), p.width, 0.f);
      return run(0, p.rows, nullptr, 0);
    }
    if (routine_.walk == kExactSlots) return sweep_local_slots();
    const int used = synapses_.agent.start(p, p.row_start, p.rows);
    if (!sends_) return sweep_slots(used);
    if (p.full && used <= kStretch) return send_columns(summed(0, used, used, 1));
    for (int first = 0; first < used; first += kMostListed) {
      const int count = std::min(kMostListed, used - first);
      send(summed(first, first + count, count, 1), count, [=](int i) { return first + i; });
    }
  }

 private:
  static constexpr int kMostListed = 256, kStretch = 2048, kMostStretches = 8;

  struct Amounts {
    float *positive, *negative;
  };

  TSNN_INLINE void run(int begin, int end, float* amounts, int spike,
                       const int32_t* list = nullptr) const {
    routine_.run(synapses_.agent.template at<uint32_t>(synapses_.p.weight), synapses_.agent.now,
                 begin, end, list ? list : listed_, amounts, spike);
  }

  // Every other sweep takes its stretches backwards, and so starts with what is still in the cache.
  TSNN_INLINE void sweep_slots(int used) const {
    const bool backwards = synapses_.agent.team.turn(synapses_.p);
    const int stretch = std::max(kStretch, whole_cells(used / kMostStretches + 1));
    for (int done = 0; done < used; done += stretch) {
      const int first = backwards ? (used - 1) / stretch * stretch - done : done;
      run(first, std::min(used, first + stretch), nullptr, 0);
    }
  }

  TSNN_NOINLINE void sweep_local_slots() const {
    for (int row = 0; row < synapses_.p.rows; ++row) {
      const Range slots = synapses_.agent.team.local_slots(synapses_.agent, synapses_.p, row);
      run(slots.begin, slots.end, nullptr, 0);
    }
  }

  // Slots wait until the list is full, so that short rows and columns share their vectors.
  template <class F>
  TSNN_INLINE void list(Range entries, int spikes, F slot_of) {
    while (entries.begin < entries.end) {
      if (size_ == kMostListed || spikes != spikes_) run_listed();
      const int count = std::min(entries.end - entries.begin, kMostListed - size_);
      int32_t* __restrict slots = listed_ + size_;
      for (int i = 0; i < count; ++i) slots[i] = slot_of(entries.begin + i);
      size_ += count, entries.begin += count, spikes_ = spikes;
    }
  }

  TSNN_NOINLINE void run_listed() {
    const int size = std::exchange(size_, 0);
    if (size == 0) return;
    // The last slot fills its vector, and gets the same result from each lane.
    std::fill_n(listed_ + size, kCellLanes, listed_[size - 1]);
    if (sends_)
      return send(summed(0, size, size, spikes_), size, [&](int i) { return listed_[i]; });
    for (int spike = 0; spike < spikes_; ++spike) run(0, size, nullptr, spike);
  }

  // What `count` synapses return over all their spikes, by its sign.
  TSNN_INLINE Amounts summed(int begin, int end, int count, int spikes) {
    const size_t length = whole_cells(count) + kCellLanes;
    if (scratch_.size() < 3 * length) scratch_.resize(3 * length);
    float *amounts = scratch_.data(), *positive = amounts + length, *negative = positive + length;
    if (spikes == 0) std::fill_n(positive, 2 * length, 0.f);
    for (int spike = 0; spike < spikes; ++spike) {
      run(begin, end, amounts, spike);
      for (int i = 0; i < count; i += kWidth) {
        const Reals amount = Simd::load(amounts + i), none{};
        store(positive + i, (spike ? Simd::load(positive + i) : none) + at_least(none, amount));
        store(negative + i, (spike ? Simd::load(negative + i) : none) + at_most(none, amount));
      }
    }
    return {positive, negative};
  }

  template <class F>
  TSNN_INLINE void send(Amounts amounts, int count, F slot_of) const {
    for (int i = 0; i < count; ++i)
      synapses_.send(handler_, slot_of(i), amounts.positive[i], amounts.negative[i]);
  }

  // Of a full projection whose rows are short.
  TSNN_INLINE void send_columns(Amounts amounts) const {
    const Projection& p = synapses_.p;
    float* waiting = synapses_.row_for(0) + p.skipped;
    for (int column = 0; column < p.width; ++column) {
      float positive = waiting[column], negative = waiting[p.targets + column];
      for (int slot = column; slot < p.rows * p.width; slot += p.width)
        positive += amounts.positive[slot], negative += amounts.negative[slot];
      waiting[column] = positive, waiting[p.targets + column] = negative;
    }
  }

  TSNN_NOINLINE void send_rows(int begin, int end, int spikes) {
    const Agent<Team>& agent = synapses_.agent;
    const Projection& p = synapses_.p;
    for (int row = begin; row < end; ++row) {
      const Range slots =
          p.full ? Range{row * p.width, (row + 1) * p.width} : agent.stretch(p, p.row_start, row);
      const int count = slots.end - slots.begin;
      const Amounts amounts = summed(row, row + 1, count, spikes);
      if (!p.full || (handler_ == kOnPre && p.axonal)) {
        send(amounts, count, [&](int i) { return slots.begin + i; });
        continue;
      }
      float *positive = synapses_.row_for(0) + p.skipped, *negative = positive + p.targets;
      agent.team.along(0, count, [&](auto lanes, int i) {
        store(positive + i, lanes.load(positive + i) + lanes.load(amounts.positive + i));
        store(negative + i, lanes.load(negative + i) + lanes.load(amounts.negative + i));
      });
    }
  }

  const synapse_model::Synapses<Team> synapses_;
  const Handler handler_;
  const Routine routine_;
  const Program& program_;
  const bool sends_;
  std::vector<float>& scratch_;
  int size_ = 0, spikes_ = 1;
  int32_t listed_[kMostListed + kCellLanes];
};

}  // namespace tsnn::TSNN_TARGET
