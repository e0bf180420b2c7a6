// Runs a synapse model's program over many slots at once.
#pragma once

#include "cpu/frame.h"
#include "model/programs/synapses.h"

namespace tsnn::TSNN_TARGET {

template <class Team>
class Batch {
 public:
  Batch(const Agent<Team>& agent, const Projection& p, Handler handler, Frame* frames)
      : synapses_{agent, p},
        handler_(handler),
        frame_(frames[synapses_.program(handler)]),
        arena_(agent.template at<float>(0)),
        is_full_(p.slots / p.rows + 2 * kCellLanes > p.targets) {
    for (const Port& port : frame_.inputs) {
      if (port.source == kShared) frame_.fill(port.reg, arena_[port.offset]);
      if (port.source == kNow) frame_.fill(port.reg, reinterpret<float>(synapses_.stamp()));
      by_slot_ |= port.source != kShared && port.source != kNow;
    }
  }

  // Slots wait until a block is full.
  TSNN_INLINE void add(int slot, int spikes) {
    make_room(spikes);
    slots_[size_++] = slot;
  }

  // slot_of(i) for each i from `begin` to `end`.
  template <class F>
  TSNN_INLINE void add(int begin, int end, int spikes, F slot_of) {
    while (begin < end) {
      make_room(spikes);
      const int count = std::min(end - begin, kBlockLanes - size_);
      int32_t* __restrict slots = slots_ + size_;
      for (int i = 0; i < count; ++i) slots[i] = slot_of(begin + i);
      size_ += count, begin += count;
    }
  }

  // A long row goes by itself, since neighbours are quicker to copy than to pick.
  TSNN_INLINE void add_row(int begin, int end, int spikes) {
    if (end - begin < kLongRun) return add(begin, end, spikes, [](int slot) { return slot; });
    for (flush(); begin < end; begin += kBlockLanes) {
      add(begin, std::min(end, begin + kBlockLanes), spikes, [](int slot) { return slot; });
      in_a_run_ = true;
      flush();
    }
  }

  TSNN_APART void flush() {
    if (size_ == 0) return;
    const int size = size_;
    for (const Port& port : frame_.own) {
      if (!port.loads) continue;
      float *field = arena_ + port.offset, *values = frame_[port.reg];
      if (in_a_run_) memcpy(values, field + slots_[0], 4 * size);
      else
        for (int i = 0; i < size; ++i) values[i] = field[slots_[i]];
    }
    run();
    for (const Port& port : frame_.own) {
      if (!port.stores) continue;
      float *field = arena_ + port.offset, *values = frame_[port.reg];
      if (in_a_run_) memcpy(field + slots_[0], values, 4 * size);
      else
        for (int i = 0; i < size; ++i) field[slots_[i]] = values[i];
    }
    size_ = 0, in_a_run_ = false;
  }

  // All synapses, where they lie. The unused slots that share their last cell come along.
  TSNN_INLINE void sweep() {
    const Projection& p = synapses_.p;
    const int used = synapses_.agent.start(p, p.row_start, p.rows);
    // Every other sweep goes backwards, and so starts with what is still in the cache.
    const bool backwards = frame_.result == kNowhere && (frame_.backwards = !frame_.backwards);
    in_a_run_ = true;
    for (int done = 0; done < used; done += kBlockLanes) {
      const int first = backwards ? (used - 1) / kBlockLanes * kBlockLanes - done : done;
      size_ = std::min(kBlockLanes, used - first);
      if (by_slot_ || frame_.result != kNowhere)
        for (int i = 0; i < kBlockLanes; ++i) slots_[i] = first + i;
      frame_.aim(arena_, first);
      run();
    }
  }

 private:
  static constexpr int kLongRun = 24;

  TSNN_INLINE void make_room(int spikes) {
    if (size_ == kBlockLanes || spikes != spikes_) flush();
    spikes_ = spikes;
  }

  TSNN_INLINE void run() {
    if (frame_.result == kNowhere) {
      for (int spike = 0; spike < spikes_; ++spike) run_once(spike);
      return;
    }
    float positive[kBlockLanes] = {}, negative[kBlockLanes] = {};
    for (int spike = 0; spike < spikes_; ++spike) {
      run_once(spike);
      for (int i = 0; i < size_; i += kWidth) {
        const Reals amount = Simd::load(frame_[frame_.result] + i);
        store(positive + i, Simd::load(positive + i) + at_least(Reals{}, amount));
        store(negative + i, Simd::load(negative + i) + at_most(Reals{}, amount));
      }
    }
    for (int i = 0; i < size_; ++i) synapses_.send(handler_, slots_[i], positive[i], negative[i]);
  }

  TSNN_INLINE void run_once(int spike) {
    if (by_slot_) load_inputs(spike);
    frame_.run(size_);
  }

  TSNN_APART void load_inputs(int spike) {
    const Projection& p = synapses_.p;
    for (const Port& port : frame_.inputs) {
      float* values = frame_[port.reg];
      if (port.source == kPre || port.source == kPost) {
        gather(port, synapses_.agent.template at<int32_t>(port.source == kPre ? p.pre : p.post));
      } else if (port.source == kUniform || port.source == kNormal) {
        const Draw draw = synapses_.draw(port, spike);
        for (int i = 0; i < size_; i += kWidth)
          store(values + i, draw(Stream<Simd>::numbered(Words(Simd::load(slots_ + i)))));
      }
    }
  }

  // Where rows are nearly full, neighbouring slots mostly share their row and have neighbouring
  // targets: one load serves them.
  TSNN_INLINE void gather(const Port port, const int32_t* neuron) {
    const float* variable = arena_ + port.offset;
    float* values = frame_[port.reg];
    const int size = size_;
    if (!in_a_run_ || !is_full_) {
      int32_t words[kBlockLanes];
      if (in_a_run_) memcpy(words, neuron + slots_[0], 4 * size);
      else
        for (int i = 0; i < size; ++i) words[i] = neuron[slots_[i]];
      for (int i = 0; i < size; ++i) words[i] = programmed::word_of(port, words[i]);
      for (int i = 0; i < size; ++i) values[i] = variable[words[i]];
      return;
    }
    for (int i = 0; i < size_; i += kWidth) {
      if (i + kWidth <= size_) {
        const int32_t* neurons = neuron + slots_[i];
        const Words apart = Words(Simd::load(neurons) - neurons[0]);
        const int word = programmed::word_of(port, neurons[0]);
        if (!bits(nonzero(apart))) {
          store(values + i, Simd::splat(variable[word]));
          continue;
        }
        if (!bits(nonzero(apart - Simd::iota())) &&
            programmed::word_of(port, neurons[kWidth - 1]) == word + kWidth - 1) {
          store(values + i, Simd::load(variable + word));
          continue;
        }
      }
      for (int k = i; k < std::min(i + kWidth, size_); ++k)
        values[k] = variable[programmed::word_of(port, neuron[slots_[k]])];
    }
  }

  const programmed::Synapses<Team> synapses_;
  const Handler handler_;
  Frame& frame_;
  float* const arena_;
  const bool is_full_;
  bool by_slot_ = false;  // whether some input differs from slot to slot
  int32_t slots_[kBlockLanes] = {};
  int size_ = 0, spikes_ = 1;
  bool in_a_run_ = false;  // whether the slots are neighbours
};

}  // namespace tsnn::TSNN_TARGET
