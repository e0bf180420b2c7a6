#include "checks.h"

#include <initializer_list>
#include <stdexcept>
#include <string>

namespace tsnn {
namespace {

void require(bool holds, const char* what) {
  if (!holds) throw std::invalid_argument(std::string("the plan is not valid: ") + what);
}

bool within(int64_t first, int64_t count, int64_t end) {
  return first >= 0 && count > 0 && first + count <= end;
}

bool on_a_cell(int32_t lanes) { return lanes % kCellLanes == 0; }
bool power_of_two(int32_t n) { return n > 0 && (n & (n - 1)) == 0; }

template <class T>
constexpr int64_t kWords = sizeof(T) / 4;

// A region must not straddle the end of a prefix that CUDA may move to shared memory.
void check_region(const Header& h, Offset first, int64_t words, const char* name) {
  if (words == 0) return require(first >= 0 && first <= h.arena_words, name);
  // The arena ends in a spare cell, so that a vector may reach past the end of any region.
  require(within(first, words + kCellLanes, h.arena_words) && on_a_cell(first), name);
  for (const Offset end : {h.neurons_end, h.synapses_end})
    require(first >= end || first + words <= end, name);
}

void check_header(const Header& h) {
  require(within(0, h.arena_words, kMostWords) && on_a_cell(h.arena_words), "arena size");
  require(0 <= h.neurons_end && h.neurons_end <= h.synapses_end && h.synapses_end <= h.arena_words,
          "shared prefixes");
  int32_t previous = 0;
  for (const int32_t lane : {h.first_conductance, h.first_model, h.first_counted, h.first_source,
                             h.first_given, h.lanes}) {
    require(lane >= previous && on_a_cell(lane), "order of the lanes");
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
  check_region(h, h.multiplicity, rows * (h.lanes - h.first_counted) / 4, "multiplicity");
  require(h.gaussian_lanes >= 0 && h.gaussian_lanes <= h.lanes && on_a_cell(h.gaussian_lanes),
          "gaussian_lanes lanes");
  require(h.random_lanes >= 0 && h.random_lanes <= h.first_given && on_a_cell(h.random_lanes),
          "random_lanes");
  require(h.driven_lanes >= 0 && h.driven_lanes <= h.first_source && on_a_cell(h.driven_lanes),
          "driven_lanes");
  check_region(h, h.gaussian_std, h.gaussian_lanes, "gaussian_std");
  require(h.injected_lanes >= 0 && h.injected_lanes <= h.lanes && on_a_cell(h.injected_lanes),
          "injected lanes");
  check_region(h, h.injected, h.injected_lanes, "injected currents");
  require(h.early_taps >= 0 && h.early_taps <= h.taps, "early taps");
  require(0 <= h.early_clocked && h.early_clocked <= h.clocked && h.clocked <= h.projections,
          "clocked projections");
}

struct RuleSize {
  int64_t constants, per_slot, per_row, per_target;
  bool may_be_dense;
  int events;  // it knows those below this
};

constexpr RuleSize kRuleSizes[kRules] = {
    {0, 0, 0, 0, true, kPreSeen},
    {kWords<PairingClock>, kWords<PairingSlot>, kWords<PairingRow>, 1, true, kEvents},
    {kWords<HedonisticConstants>, kWords<HedonisticSlot>, 0, 0, true, kPreSeen},
    {kWords<StdpConstants>, kWords<StdpSlot>, 0, 0, false, kDopamine},
    {kWords<TsodyksConstants>, kWords<TsodyksSlot>, 0, 0, false, kPreSeen},
    {kWords<PairingWithDelaysClock>, kWords<PairingWithDelaysSlot>, 0, 0, false, kEvents},
    {kWords<ModelConstants>, 0, 0, 0, false, kDopamine},
    {kWords<StaticCsrConstants>, 0, 0, 0, false, kPreSeen},
    {kWords<LargeStdpConstants>, kWords<LargeStdpSlot>, 1, kWords<LargeStdpTarget>, false,
     kDopamine},
};

void check_projection(const Header& h, const Projection& p) {
  require(within(p.rule, 1, kRules), "rule");
  require(within(p.first_pre, p.rows, h.lanes), "rows");
  require(within(p.first_target, p.targets, h.lanes), "targets");
  require(on_a_cell(p.first_target) && on_a_cell(p.targets), "alignment of the targets");
  require(within(0, p.slots, kMostSlots) && on_a_cell(p.slots), "slots");
  const RuleSize& size = kRuleSizes[p.rule];
  require(p.rule != kModel || within(p.model, 1, h.models), "a projection's model");
  require(within(p.skipped, p.width, p.targets), "post neurons");
  require(!p.full || int64_t{p.rows} * p.width <= p.slots, "full rows");
  require(!p.full || (p.weight >= p.skipped && p.targets - p.skipped - p.width < kCellLanes),
          "full rows");
  require(p.delay_shift == 0 || (p.rule == kStaticCsr && within(p.delay_shift, 1, 31)),
          "packed delays");
  require(!p.input || (h.groups || h.injected_lanes), "a projection's input");
  if (p.input) check_region(h, p.input, p.targets, "a projection's input");
  check_region(h, p.learning, 1, "learning");
  check_region(h, p.weight, p.slots, "weights");
  check_region(h, p.present, p.targets, "present targets");
  check_region(h, p.constants, size.constants, "constants");
  check_region(h, p.synapse_state, size.per_slot * p.slots, "synapse state");
  check_region(h, p.row_state, size.per_row * p.rows, "row state");
  check_region(h, p.target_state, size.per_target * p.targets, "target state");
  if (p.dense) return require(size.may_be_dense && p.slots == int64_t{p.rows} * p.targets, "dense");
  check_region(h, p.row_start, p.rows + 1, "row starts");
  check_region(h, p.post, p.slots, "sparse targets");
  if (p.rule == kStaticCsr || p.rule == kLargeStdp) return;
  check_region(h, p.column_start, p.targets + 1, "column starts");
  for (const Offset array : {p.pre, p.delay, p.column_slot})
    check_region(h, array, p.slots, "sparse indices");
}

void check_tap(Plan plan, const Tap& tap) {
  const Header& h = *plan.header;
  require(within(tap.projection, 1, h.projections), "a tap's projection");
  require(within(tap.first_lane, tap.lanes, h.lanes), "a tap's lanes");
  require(tap.lag >= -1 && within(tap.longest_delay, 1, h.history_rows - int64_t{tap.lag}),
          "a tap's lag");
  const Projection& p = plan.projections()[tap.projection];
  const int events = kRuleSizes[p.rule].events;
  require(within(tap.event, 1, events), "a tap's event");
  const bool one_delay =
      p.dense || p.rule == kPairing || p.rule == kStaticCsr || p.rule == kLargeStdp;
  require(p.delay_shift ? tap.longest_delay > 0 : tap.longest_delay == 0 || !one_delay,
          "a tap's delays");
  if (tap.event == kPostSeen)
    require(within(tap.first_lane - p.first_target, tap.lanes, p.targets), "a tap's targets");
  else if (tap.event != kDopamine)
    require(tap.first_lane == p.first_pre && tap.lanes == p.rows, "a tap's rows");
}

bool among(int64_t first, int64_t count, int64_t end) {
  return first >= 0 && count >= 0 && first + count <= end;
}

void check_words(const Header& h, Offset first, int64_t words) {
  const Offset start = first - first % kCellLanes;
  require(first >= 0 && words > 0, "a port");
  check_region(h, start, first - start + words, "a port");
}

template <class Place>
void check_neurons(const Header& h, const Place& place) {
  require(place.last >= 0 && place.stride >= kCellLanes, "a port's stride");
  const int64_t cells = place.last / kCellLanes;
  check_words(h, place.offset, cells * place.stride + place.last % kCellLanes + 1);
}

constexpr uint32_t kOfWords = 1 << kConstant | 1 << kShared | 1 << kVariable;
constexpr uint32_t kOfArrays = kOfWords | 1 << kParameter | 1 << kUniform | 1 << kNormal;
constexpr uint32_t kOfNeurons = kOfArrays | 1 << kCurrent | 1 << kExcitation | 1 << kInhibition;
constexpr uint32_t kOfSynapses = kOfArrays | 1 << kPre | 1 << kPost | 1 << kNow | 1 << kSinceTick;

// `length` is that of its variables, and `sources` has a bit for each that its ports may have.
void check_program(Plan plan, const Program& program, int64_t length, uint32_t sources) {
  const Header& h = *plan.header;
  require(among(program.first_instruction, program.instructions, h.instructions) &&
              among(program.first_port, program.ports, h.ports) &&
              among(0, program.registers, kNowhere),
          "a program");
  const auto known = [&](int reg) { return within(reg, 1, program.registers); };
  require(known(program.result) || program.result == kNowhere, "a result");
  for (const Instruction& instruction : plan.code(program)) {
    require(instruction.op < kOps, "an operation");
    for (const int reg : {instruction.load, instruction.b, instruction.c, instruction.store,
                          instruction.low, instruction.high})
      require(known(reg) || reg == kNowhere, "a register");
  }
  for (const Port& port : plan.ports(program)) {
    const int source = port.source;
    require(within(source, 1, kSources) && sources >> source & 1, "a port's source");
    require(known(port.reg) && (!port.stores || source == kVariable || source >= kExcitation),
            "a port's register");
    if (source == kConstant || source == kShared) check_words(h, port.offset, 1);
    if (source == kVariable || source == kParameter) check_words(h, port.offset, length);
    if (source == kPre || source == kPost) check_neurons(h, port);
    if (source == kSinceTick) require(port.shift >= 0 && port.last > 0, "a port's period");
  }
  require(within(program.reduction, 1, kReductions) && within(program.axis, 1, kAxes), "a sum");
  if (!program.reduction) return;
  check_region(h, program.terms, length, "a sum's terms");
  check_region(h, program.totals, program.axis == kOverAll ? 2 * kCellLanes : 1, "a sum's totals");
}

// The programs lie in the order in which groups, models and ticks name them.
class Programs {
 public:
  explicit Programs(Plan plan) : plan_(plan) {}

  const Program& check(int64_t index, int64_t length, uint32_t sources) {
    require(index == next_ && next_ < plan_.header->programs, "the order of the programs");
    check_program(plan_, plan_.programs()[next_], length, sources);
    return plan_.programs()[next_++];
  }
  bool done() const { return next_ == plan_.header->programs; }

 private:
  Plan plan_;
  int32_t next_ = 0;
};

void check_groups(Plan plan, Programs& programs) {
  const Header& h = *plan.header;
  int32_t lane = h.first_model;
  int64_t signals = 0, clocks = 0;
  for (const Group& group : plan.groups()) {
    require(group.first_lane == lane && within(lane, group.lanes, h.first_source) &&
                on_a_cell(group.lanes) && within(0, group.neurons, group.lanes) && group.sums >= 0,
            "a group");
    require(within(group.first_step, group.steps, group.period), "a group's steps");
    signals += group.signals, clocks += group.clocks;
    require(group.signals >= 0 && group.clocks >= 0 && signals <= h.signals && clocks <= h.clocks,
            "a group's signals and clocks");
    require(lane >= h.first_counted || lane + group.lanes <= h.first_counted, "a group's counts");
    for (int64_t i = 0; i <= group.sums; ++i) {
      const Program& program = programs.check(group.first_program + i, group.lanes, kOfNeurons);
      const bool steps = i == group.sums;
      require(steps == (program.result != kNowhere) && steps == !program.reduction &&
                  program.axis == kOverAll,
              "a group's program");
    }
    lane += group.lanes;
  }
  require(lane == h.first_source, "the lanes of the groups");
}

void check_models(Plan plan, Programs& programs) {
  const Header& h = *plan.header;
  for (const Model& model : plan.models()) {
    require(within(model.projection, 1, h.projections), "a model");
    const Projection& p = plan.projections()[model.projection];
    require(p.rule == kModel && model.stamp_count >= 0, "a model");
    require(within(model.first_step, model.steps, model.period), "a model's steps");
    require(model.ring_rows == 0 || power_of_two(model.ring_rows), "a model's ring");
    check_region(h, model.ring, int64_t{2} * model.ring_rows * p.targets, "a model's ring");
    require(!model.divisible || model.ring_rows == 0, "a divisible model");
    check_region(h, model.stamps, model.stamp_count, "a model's stamps");
    for (const int64_t handler : {kOnPre, kOnPost}) {
      const Program& program = programs.check(model.first_program + handler, p.slots, kOfSynapses);
      const bool at_once = handler == kOnPre && p.axonal;
      require(program.result == kNowhere || at_once || model.ring_rows > 0, "a model's amounts");
    }
  }
  for (const Projection& p : plan.projections())
    require(p.rule != kModel || &plan.projections()[plan.models()[p.model].projection] == &p,
            "a projection's model");
}

void check_tick(Plan plan, const Tick& tick, Programs& programs) {
  const Header& h = *plan.header;
  require(within(tick.projection, 1, h.projections) && within(tick.extent, 1, kExtents) &&
              tick.first > 0 && tick.period > 0,
          "a tick");
  const Projection& p = plan.projections()[tick.projection];
  require(p.rule == kModel, "a tick's projection");
  const bool once = tick.extent == kOnce, has_ring = plan.models()[p.model].ring_rows > 0;
  const Program& program =
      programs.check(tick.program, once ? 1 : p.slots, once ? kOfWords : kOfSynapses);
  require(has_ring || (program.result == kNowhere && tick.extent <= kOnce), "a tick's amounts");
  require(!program.by_column || p.full, "a sum by columns");
  if (program.reduction && program.axis != kOverAll)
    check_region(h, program.totals, program.axis == kPerPost ? p.targets : p.rows,
                 "a sum's totals");
  if (tick.extent > kOnce)
    check_region(h, tick.scratch, 2 * int64_t{whole_cells(p.rows)} + 3 * kCellLanes,
                 "a tick's scratch");
}

void check_copy(Plan plan, const Copy& copy) {
  const Header& h = *plan.header;
  require(within(copy.projection, 1, h.projections), "a copy's projection");
  const Projection& p = plan.projections()[copy.projection];
  require(p.rule == kModel && p.full && (copy.axis == kPerPre || copy.axis == kPerPost),
          "a copy's axis");
  for (const Offset array : {copy.stamps, copy.values})
    check_region(h, array, copy.axis == kPerPre ? p.rows : p.width, "a copy");
  check_region(h, copy.slots, p.slots, "a copy's slots");
}

void check_programs(Plan plan) {
  const Header& h = *plan.header;
  Programs programs(plan);
  check_groups(plan, programs);
  check_models(plan, programs);
  for (const Tick& tick : plan.ticks()) check_tick(plan, tick, programs);
  require(programs.done(), "the number of programs");
  for (const Signal& signal : plan.signals()) {
    check_neurons(h, signal);
    check_words(h, signal.copy, signal.length);
  }
  for (const ClockPlace& clock : plan.clocks())
    check_region(h, clock.state, kWords<ModelClock>, "a clock");
  for (const Copy& copy : plan.copies()) check_copy(plan, copy);
}

template <class T>
int64_t words_of(int32_t count) {
  require(count >= 0, "length");
  return count * kWords<T>;
}

}  // namespace

Plan checked_plan(const int32_t* words, size_t count) {
  require(count >= kWords<Header>, "length");
  const Plan plan{reinterpret_cast<const Header*>(words)};
  const Header& h = *plan.header;
  require(static_cast<int64_t>(count) ==
              kWords<Header> + words_of<Projection>(h.projections) + words_of<Tap>(h.taps) +
                  words_of<Group>(h.groups) + words_of<Model>(h.models) + words_of<Tick>(h.ticks) +
                  words_of<Signal>(h.signals) + words_of<ClockPlace>(h.clocks) +
                  words_of<Copy>(h.copies) + words_of<Program>(h.programs) +
                  words_of<Port>(h.ports) + words_of<Instruction>(h.instructions),
          "length");
  check_header(h);
  for (const Projection& p : plan.projections()) check_projection(h, p);
  for (const Tap& tap : plan.taps()) check_tap(plan, tap);
  check_programs(plan);
  return plan;
}

}  // namespace tsnn
