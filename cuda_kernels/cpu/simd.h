// The operations of model/scalar.h, as wide as the instruction set that this is compiled for.
#pragma once

#ifdef __AVX2__
#include <immintrin.h>
#endif

#include <array>

#include "model/scalar.h"

namespace tsnn::TSNN_TARGET {

#if defined(__AVX512F__)
constexpr int kWidth = 16;
#elif defined(__AVX2__)
constexpr int kWidth = 8;
#else
constexpr int kWidth = 4;
#endif

typedef float Reals __attribute__((vector_size(4 * kWidth), aligned(4)));
typedef int32_t Ints __attribute__((vector_size(4 * kWidth), aligned(4)));
typedef uint32_t Words __attribute__((vector_size(4 * kWidth), aligned(4)));
typedef uint8_t Bytes __attribute__((vector_size(kWidth), aligned(1)));

TSNN_INLINE Words lane_numbers() {
  Words numbers{};
  for (int lane = 0; lane < kWidth; ++lane) numbers[lane] = lane;
  return numbers;
}

#if defined(__AVX512F__)

using Mask = __mmask16;
TSNN_INLINE Mask to_mask(uint32_t bits) { return static_cast<Mask>(bits); }
TSNN_INLINE uint32_t bits(Mask mask) { return mask; }
TSNN_INLINE Reals fma(Reals a, Reals b, Reals c) { return _mm512_fmadd_ps(a, b, c); }
TSNN_INLINE Reals at_least(Reals bound, Reals value) { return _mm512_max_ps(bound, value); }
TSNN_INLINE Reals at_most(Reals bound, Reals value) { return _mm512_min_ps(bound, value); }
TSNN_INLINE Reals square_root(Reals value) { return _mm512_sqrt_ps(value); }
TSNN_INLINE Mask above(Reals a, Reals b) { return _mm512_cmp_ps_mask(a, b, _CMP_GT_OQ); }
TSNN_INLINE Mask reaches(Reals a, Reals b) { return _mm512_cmp_ps_mask(a, b, _CMP_GE_OQ); }
TSNN_INLINE Mask equal(Reals a, Reals b) { return _mm512_cmp_ps_mask(a, b, _CMP_EQ_OQ); }
TSNN_INLINE Mask above(Ints a, Ints b) { return _mm512_cmpgt_epi32_mask(__m512i(a), __m512i(b)); }
TSNN_INLINE Mask nonzero(Words a) { return _mm512_test_epi32_mask(__m512i(a), __m512i(a)); }
TSNN_INLINE Reals select(Mask mask, Reals yes, Reals no) {
  return _mm512_mask_mov_ps(no, mask, yes);
}
TSNN_INLINE Ints select(Mask mask, Ints yes, Ints no) {
  return Ints(_mm512_mask_mov_epi32(__m512i(no), mask, __m512i(yes)));
}
TSNN_INLINE Ints one_more(Mask mask, Ints value) { return select(mask, value + 1, value); }
TSNN_INLINE Ints one_less(Mask mask, Ints value) { return select(mask, value - 1, value); }

#else

using Mask = Ints;
TSNN_INLINE Mask to_mask(uint32_t bits) { return (((Words{} + bits) >> lane_numbers()) & 1) != 0; }
TSNN_INLINE Mask above(Reals a, Reals b) { return a > b; }
TSNN_INLINE Mask reaches(Reals a, Reals b) { return a >= b; }
TSNN_INLINE Mask equal(Reals a, Reals b) { return a == b; }
TSNN_INLINE Mask above(Ints a, Ints b) { return a > b; }
TSNN_INLINE Mask nonzero(Words a) { return a != 0; }
TSNN_INLINE Reals select(Mask mask, Reals yes, Reals no) { return mask ? yes : no; }
TSNN_INLINE Ints select(Mask mask, Ints yes, Ints no) { return mask ? yes : no; }
TSNN_INLINE Ints one_more(Mask mask, Ints value) { return value - mask; }  // a set lane is -1
TSNN_INLINE Ints one_less(Mask mask, Ints value) { return value + mask; }

#if defined(__AVX2__)
TSNN_INLINE uint32_t bits(Mask mask) { return _mm256_movemask_ps(__m256(mask)); }
TSNN_INLINE Reals fma(Reals a, Reals b, Reals c) { return _mm256_fmadd_ps(a, b, c); }
TSNN_INLINE Reals at_least(Reals bound, Reals value) { return _mm256_max_ps(bound, value); }
TSNN_INLINE Reals at_most(Reals bound, Reals value) { return _mm256_min_ps(bound, value); }
TSNN_INLINE Reals square_root(Reals value) { return _mm256_sqrt_ps(value); }
#else
TSNN_INLINE uint32_t bits(Mask m) { return (m[0] & 1) | (m[1] & 2) | (m[2] & 4) | (m[3] & 8); }
TSNN_INLINE Reals fma(Reals a, Reals b, Reals c) {
  for (int lane = 0; lane < kWidth; ++lane) c[lane] = fmaf(a[lane], b[lane], c[lane]);
  return c;
}
TSNN_INLINE Reals at_least(Reals bound, Reals value) { return bound > value ? bound : value; }
TSNN_INLINE Reals at_most(Reals bound, Reals value) { return bound < value ? bound : value; }
TSNN_INLINE Reals square_root(Reals value) {
  for (int lane = 0; lane < kWidth; ++lane) value[lane] = sqrtf(value[lane]);
  return value;
}
#endif

#endif

#if defined(__AVX2__) && !defined(__AVX512F__)
// GCC would convert these lane by lane.
TSNN_INLINE Ints widened(Bytes bytes) {
  return Ints(_mm256_cvtepu8_epi32(_mm_cvtsi64_si128(reinterpret<int64_t>(bytes))));
}
TSNN_INLINE Bytes narrowed(Ints value) {
  const __m128i halves = _mm_packus_epi32(_mm256_castsi256_si128(__m256i(value)),
                                          _mm256_extracti128_si256(__m256i(value), 1));
  return reinterpret<Bytes>(_mm_cvtsi128_si64(_mm_packus_epi16(halves, halves)));
}
#else
TSNN_INLINE Ints widened(Bytes bytes) { return __builtin_convertvector(bytes, Ints); }
TSNN_INLINE Bytes narrowed(Ints value) { return __builtin_convertvector(value, Bytes); }
#endif

struct Simd {
  using Real = Reals;
  using Int = Ints;
  using Word = Words;
  static constexpr int width = kWidth;

  static TSNN_INLINE Real load(const float* from) { return *reinterpret_cast<const Reals*>(from); }
  static TSNN_INLINE Int load(const int32_t* from) { return *reinterpret_cast<const Ints*>(from); }
  static TSNN_INLINE Word load(const uint32_t* from) {
    return *reinterpret_cast<const Words*>(from);
  }
  static TSNN_INLINE Int load(const uint8_t* from) {
    return widened(*reinterpret_cast<const Bytes*>(from));
  }
  static TSNN_INLINE Real splat(float value) {
    return reinterpret<Real>(splat(reinterpret<uint32_t>(value)));  // keeps every bit
  }
  static TSNN_INLINE Int splat(int32_t value) { return value + Ints{}; }
  static TSNN_INLINE Word splat(uint32_t value) { return value + Words{}; }
  static TSNN_INLINE Word iota() { return lane_numbers(); }
  static TSNN_INLINE Mask mask(uint32_t bits) { return to_mask(bits); }
};

TSNN_INLINE void store(float* to, Reals value) { *reinterpret_cast<Reals*>(to) = value; }
TSNN_INLINE void store(int32_t* to, Ints value) { *reinterpret_cast<Ints*>(to) = value; }
TSNN_INLINE void store(uint32_t* to, Words value) { *reinterpret_cast<Words*>(to) = value; }
TSNN_INLINE void store(uint8_t* to, Ints value) { *reinterpret_cast<Bytes*>(to) = narrowed(value); }

TSNN_INLINE Words at_most(Words bound, Words value) { return bound < value ? bound : value; }

TSNN_INLINE Reals gather(const float* values, Words indices) {
  Reals gathered{};
  auto lanes = reinterpret<std::array<uint32_t, kWidth>>(indices);
  asm("" : "+m"(lanes));  // loads are quicker than taking lanes out of a register
  for (int lane = 0; lane < kWidth; ++lane) gathered[lane] = values[lanes[lane]];
  return gathered;
}

TSNN_INLINE Reals to_real(Ints value) { return __builtin_convertvector(value, Reals); }
TSNN_INLINE int32_t lane_of(Ints value, int lane) { return value[lane]; }
TSNN_INLINE void set_lane(Ints& value, int lane, int32_t lane_value) {
  value = select(to_mask(1u << lane), Simd::splat(lane_value), value);
}

}  // namespace tsnn::TSNN_TARGET
