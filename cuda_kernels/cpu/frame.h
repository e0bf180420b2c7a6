// The registers of one program, each a block of lanes wide.
#pragma once

#include <algorithm>
#include <vector>

#include "cpu/simd.h"
#include "model/programs/interpreter.h"

namespace tsnn::TSNN_TARGET {

// A register is a pointer, so that a variable which lies in a row is worked on where it lies.
class Frame {
 public:
  Frame(Plan plan, const Program& program)
      : result(program.result), code_(plan.code(program)), blocks_(program.registers + 1) {
    for (const Port& port : plan.ports(program))
      (port.source == kConstant ? constants_ : port.source == kOwn ? own : inputs).push_back(port);
    for (int reg = 0; reg < program.registers; ++reg) pointers_[reg] = blocks_[reg].lanes;
    pointers_[kNowhere] = blocks_.back().lanes;
  }
  Frame(Frame&&) = default;  // a copy would point into the original

  void begin(const float* arena) {
    for (const Port& port : constants_) fill(port.reg, arena[port.offset]);
  }

  TSNN_INLINE float* operator[](int reg) const { return pointers_[reg]; }

  TSNN_INLINE void fill(int reg, float value) {
    for (int i = 0; i < kBlockLanes; i += kWidth) store(blocks_[reg].lanes + i, Simd::splat(value));
  }
  TSNN_INLINE void fill_bits(int reg, uint32_t word) {
    const auto value = reinterpret<Reals>(Simd::splat(word));
    for (int i = 0; i < kBlockLanes; i += kWidth) store(blocks_[reg].lanes + i, value);
  }

  // Points each variable at its values from index `first` on.
  TSNN_INLINE void aim(float* arena, int first) {
    for (const Port& port : own) pointers_[port.reg] = arena + port.offset + first;
  }

  // Over at least `lanes` lanes: a cell, or else a block.
  TSNN_INLINE void run(int lanes) const {
    if (lanes <= kCellLanes) return execute<Simd, kCellLanes>(code_, &pointers_[0]);
    execute<Simd, kBlockLanes>(code_, &pointers_[0]);
  }

  int result;
  std::vector<Port> own, inputs;

 private:
  struct alignas(64) Block {
    float lanes[kBlockLanes];
  };

  Span<Instruction> code_;
  std::vector<Port> constants_;
  std::vector<Block> blocks_;
  float* pointers_[kNowhere + 1] = {};
};

}  // namespace tsnn::TSNN_TARGET
