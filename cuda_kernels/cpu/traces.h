// The eligibility traces of a whole layer, for agents that learn once a decision.
#pragma once

#include "cpu/driver.h"
#include "cpu/simd.h"

namespace tsnn::TSNN_TARGET {

// Sums in sixteen parts whatever the width of a vector, so that the bits are the same everywhere.
TSNN_INLINE float mark_one(float* trace, float kept, Span<float> pre, Span<float> post) {
  Reals parts[kCellLanes / kWidth] = {};
  float rest = 0;
  const auto mark = [&](auto lanes, float spikes, int i, auto& power) {
    using L = decltype(lanes);
    const auto marked = fma(L::load(post.first + i), L::splat(spikes), L::load(trace + i) * kept);
    store(trace + i, marked);
    power += marked * marked;
  };
  for (const float spikes : pre) {
    int i = 0;
    while (i + kCellLanes <= post.count)
      for (Reals& part : parts) mark(Simd{}, spikes, i, part), i += kWidth;
    for (; i < post.count; ++i) mark(Scalar{}, spikes, i, rest);
    trace += post.count;
  }
  for (int k = 0; k < kCellLanes; ++k) rest += parts[k / kWidth][k % kWidth];
  return rest;
}

void mark(const Marking& m) {
  for (size_t agent = 0; agent < m.agents; ++agent)
    m.power[agent] =
        mark_one(m.trace + agent * m.rows * m.columns, m.kept[agent],
                 {m.pre + agent * m.rows, m.rows}, {m.post + agent * m.columns, m.columns});
}

}  // namespace tsnn::TSNN_TARGET
