#include "checks.h"

#include <stdexcept>
#include <string>

#include "model/window.h"

namespace tsnn {
namespace {

using namespace generic;

constexpr int32_t kLargest = 1 << 30;  // keeps every sum of two sizes inside an int

void require(bool holds, const char* what) {
  if (!holds) throw std::invalid_argument(std::string("the plan is not valid: ") + what);
}

bool within(int64_t first, int64_t count, int64_t end) {
  return first >= 0 && count > 0 && first + count <= end;
}

bool whole_cells(int32_t lanes) { return lanes % kCellLanes == 0; }
bool power_of_two(int32_t n) { return n > 0 && (n & (n - 1)) == 0; }

template <class T>
constexpr int64_t kWords = sizeof(T) / 4;

// A region must not straddle the end of a prefix that CUDA may move to shared memory.
void check_region(const Header& h, Offset first, int64_t words, const char* name) {
  if (words == 0) return require(first >= 0 && first <= h.arena_words, name);
  require(within(first, words, h.arena_words) && whole_cells(first), name);
  for (const Offset end : {h.neurons_end, h.synapses_end})
    require(first >= end || first + words <= end, name);
}

void check_header(const Header& h) {
  require(within(0, h.arena_words, kLargest) && whole_cells(h.arena_words), "arena size");
  require(0 <= h.neurons_end && h.neurons_end <= h.synapses_end && h.synapses_end <= h.arena_words,
          "shared prefixes");
  int32_t previous = 0;
  for (const int32_t lane : {h.first_conductance, h.first_source, h.first_given, h.lanes}) {
    require(lane >= previous && whole_cells(lane), "order of the lanes");
    previous = lane;
  }
  require(power_of_two(h.history_rows) && power_of_two(h.history_words) &&
              within(0, h.lanes, int64_t{32} * h.history_words),
          "history size");
  const int64_t rows = h.history_rows;
  check_region(h, h.control, kWords<Control>, "control");
  check_region(h, h.cells, h.lanes / kCellLanes * kWords<Cell>, "cells");
  for (const Offset array : {h.rate, h.current, h.spike_reward, h.counts})
    check_region(h, array, h.lanes, "inputs and counts");
  check_region(h, h.history, rows * h.history_words, "history");
  check_region(h, h.multiplicity, rows * (h.lanes - h.first_source) / 4, "multiplicity");
  require(h.clocked >= 0 && h.clocked <= h.projections, "clocked projections");
}

struct RuleSize {
  int64_t constants, per_slot, per_row, per_target;
  bool may_be_dense;
};

constexpr RuleSize kRuleSizes[kRules] = {
    {0, 0, 0, 0, true},
    {kWords<pairing::Clock>, pairing::kSynapseFields, pairing::kRowFields, 1, true},
    {kWords<hedonistic::Constants>, hedonistic::kSynapseFields, 0, 0, true},
    {kWords<stdp::Constants>, stdp::kSynapseFields, 0, 0, false},
    {kWords<tsodyks::Constants>, tsodyks::kSynapseFields, 0, 0, false},
};

void check_projection(const Header& h, const Projection& p) {
  require(within(p.rule, 1, kRules), "rule");
  require(within(p.first_pre, p.rows, h.lanes), "rows");
  require(within(p.first_target, p.targets, h.lanes), "targets");
  require(whole_cells(p.first_target) && whole_cells(p.targets), "alignment of the targets");
  require(p.slots > 0 && whole_cells(p.slots), "slots");
  const RuleSize& size = kRuleSizes[p.rule];
  check_region(h, p.weight, p.slots, "weights");
  check_region(h, p.present, p.targets, "present targets");
  check_region(h, p.constants, size.constants, "constants");
  check_region(h, p.synapse_state, size.per_slot * p.slots, "synapse state");
  check_region(h, p.row_state, size.per_row * p.rows, "row state");
  check_region(h, p.target_state, size.per_target * p.targets, "target state");
  if (p.dense) return require(size.may_be_dense && p.slots == int64_t{p.rows} * p.targets, "dense");
  check_region(h, p.row_start, p.rows + 1, "row starts");
  check_region(h, p.column_start, p.targets + 1, "column starts");
  for (const Offset array : {p.pre, p.post, p.delay, p.column_slot})
    check_region(h, array, p.slots, "sparse indices");
}

void check_tap(Plan plan, const Tap& tap) {
  const Header& h = *plan.header;
  require(within(tap.projection, 1, h.projections), "a tap's projection");
  require(within(tap.first_lane, tap.lanes, h.lanes), "a tap's lanes");
  require(tap.lag >= -1 && within(tap.longest_delay, 1, h.history_rows - int64_t{tap.lag}),
          "a tap's lag");
  const Projection& p = plan.projections()[tap.projection];
  const int events = p.rule == kPairing ? kEvents : p.rule == kStdp ? kDopamine : kPreSeen;
  require(within(tap.event, 1, events), "a tap's event");
  require(tap.longest_delay == 0 || (!p.dense && p.rule != kPairing), "a tap's delays");
  if (tap.event == kPostSeen)
    require(within(tap.first_lane - p.first_target, tap.lanes, p.targets), "a tap's targets");
  else if (tap.event != kDopamine)
    require(tap.first_lane == p.first_pre && tap.lanes == p.rows, "a tap's rows");
}

}  // namespace

Plan checked_plan(const int32_t* words, size_t count) {
  require(count >= kWords<Header>, "length");
  const Plan plan{reinterpret_cast<const Header*>(words)};
  const Header& h = *plan.header;
  require(h.projections >= 0 && h.taps >= 0 &&
              static_cast<int64_t>(count) ==
                  kWords<Header> + h.projections * kWords<Projection> + h.taps * kWords<Tap>,
          "length");
  check_header(h);
  for (int i = 0; i < h.projections; ++i) check_projection(h, plan.projections()[i]);
  for (int i = 0; i < h.taps; ++i) check_tap(plan, plan.taps()[i]);
  return plan;
}

}  // namespace tsnn
