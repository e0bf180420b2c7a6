// Sums, means and maxima of what a program has stored. Their order is the same in every team.
#pragma once

#include "model/agent.h"

namespace tsnn::TSNN_TARGET {

TSNN_INLINE float neutral(int reduction) { return reduction == kMax ? -INFINITY : 0.f; }

// A NaN on either side stays.
template <class Real>
TSNN_INLINE Real combined(int reduction, Real total, Real term) {
  if (reduction != kMax) return total + term;
  return select(equal(term, term), at_least(term, total), term);
}

// No terms give 0.
template <class L>
TSNN_INLINE typename L::Real finished(int reduction, typename L::Real total, int terms) {
  if (terms == 0) return L::splat(0.f);
  return reduction == kMean ? total / to_real(terms) : total;
}

// Into `*total`, through sixteen partial results.
template <class Team>
TSNN_INLINE void reduce(const Team& team, int reduction, const float* terms, int count,
                        float* partial, float* total) {
  using L = typename Team::Lanes;
  team.wide(0, kCellLanes, [&](int k) {
    const auto none = L::splat(neutral(reduction));
    const auto lanes = reinterpret<typename L::Int>(L::iota());
    auto all = none;
    for (int first = k; first < count; first += kRunOfTerms) {
      auto run = none;
      for (int i = first; i < count && i < first + kRunOfTerms; i += kCellLanes) {
        const auto counts = above(L::splat(count - i), lanes);
        run = combined(reduction, run, select(counts, L::load(terms + i), none));
      }
      all = combined(reduction, all, run);
    }
    store(partial + k, all);
  });
  team.sync();
  if (team.leader()) {
    float pairs[kCellLanes / 2];
    for (int k = 0; k < kCellLanes / 2; ++k)
      pairs[k] = combined(reduction, partial[k], partial[k + kCellLanes / 2]);
    for (int k = 0; k < 4; ++k) pairs[k] = combined(reduction, pairs[k], pairs[k + 4]);
    const float even = combined(reduction, pairs[0], pairs[2]);
    const float odd = combined(reduction, pairs[1], pairs[3]);
    *total = finished<Scalar>(reduction, combined(reduction, even, odd), count);
  }
  team.sync();
}

template <class Team>
TSNN_NOINLINE void reduce_all(const Agent<Team>& agent, const Program& program, int count) {
  const float* terms = agent.template at<float>(program.terms);
  float* total = agent.template at<float>(program.totals);
  // With the kind as a constant, the loops have no branches.
  if (program.reduction == kSum) reduce(agent.team, kSum, terms, count, total + kCellLanes, total);
  else if (program.reduction == kMean)
    reduce(agent.team, kMean, terms, count, total + kCellLanes, total);
  else reduce(agent.team, kMax, terms, count, total + kCellLanes, total);
}

template <class Team>
TSNN_INLINE void reduce_columns(const Team& team, const Projection& p, int reduction,
                                const float* terms, float* totals) {
  team.along(0, p.width, [&](auto lanes, int index) {
    auto total = lanes.splat(neutral(reduction));
    for (int row = 0; row < p.rows; ++row)
      total = combined(reduction, total, lanes.load(terms + row * p.width + index));
    store(totals + index, finished<decltype(lanes)>(reduction, total, p.rows));
  });
}

template <class Team>
TSNN_NOINLINE void reduce_synapses(const Agent<Team>& agent, const Projection& p,
                                   const Program& program) {
  float* terms = agent.template at<float>(program.terms);
  if (program.by_column) {
    if (!agent.team.has_machine_code()) reduce_columns(agent.team, p, kSum, terms, terms);
    agent.team.sync();
    return reduce_all(agent, program, p.width);
  }
  if (program.axis == kOverAll)
    return reduce_all(agent, program, agent.start(p, p.row_start, p.rows));
  float* totals = agent.template at<float>(program.totals);
  const int reduction = program.reduction;
  const bool by_column = program.axis == kPerPost;
  if (by_column && p.full) {
    reduce_columns(agent.team, p, reduction, terms, totals + p.skipped);
  } else {
    agent.team.each(0, by_column ? p.targets : p.rows, [&](int index) {
      const Range entries = agent.stretch(p, by_column ? p.column_start : p.row_start, index);
      float total = neutral(reduction);
      for (int i = entries.begin; i < entries.end; ++i)
        total = combined(reduction, total, terms[by_column ? agent.column_slot(p, i) : i]);
      totals[index] = finished<Scalar>(reduction, total, entries.end - entries.begin);
    });
  }
  agent.team.sync();
}

}  // namespace tsnn::TSNN_TARGET
