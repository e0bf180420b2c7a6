// Fetches the next agent's working set into the second cache, a part in each step of this one.
#pragma once

#include <algorithm>

#include "plan.h"

namespace tsnn {

class Prefetcher {
 public:
  // A long window hides its first misses anyway, and a small batch stays in the cache.
  Prefetcher(const Header& header, const Window& window, size_t next)
      : lines_(window.working_set),
        arena_(reinterpret_cast<uintptr_t>(window.arena) + 4 * next * header.arena_words) {
    const bool is_cached = int64_t{window.agents} * lines_.count <= kCachedLines;
    if (next >= static_cast<size_t>(window.agents) || window.steps > kLongestWindow || is_cached)
      lines_.count = 0;
    each_step_ = lines_.count / std::max(window.steps, 1) + 1;
  }

  // Fetches a part, and returns for how many steps that is, up to `steps`.
  TSNN_INLINE int advance(int steps) {
    if (done_ == lines_.count) return steps;
    steps = std::clamp(kFewestAtOnce / each_step_, 1, steps);
    for (const int end = std::min(lines_.count, done_ + steps * each_step_); done_ < end; ++done_)
      __builtin_prefetch(reinterpret_cast<const void*>(arena_ + 4 * uintptr_t(lines_[done_])), 0,
                         2);
    return steps;
  }

 private:
  static constexpr int kCachedLines = 32000, kLongestWindow = 200, kFewestAtOnce = 64;

  Span<Offset> lines_;
  uintptr_t arena_;
  int each_step_, done_ = 0;
};

}  // namespace tsnn
