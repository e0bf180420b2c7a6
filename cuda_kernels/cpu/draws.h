// The random spikes of the coming steps.
#pragma once

#include <algorithm>
#include <vector>

#include "cpu/simd.h"
#include "model/noise.h"

namespace tsnn::TSNN_TARGET {

// Noise depends on no state, so it is drawn for several steps at once. The hashes then overlap,
// where in the step itself each would hold up its neurons.
class Draws {
 public:
  explicit Draws(const Header& header)
      : cells_(header.first_given / kCellLanes),
        steps_(std::clamp(kCachedCells / std::max(cells_, 1), 4, kMostSteps)),
        depths_(cells_),
        counts_(static_cast<size_t>(cells_) * steps_ + 1) {}

  void begin(const Cell* cells) {
    for (int i = 0; i < cells_; ++i) {
      const float most = *std::max_element(cells[i].mean, cells[i].mean + kCellLanes);
      depths_[i] = most == 0 ? kSilent : most < 0.03f ? kShallow : kDeep;
    }
    std::fill(counts_.begin(), counts_.end(), Counts{});
    left_ = 0;
  }

  // Moves on to the step `now`, of which `remaining` are left in the window.
  TSNN_INLINE void advance(const Cell* cells, uint64_t agent_key, uint64_t now, int remaining) {
    current_ += cells_;
    if (--left_ <= 0) refill(cells, agent_key, now, std::min(steps_, remaining));
  }

  TSNN_INLINE Ints counts(unsigned cell, int k) const {
    return Simd::load(current_[cell].lanes + k);
  }

 private:
  enum Depth { kSilent = 0, kShallow = 2, kDeep = kThresholds };
  static constexpr int kMostSteps = 32, kCachedCells = 128;

  struct alignas(64) Counts {
    int32_t lanes[kCellLanes];
  };

  __attribute__((noinline)) void refill(const Cell* cells, uint64_t key, uint64_t now, int steps) {
    StepKey keys[kMostSteps];
    for (int step = 0; step < steps; ++step) keys[step] = step_key(key, now + step);
    for (int i = 0; i < cells_; ++i) {
      if (depths_[i] == kDeep) fill<kDeep>(cells[i], keys, steps, &counts_[i]);
      if (depths_[i] == kShallow) fill<kShallow>(cells[i], keys, steps, &counts_[i]);
    }
    current_ = counts_.data();
    left_ = steps;
  }

  template <int Thresholds>
  TSNN_INLINE void fill(const Cell& __restrict cell, const StepKey* keys, int steps,
                        Counts* __restrict counts) const {
    for (int k = 0, stride = cells_; k < kCellLanes; k += kWidth)
      for (int step = 0; step < steps; ++step)
        store(counts[step * stride].lanes + k, random_count<Simd, Thresholds>(cell, k, keys[step]));
  }

  int cells_, steps_, left_ = 0;
  std::vector<Depth> depths_;
  std::vector<Counts> counts_;
  const Counts* current_ = counts_.data();
};

}  // namespace tsnn::TSNN_TARGET
