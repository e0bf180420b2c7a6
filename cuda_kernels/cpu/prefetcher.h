// Fetches the next agent's working set into the second cache, while this one runs.
//
// The step loop asks for a part after each program. Larger bursts would stall it.
#pragma once

#include <algorithm>

#include "plan.h"

namespace tsnn {

class Prefetcher {
 public:
  // Returns whether it is worth it. A long window hides its first misses anyway, and a small batch
  // stays in the cache.
  TSNN_INLINE bool begin(const Header& header, const Window& window, size_t next) {
    const Span<Offset> lines = window.working_set;
    const bool is_cached = int64_t{window.agents} * lines.count <= kCachedLines;
    if (next >= static_cast<size_t>(window.agents) || window.steps > kLongestWindow || is_cached)
      return false;
    arena_ = reinterpret_cast<uintptr_t>(window.arena) + 4 * next * header.arena_words;
    line_ = lines.begin(), end_ = lines.end();
    // The last agent's window tells into how many parts this one will be cut.
    part_ = lines.count / std::max(parts_, window.steps) + 1, parts_ = 0;
    return true;
  }

  TSNN_INLINE void fetch_a_part() {
    ++parts_;
    const Offset *line = line_, *const end = line_ += std::min<ptrdiff_t>(part_, end_ - line_);
#pragma GCC unroll 4
    for (; line < end; ++line)
      __builtin_prefetch(reinterpret_cast<const void*>(arena_ + 4 * uintptr_t(*line)), 0, 2);
  }

 private:
  static constexpr int kCachedLines = 32000, kLongestWindow = 200;

  const Offset *line_ = nullptr, *end_ = nullptr;
  uintptr_t arena_ = 0;
  int part_ = 0, parts_ = 0;
};

}  // namespace tsnn
