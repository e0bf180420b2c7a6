// The random spikes of the coming steps.
#pragma once

#include <algorithm>
#include <utility>
#include <vector>

#include "cpu/simd.h"
#include "model/noise.h"

namespace tsnn::TSNN_TARGET {

// Noise depends on no state, so it is drawn for several steps at once. The hashes then overlap,
// where in the step itself each would hold up its neurons.
class RandomSpikes {
 public:
  explicit RandomSpikes(Range lanes)
      : first_(lanes.begin / kCellLanes),
        cells_((lanes.end - lanes.begin) / kCellLanes),
        steps_(std::clamp(kCachedCells / std::max(cells_, 1), 4, kMostSteps)),
        depths_((lanes.end - lanes.begin) / kWidth),
        counts_(static_cast<size_t>(cells_) * steps_ + 1) {}

  void begin(const Cell* cells) {
    tables_.clear();
    for (size_t i = 0; i < depths_.size(); ++i)
      depths_[i] = depth_of(cells[first_ + i * kWidth / kCellLanes], i * kWidth % kCellLanes);
    const bool draws = std::any_of(depths_.begin(), depths_.end(), [](int depth) { return depth; });
    if (std::exchange(used_, draws)) std::fill(counts_.begin(), counts_.end(), Counts{});
  }

  // Draws for the steps from `now` on, at most `wanted` of them, and returns their number.
  TSNN_NOINLINE int refill(const Cell* cells, uint64_t agent_key, uint64_t now, int wanted) {
    const int steps = std::min(steps_, wanted);
    if (!used_) return steps;
    StepKey keys[kMostSteps];
    for (int step = 0; step < steps; ++step) keys[step] = step_key(agent_key, now + step);
    const int* depth = depths_.data();
    cells += first_;
    for (int i = 0; i < cells_; ++i)
      for (int k = 0; k < kCellLanes; k += kWidth, ++depth) {
        if (*depth == 2) fill<2>(cells[i], k, keys, steps, &counts_[i]);
        if (*depth == 3) fill<3>(cells[i], k, keys, steps, &counts_[i]);
        if (*depth == kThresholds) fill<kThresholds>(cells[i], k, keys, steps, &counts_[i]);
        if (*depth < 0) fill_by_table(tables_[~*depth], cells[i], k, keys, steps, &counts_[i]);
      }
    return steps;
  }

  // [steps][lanes]
  const int32_t* counts() const { return reinterpret_cast<const int32_t*>(counts_.data()); }

 private:
  static constexpr int kMostSteps = 32, kCachedCells = 128, kMostTables = 32, kTableSize = 32;
  static constexpr double kSeldom = 0.003;

  struct alignas(64) Counts {
    int32_t lanes[kCellLanes];
  };

  struct Table {
    float mean;
    int32_t size = 0, thresholds[kTableSize] = {};
  };

  // How many thresholds to try across a vector: enough that a draw seldom passes them all.
  // If that takes a table, it is the complement of the table's index.
  int depth_of(const Cell& cell, int k) {
    if (!bits(above(Simd::load(cell.mean + k), Reals{}))) return 0;
    const auto chance_above = [&](int count) {
      int64_t words = 0;
      for (int lane = k; lane < k + kWidth; ++lane)
        words += int64_t{INT32_MAX} - cell.threshold[count][lane];
      return words * 0x1p-32;
    };
    if (chance_above(0) == 0) return 0;
    if (chance_above(kThresholds - 1) > kSeldom)
      if (const int table = table_for(cell, k); table < kMostTables) return ~table;
    return chance_above(1) < kSeldom ? 2 : chance_above(2) < kSeldom ? 3 : kThresholds;
  }

  // A large mean needs more thresholds than a cell has. The first few that fill a vector get them,
  // and for the others it returns kMostTables.
  int table_for(const Cell& cell, int k) {
    const float mean = cell.mean[k];
    const uint32_t same = bits(equal(Simd::load(cell.mean + k), Simd::splat(mean)));
    if (same != (1u << kWidth) - 1 || !(mean > 0)) return kMostTables;
    const int known = tables_.size();
    for (int index = 0; index < known; ++index)
      if (tables_[index].mean == mean) return index;
    if (known == kMostTables) return kMostTables;
    Table& table = tables_.emplace_back(Table{mean});
    Thresholds thresholds(valid_mean(mean), false);
    const int32_t seldom = INT32_MAX - static_cast<int32_t>(kSeldom / kWidth * 0x1p32);
    do table.thresholds[table.size] = thresholds.next();
    while (table.thresholds[table.size++] < seldom && table.size < kTableSize);
    return known;
  }

  TSNN_INLINE void fill_by_table(const Table& table, const Cell& cell, int k, const StepKey* keys,
                                 int steps, Counts* counts) const {
    for (const StepKey* key = keys; key < keys + steps; ++key, counts += cells_)
      store(counts->lanes + k, count_above<Simd>(cell, k, *key, table.size, [&](int i) {
              return Simd::splat(table.thresholds[i]);
            }));
  }

  template <int Thresholds>
  TSNN_INLINE void fill(const Cell& __restrict cell, int k, const StepKey* keys, int steps,
                        Counts* __restrict counts) const {
    const size_t stride = cells_;
    for (const StepKey* key = keys; key < keys + steps; ++key, counts += stride)
      store(counts->lanes + k, random_count<Simd, Thresholds>(cell, k, *key));
  }

  std::vector<Table> tables_;
  int first_, cells_, steps_;
  bool used_ = false;        // whether the counts may hold anything but zeros
  std::vector<int> depths_;  // one for each vector
  std::vector<Counts> counts_;
};

}  // namespace tsnn::TSNN_TARGET
