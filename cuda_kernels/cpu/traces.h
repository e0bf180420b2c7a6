// The eligibility traces of a whole layer, for agents that learn once a decision.
#pragma once

#include "cpu/driver.h"
#include "cpu/simd.h"

namespace tsnn::TSNN_TARGET {

// Asks for the next row that has work, since a large batch's rows seldom lie in the nearer caches.
template <bool Learns>
TSNN_INLINE void prefetch_after(const Marking& m, size_t agent, int row) {
  size_t index = agent * m.rows + row;
  do {
    if (++row == m.rows) row = 0, ++agent;
    if (agent == m.agents) return;
    ++index;
  } while (m.pre[index] == 0 && m.left[index] == 0);
  for (int i = 0; i < m.columns; i += kCellLanes) {
    __builtin_prefetch(m.trace + index * m.columns + i);
    if (Learns) __builtin_prefetch(m.weights + agent * m.agent_stride + row * m.row_stride + i);
  }
}

// Sums in sixteen parts whatever the width of a vector, so that the bits are the same everywhere.
template <bool Learns>
TSNN_INLINE float mark_one(const Marking& m, size_t agent) {
  const float kept = m.kept[agent], gain = Learns ? m.gain[agent] : 0;
  const float* post = m.post + agent * m.columns;
  const size_t columns = m.columns;
  Reals parts[kCellLanes / kWidth] = {};
  float rest = 0;
  for (int row = 0; row < m.rows; ++row) {
    const size_t index = agent * m.rows + row;
    const float pre = m.pre[index], left = m.left[index];
    if (pre == 0 && left == 0) continue;
    prefetch_after<Learns>(m, agent, row);
    const bool lasts = pre != 0 || left * kept >= m.least;
    m.left[index] = pre != 0 ? 1 : lasts ? left * kept : 0;

    float* trace = m.trace + index * columns;
    float* weights = Learns ? m.weights + agent * m.agent_stride + row * m.row_stride : nullptr;
    const auto mark = [&, share = lasts ? kept : 0](auto lanes, size_t i, auto& power) {
      using L = decltype(lanes);
      const auto old = L::load(trace + i);
      if constexpr (Learns) store(weights + i, fma(old, L::splat(gain), L::load(weights + i)));
      const auto marked = fma(L::load(post + i), L::splat(pre), old * share);
      store(trace + i, marked);
      power += marked * marked;
    };
    size_t i = 0;
    while (i + kCellLanes <= columns)
      for (Reals& part : parts) mark(Simd{}, i, part), i += kWidth;
    for (; i < columns; ++i) mark(Scalar{}, i, rest);
  }
  for (int k = 0; k < kCellLanes; ++k) rest += parts[k / kWidth][k % kWidth];
  return rest;
}

void mark(const Marking& m) {
  for (size_t agent = 0; agent < m.agents; ++agent)
    m.power[agent] = m.weights ? mark_one<true>(m, agent) : mark_one<false>(m, agent);
}

}  // namespace tsnn::TSNN_TARGET
