// The operations that the model is written in, one lane wide. cpu/simd.h has the wide ones.
//
// Every multiply-add that is fused says so with fma(); compilers must fuse no other. That, and a
// fixed order of sums, is why all instruction sets and CUDA give the same bits.
#pragma once

#include <cmath>
#include <cstring>

#include "plan.h"

// The model is compiled once per instruction set, and the linker must not mix the copies.
#ifndef TSNN_TARGET
#define TSNN_TARGET generic
#endif

namespace tsnn::TSNN_TARGET {

struct Scalar {
  using Real = float;
  using Int = int32_t;
  using Word = uint32_t;
  static constexpr int width = 1;

  static TSNN_INLINE Real load(const float* from) { return *from; }
  static TSNN_INLINE Int load(const int32_t* from) { return *from; }
  static TSNN_INLINE Word load(const uint32_t* from) { return *from; }
  static TSNN_INLINE Int load(const uint8_t* from) { return *from; }
  static TSNN_INLINE Real splat(float value) { return value; }
  static TSNN_INLINE Int splat(int32_t value) { return value; }
  static TSNN_INLINE Word splat(uint32_t value) { return value; }
  static TSNN_INLINE Word iota() { return 0; }
  static TSNN_INLINE bool mask(uint32_t bits) { return bits & 1; }
};

TSNN_INLINE void store(float* to, float value) { *to = value; }
TSNN_INLINE void store(int32_t* to, int32_t value) { *to = value; }
TSNN_INLINE void store(uint32_t* to, uint32_t value) { *to = value; }
TSNN_INLINE void store(uint8_t* to, int32_t value) { *to = static_cast<uint8_t>(value); }

TSNN_INLINE float gather(const float* values, uint32_t index) { return values[index]; }
TSNN_INLINE uint32_t at_most(uint32_t bound, uint32_t value) {
  return bound < value ? bound : value;
}

TSNN_INLINE float fma(float a, float b, float c) { return fmaf(a, b, c); }
// A NaN in `value` stays a NaN, so that a diverged agent is noticed.
TSNN_INLINE float at_least(float bound, float value) { return bound > value ? bound : value; }
TSNN_INLINE float at_most(float bound, float value) { return bound < value ? bound : value; }

TSNN_INLINE float square_root(float value) { return sqrtf(value); }

TSNN_INLINE bool above(float a, float b) { return a > b; }
TSNN_INLINE bool above(int32_t a, int32_t b) { return a > b; }
TSNN_INLINE bool reaches(float a, float b) { return a >= b; }
TSNN_INLINE bool equal(float a, float b) { return a == b; }
TSNN_INLINE float select(bool mask, float yes, float no) { return mask ? yes : no; }
TSNN_INLINE int32_t select(bool mask, int32_t yes, int32_t no) { return mask ? yes : no; }
TSNN_INLINE int32_t one_more(bool mask, int32_t value) { return value + mask; }
TSNN_INLINE int32_t one_less(bool mask, int32_t value) { return value - mask; }
TSNN_INLINE uint32_t bits(bool mask) { return mask; }

TSNN_INLINE float to_real(int32_t value) { return static_cast<float>(value); }
TSNN_INLINE int32_t lane_of(int32_t value, int) { return value; }
TSNN_INLINE void set_lane(int32_t& value, int, int32_t lane_value) { value = lane_value; }

template <class To, class From>
TSNN_INLINE To reinterpret(From from) {
  static_assert(sizeof(To) == sizeof(From));
  To to;
  memcpy(&to, &from, sizeof to);
  return to;
}

TSNN_INLINE int lowest_bit(uint32_t word) {
#ifdef __CUDA_ARCH__
  return __ffs(word) - 1;
#else
  return __builtin_ctz(word);
#endif
}

// An index that was read from the arena, forced into [0, last]: Python can write anything there.
TSNN_INLINE int bounded(int32_t index, int32_t last) {
  return static_cast<uint32_t>(index) < static_cast<uint32_t>(last) ? index : last;
}

}  // namespace tsnn::TSNN_TARGET
