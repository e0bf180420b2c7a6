// Every record that native code and Python share. torchsnn_rl/engine/records.py reads this file, so
// it holds only constants, enums, and structs of numbers.
//
// Each agent owns one row of 32-bit words, its arena. A plan says where everything lies in that
// row. Neurons are numbered across populations; such a number is a lane.
#pragma once

#include <cstdint>

namespace tsnn {

constexpr int kCellLanes = 16;
constexpr int kThresholds = 5;
constexpr int kPartitionLanes = 512;     // the fewest that are worth a thread of their own
constexpr int kMostWords = 2000000000;   // of an arena, so that an offset fits an int
constexpr int kOldestStamp = 536870912;  // 2^29 steps; an older one is moved up, before it wraps
constexpr int kRunOfTerms = 2048;        // a long sum is made in such runs, which keeps it accurate
constexpr int kMostSlots = 1000000000;   // of a projection, so that the sum of two does

using Offset = int32_t;  // words from the start of an arena

// ---- The plan: a header, and then an array of each record that the header counts ----

struct Header {
  int32_t arena_words;
  // The arena is ordered neurons, synapses, the rest. CUDA keeps a prefix in shared memory.
  Offset neurons_end, synapses_end;
  // Lanes are ordered current-based, conductance-based, models, random sources, given sources.
  int32_t first_conductance, first_model, first_source, first_given, lanes;
  int32_t first_counted;                // the lanes from here on may spike several times in a step
  int32_t history_rows, history_words;  // both powers of two
  Offset control, cells, rate, current, spike_reward, counts;
  Offset history;       // [history_rows][history_words], one bit a lane
  Offset multiplicity;  // [history_rows][lanes - first_counted] bytes
  Offset gaussian_std;  // [gaussian_lanes]: the deviation of each lane's Gaussian current
  int32_t gaussian_lanes;
  Offset injected;  // [injected_lanes]: the current that projections bring in this step
  int32_t injected_lanes;
  int32_t random_lanes;   // the lanes beyond these have no random spikes,
  int32_t driven_lanes;   // and those beyond these read no current
  int32_t clocked;        // the first `clocked` projections have work in every step,
  int32_t early_clocked;  // and the first `early_clocked` of them do it before the neurons step
  int32_t early_taps;     // the first `early_taps` taps listen before the neurons step
  int32_t projections, taps, groups, models, ticks, signals, clocks, copies;
  int32_t programs, ports, instructions;
};

enum RuleCode : int32_t {
  kStatic,
  kPairing,
  kHedonistic,
  kStdp,
  kTsodyks,
  kPairingWithDelays,
  kModel,
  kStaticCsr,
  kLargeStdp,
  kRules
};

// Synapses lie in slots, row by row. Their targets are numbered from `first_target`, which starts
// a cell. A dense row has one slot for each of the `targets` lanes, so it lines up with the cells.
struct Projection {
  int32_t rule, dense, axonal;
  int32_t signless;   // amounts of both signs go to one place: `input`, or the excitatory channel
  Offset input;       // if not 0, [targets]: it adds to these words, and not to the cells' channels
  int32_t full;       // sparse only: all-to-all with one delay, so slot = row * width + index
  int32_t multapses;  // whether neighbours in a row may have the same target
  int32_t delay_shift;     // kStaticCsr only: if not 0, `post` has each delay above so many bits
  int32_t skipped, width;  // the `targets` before its post neurons, and the number of those
  int32_t first_pre, rows, first_target, targets, slots;
  int32_t post_lag;  // how late a synapse sees its target's spikes, apart from a delay of its own
  int32_t model;     // its index among the models, if the rule is one
  Offset learning;   // one word: whether its weights may change
  Offset weight;     // [slots]
  Offset present;    // [targets]: 1 for the lanes of the target population, else 0
  // Sparse only. A row is sorted by rising delay and then by target, a column by falling delay and
  // then by row. kStaticCsr and kLargeStdp have only `row_start` and `post`.
  Offset row_start, pre, post, delay, column_start, column_slot;
  Offset constants, synapse_state, row_state, target_state;  // the rule's own
};

enum Event : int32_t { kArrival, kPreSeen, kPostSeen, kDopamine, kEvents };

// A projection listens to the spikes that some lanes emitted `lag` steps ago. Taps run in order.
struct Tap {
  int32_t projection, event, first_lane, lanes, lag;
  int32_t longest_delay;  // if positive, each synapse adds its own delay to the lag
};

// Neurons that the same programs step. Each variable is an array of whole cells.
struct Group {
  int32_t first_lane, lanes;
  int32_t neurons;        // the lanes that a sum ranges over
  int32_t first_program;  // the programs of its sums, and then that of its step
  int32_t sums;
  int32_t signals, clocks;  // how many of the plan's are its own; they lie in the groups' order
  // It takes `steps` steps of each period, from `first_step` on, counted from 0.
  int32_t period, first_step, steps;
};

enum Handler : int32_t { kOnPre, kOnPost, kOnTick, kHandlers };

// A projection whose rule is a set of programs.
struct Model {
  int32_t projection;
  int32_t first_program;  // on_pre, and then on_post
  int32_t early;          // 1 if its targets take their input a step before it is due
  // Amounts on their way, [ring_rows][2][targets]: positive and negative, by the step modulo rows.
  Offset ring;
  int32_t ring_rows;
  Offset stamps;  // [stamp_count]: when each synapse's traces were last brought up to date
  int32_t stamp_count;
  // 1 if threads may share it by its targets: it has one delay and no sums, returns no amount,
  // and reads no neuron but its target.
  int32_t divisible;
  int32_t period, first_step, steps;  // the steps in which amounts can be due, as a Group's
};

enum Extent : int32_t {
  kEachSynapse,
  kOnce,  // its variables have one word each
  // It carries a variable from all to all. While the weights are equal, one sum serves every
  // target.
  kBroadcast,
  kBroadcastToOthers,  // the same without autapses
  kExtents
};

// A program that runs at the end of the steps first, first + period, and so on, counted from 1.
struct Tick {
  int32_t projection, program, extent, first, period;
  Offset scratch;  // of a broadcast, [2][rows in whole cells], and then [3][kCellLanes]
};

// Before each step, the neurons that read a signal get a copy of it. `offset` to `stride` are a
// Port's.
struct Signal {
  Offset offset;
  int32_t shift, last, stride;
  Offset copy;
  int32_t length;
};

struct ClockPlace {
  Offset state;  // a ModelClock
};

constexpr int kNowhere = 255;  // in place of a register

enum Reduction : int32_t { kNoReduction, kSum, kMean, kMax, kReductions };
enum Axis : int32_t { kOverAll, kPerPost, kPerPre, kAxes };

// A variable of a full projection that machine code keeps once for each pre or each post neuron.
struct Copy {
  int32_t projection, axis;
  Offset stamps, values;  // [rows] or [width]: when each neuron's value last changed, and the value
  Offset slots;           // the variable itself
};

struct Program {
  int32_t first_instruction, instructions, first_port, ports, registers;
  int32_t result;  // the register of the spikes or the amount, or kNowhere
  // A program for a sum stores its `terms`, which are then reduced to `totals`: a word for each row
  // or target, or else one word that a cell of scratch follows.
  int32_t reduction, axis;
  Offset terms, totals;
  // Whether a sum over all synapses adds up each column first. Machine code does that as it goes,
  // so it stores no terms, and can skip rows.
  int32_t by_column;
};

// Where a register gets its value before a program runs.
enum Source : int32_t {
  kConstant,   // one word that no step changes
  kShared,     // one word
  kParameter,  // a word for each neuron or slot, which no step changes
  kVariable,   // a word for each neuron or slot
  kPre,        // a word for each row
  kPost,       // a word for each target
  kNow,        // the bits of the number of steps that have ended with this one
  kSinceTick,  // the steps since the tick before this step: (step + shift) % last + 1
  kUniform,    // `offset` numbers the draws
  kNormal,
  kCurrent,
  kExcitation,
  kInhibition,
  kSources
};

struct Port {
  int32_t source, reg;
  Offset offset;
  // Of kVariable: whether the register is read first, and kept afterwards. A channel that a
  // program `stores` is emptied.
  int32_t loads, stores;
  // Of kPre and kPost: with n = min(index + shift, last), the word is n / 16 * stride + n % 16.
  int32_t shift, last, stride;
};

// Each changes the accumulator x, with the help of the registers b and c. Truth is 1 or 0.
enum Op : uint8_t {
  kCopy,
  kAdd,
  kSub,
  kSubFrom,  // b - x
  kMul,
  kDiv,
  kDivInto,  // b / x
  kAtLeast,
  kAtMost,
  kBelow,
  kNotAbove,
  kAbove,
  kNotBelow,
  kEqual,
  kUnequal,
  kWhere,       // x ? b : c
  kKeepIf,      // b ? x : c
  kKeepUnless,  // b ? c : x
  kSince,       // x - b, of two values of kNow
  kFmod,        // the remainder of x / b, with the sign of x
  // b + x, kept between low and high. c takes what was rounded away, and gives it back.
  kCompensatedAdd,
  kAbs,
  kSqrt,
  kRound,
  kExp,
  kExpm1,
  kLog,
  kSin,
  kCos,
  kOps
};

// x is loaded from `load` before the operation, and stored to `store` after it.
struct Instruction {
  uint8_t op, load, b, c, store;
  uint8_t low, high;  // of kCompensatedAdd: the registers of the bounds
  uint8_t padding;
};

// The synapses that one call of a program's machine code covers; see cpu/machine_code.h.
enum Walk : int32_t {
  kListed,      // the slots in list[begin] to list[end - 1]
  kRows,        // the rows from begin to end
  kListedRows,  // the rows in list[begin] to list[end - 1]
  kColumn,      // the synapses onto post neuron `begin`, of a full projection
  kSlots,       // the slots from begin to end, in whole cells
  kExactSlots,  // the same, and no other slot is written
  kColumnSums,  // the rows from begin to end, whose terms are added to those of the first row
  kWalks
};

// What a compiled loop over the steps leaves to the kernels; see cpu/compiled_steps.h.
enum Service : int32_t {
  kTickEarly,
  kSetDrive,
  kStepBuiltIn,
  kRenewStamps,
  kFetchAhead,
  kServices
};

// ---- The arena ----

struct Control {
  int64_t step;
  uint64_t key;
  float reward;  // per ms
  int32_t running;
};

// One sign of synaptic input. A spike adds its weight to `first`, which may feed `second`.
struct Channel {
  float first[kCellLanes], second[kCellLanes];
  float first_decay[kCellLanes], second_decay[kCellLanes], feed[kCellLanes];
  float first_gain[kCellLanes], second_gain[kCellLanes];  // into the membrane
  float noise_weight[kCellLanes];
  float reversal[kCellLanes];
};

// Sixteen neurons, field by field. Voltages are relative to rest.
struct Cell {
  float v[kCellLanes];
  int32_t refractory[kCellLanes];  // steps left
  int32_t count[kCellLanes];       // spikes in this window
  float leak[kCellLanes];          // the relative change of v in one step, without input
  float current_gain[kCellLanes], i_e[kCellLanes];
  float drive[kCellLanes];  // current_gain * (i_e + this step's current)
  float v_th[kCellLanes], v_reset[kCellLanes], v_min[kCellLanes];
  int32_t refractory_steps[kCellLanes];
  Channel excitatory, inhibitory;
  uint32_t noise_key[kCellLanes], noise_multiplier[kCellLanes];
  int32_t at_most_once[kCellLanes];
  float rate_gain[kCellLanes];  // from Hz to spikes a step
  float mean[kCellLanes];       // the spikes a step that `threshold` was worked out for
  int32_t threshold[kThresholds][kCellLanes];
};

struct PairingClock {
  double pending_eligibility, pending_pre, pending_post;  // the decay since the last settling
  double dopamine;
  double eligibility_decay, pre_decay, post_decay, dopamine_decay;  // in one step
  double integral;  // of (n - baseline) times the mark's decay, since the last settling
  double dopamine_gain, baseline_gain, dopamine_jump;
  float a_plus, a_minus, w_min, w_max;
  float retired;     // the share of its mark that a retiring row keeps
  int32_t lifetime;  // steps after its last spike until a row's traces are below rounding
  int32_t waited, active_rows;
};

struct PairingWithDelaysClock : PairingClock {
  float pre_rate, post_rate;  // dt / tau
};

struct HedonisticConstants {
  float eligibility_loss, calcium_loss, blocked_loss;  // shares lost in one step
  float steady_gain, impulse_gain;                     // from a reward to a change of q
  float delta_c, q_min, q_max;
  uint32_t key;
};

struct StdpConstants {
  float pre_rate, post_rate;  // dt / tau
  float a_plus, a_minus, w_min, w_max;
};

struct LargeStdpConstants : StdpConstants {
  float post_loss;  // the share lost in one step
  int32_t epoch;    // in steps
};

struct StaticCsrConstants {
  int32_t uniform;  // whether all weights equal the first, so that no other need be read
};

struct TsodyksConstants {
  float u;
  float active_rate, recovery_rate, facilitation_rate;  // dt / tau
  float facilitates;  // 0 if tau_fac is, so that `use` does not last even within a step; else 1
};

struct ModelConstants {
  uint64_t key;
  int64_t clock;    // the steps that have ended, for those who read a trace
  int32_t uniform;  // of a broadcast: whether all weights are equal
};

struct ModelClock {
  double period, dt;  // in steps, or 0 for none; in ms
  float time;
};

// ---- What a rule has for each slot or row. Each field is an array of its own. ----
#pragma pack(push, 4)

struct PairingSlot {
  float eligibility, residual;
};

struct PairingRow {
  float pre_trace;
  int32_t life, active;
};

struct PairingWithDelaysSlot : PairingSlot {
  uint64_t stamp;
  float pre_trace, post_trace;
};

// Recovery has no memory, so `blocked`, the chance of still being refractory, is all that it needs.
struct HedonisticSlot {
  float q, residual, eligibility, calcium, blocked;
};

struct StdpSlot {
  uint64_t stamp;
  float pre_trace, post_trace, residual;
};

struct LargeStdpSlot {
  float residual, collected;
};

struct LargeStdpTarget {
  float credit;
  float post_trace, unpaired;  // this step's spikes join the trace in the next
};

struct TsodyksSlot {
  uint64_t stamp;
  float active, inactive, use;
};

#pragma pack(pop)

}  // namespace tsnn
