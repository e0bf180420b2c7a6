// Runs a model's program over a block of neurons or synapses.
//
// The accumulator stays in the processor's registers, so a chain of operations touches memory only
// for its other operands. Nothing is fused: each operation rounds as PyTorch's does.
#pragma once

#include "model/functions.h"

namespace tsnn::TSNN_TARGET {

// Apart from the loop below, whose accumulator would lose its registers to these.
template <class L, int Lanes>
TSNN_APART void apply_function(Op op, float* values) {
  const auto each = [&](auto f) {
    for (int i = 0; i < Lanes; i += L::width) store(values + i, f(L::load(values + i)));
  };
  if (op == kExp) return each([](auto x) { return exponential<L>(x); });
  if (op == kExpm1) return each([](auto x) { return exponential_minus_one<L>(x); });
  if (op == kLog) return each([](auto x) { return logarithm<L>(x); });
  if (op == kRound) return each([](auto x) { return rounded<L>(x); });
  each([&](auto x) { return sine<L>(x, op == kCos); });
}

// `frame[r]` points to the `Lanes` values of register r. That of kNowhere is scratch.
template <class L, int Lanes, class Frame>
TSNN_APART void execute(Span<Instruction> code, Frame frame) {
  using Real = typename L::Real;
  using Word = typename L::Word;
  constexpr int kVectors = Lanes / L::width;
  Real accumulator[kVectors] = {};
  const auto vectors = [&](auto f) {
#ifndef __CUDACC__
#pragma GCC unroll 16
#endif
    for (int i = 0; i < kVectors; ++i) f(accumulator[i], i * L::width);
  };
  const auto load = [&](const float* from) {
    vectors([&](Real& x, int i) { x = L::load(from + i); });
  };
  const auto keep = [&](float* to) { vectors([&](Real& x, int i) { store(to + i, x); }); };
  const auto truth = [](auto mask) { return select(mask, L::splat(1.f), L::splat(0.f)); };
  const auto where = [](Real holds, Real yes, Real no) {
    return select(equal(holds, L::splat(0.f)), no, yes);
  };

  for (const Instruction& instruction : code) {
    if (instruction.load != kNowhere) load(frame[instruction.load]);
#define TSNN_CASE(op, value)                                                       \
  case op: {                                                                       \
    const float *first = frame[instruction.b], *second = frame[instruction.c];     \
    vectors([&](Real& x, int i) {                                                  \
      [[maybe_unused]] const Real b = L::load(first + i), c = L::load(second + i); \
      x = value;                                                                   \
    });                                                                            \
  } break;
    switch (instruction.op) {
      TSNN_CASE(kCopy, +x)
      TSNN_CASE(kAdd, x + b)
      TSNN_CASE(kSub, x - b)
      TSNN_CASE(kSubFrom, b - x)
      TSNN_CASE(kMul, x * b)
      TSNN_CASE(kDiv, x / b)
      TSNN_CASE(kDivInto, b / x)
      TSNN_CASE(kMulAdd, x * b + c)
      TSNN_CASE(kAddMul, x + b * c)
      TSNN_CASE(kSubMul, x - b * c)
      TSNN_CASE(kAtLeast, at_least(b, x))
      TSNN_CASE(kAtMost, at_most(b, x))
      TSNN_CASE(kBelow, truth(above(b, x)))
      TSNN_CASE(kNotAbove, truth(reaches(b, x)))
      TSNN_CASE(kAbove, truth(above(x, b)))
      TSNN_CASE(kNotBelow, truth(reaches(x, b)))
      TSNN_CASE(kEqual, truth(equal(x, b)))
      TSNN_CASE(kUnequal, select(equal(x, b), L::splat(0.f), L::splat(1.f)))
      TSNN_CASE(kWhere, where(x, b, c))
      TSNN_CASE(kKeepIf, where(b, x, c))
      TSNN_CASE(kKeepUnless, where(b, c, x))
      TSNN_CASE(kSince, to_real(reinterpret<typename L::Int>(
                            (reinterpret<Word>(x) - reinterpret<Word>(b)) & 0x7FFFFFFFu)))
      TSNN_CASE(kAbs, magnitude<L>(x))
      TSNN_CASE(kSqrt, square_root(x))
      default:
        keep(frame[kNowhere]);
        apply_function<L, Lanes>(static_cast<Op>(instruction.op), frame[kNowhere]);
        load(frame[kNowhere]);
    }
#undef TSNN_CASE
    if (instruction.store != kNowhere) keep(frame[instruction.store]);
  }
}

}  // namespace tsnn::TSNN_TARGET
