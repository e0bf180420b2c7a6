// Finds the taps that hear a spike in this step, without a branch for each tap.
#pragma once

#include <algorithm>
#include <vector>

#include "cpu/simd.h"

namespace tsnn::TSNN_TARGET {

// Each tap gets a SIMD lane. One word of the history is tested against all of them at once.
class Agenda {
 public:
  explicit Agenda(Plan plan) {
    const Header& header = *plan.header;
    ring_ = static_cast<size_t>(header.history_rows) * header.history_words - 1;
    for (int index = 0; index < header.taps; ++index) {
      if (index % kWidth == 0) banks_.push_back({plan.taps() + index});
      const Tap& tap = plan.taps()[index];
      Bank& bank = banks_.back();
      if (tap.longest_delay > 0) {
        bank.always |= 1u << index % kWidth;
        continue;
      }
      const size_t back = static_cast<size_t>(tap.lag) * header.history_words;
      const int end = tap.first_lane + tap.lanes;
      for (int lane = tap.first_lane; lane < end; lane = (lane | 31) + 1) {
        const int count = std::min(end, (lane | 31) + 1) - lane;
        bank.test_of((lane >> 5) - back).lanes[index % kWidth] = ~0u >> (32 - count) << (lane & 31);
      }
    }
  }

  // `row` is where this step's spikes begin in `history`.
  template <class F>
  TSNN_INLINE void for_due(const uint32_t* history, size_t row, F f) const {
    for (const Bank& bank : banks_) {
      Words heard{};
      for (const Test& test : bank.tests)
        heard |= Simd::load(test.lanes) & history[(row + test.offset) & ring_];
      for (uint32_t due = bits(nonzero(heard)) | bank.always; due; due &= due - 1)
        f(bank.taps[lowest_bit(due)]);
    }
  }

 private:
  struct alignas(4 * kWidth) Test {
    uint32_t lanes[kWidth];
    size_t offset;
  };

  struct Bank {
    const Tap* taps;
    uint32_t always = 0;
    std::vector<Test> tests = {};

    Test& test_of(size_t offset) {
      for (Test& test : tests)
        if (test.offset == offset) return test;
      return tests.emplace_back(Test{{}, offset});
    }
  };

  std::vector<Bank> banks_;
  size_t ring_;
};

}  // namespace tsnn::TSNN_TARGET
