// The layout of a compiled network. torchsnn_rl/engine/layout.py states the same records in Python.
//
// Each agent owns one row of 32-bit words, its arena. A plan says where everything lies in that
// row. Neurons are numbered across populations; such a number is a lane.
#pragma once

#include <cstdint>

#ifdef __CUDACC__
#define TSNN_INLINE __host__ __device__ __forceinline__
#define TSNN_APART TSNN_INLINE
#define TSNN_RARE TSNN_INLINE
#else
#define TSNN_INLINE inline __attribute__((always_inline))
// Kept out of the loop over the steps, whose own values then stay in registers.
#define TSNN_APART inline __attribute__((noinline, flatten))
#define TSNN_RARE inline __attribute__((noinline, cold))
#endif

namespace tsnn {

constexpr int kCellLanes = 16;
constexpr int kThresholds = 5;

using Offset = int32_t;  // words from the start of an arena

struct Header {
  int32_t arena_words;
  // The arena is ordered neurons, synapses, the rest. CUDA keeps a prefix in shared memory.
  Offset neurons_end, synapses_end;
  // Lanes are ordered current-based, conductance-based, random sources, given sources.
  int32_t first_conductance, first_source, first_given, lanes;
  int32_t history_rows, history_words;  // both powers of two
  Offset control, cells, rate, current, spike_reward, counts;
  Offset history;       // [history_rows][history_words], one bit a lane
  Offset multiplicity;  // [history_rows][lanes - first_source] bytes: a source may spike twice
  int32_t projections;
  int32_t clocked;  // the first `clocked` projections have work in every step
  int32_t taps;
};

struct Control {
  int64_t step;
  uint64_t key;
  float reward;  // per ms
  int32_t learning, running;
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
  float drive[kCellLanes];  // current_gain * (i_e + this window's current)
  float v_th[kCellLanes], v_reset[kCellLanes], v_min[kCellLanes];
  int32_t refractory_steps[kCellLanes];
  Channel excitatory, inhibitory;
  uint32_t noise_key[kCellLanes], noise_multiplier[kCellLanes];
  int32_t at_most_once[kCellLanes];
  float rate_gain[kCellLanes];  // from Hz to spikes a step
  float mean[kCellLanes];       // the spikes a step that `threshold` was worked out for
  int32_t threshold[kThresholds][kCellLanes];
};

enum Rule : int32_t { kStatic, kPairing, kHedonistic, kStdp, kTsodyks, kRules };

// Synapses lie in slots, row by row. Their targets are numbered from `first_target`, which starts
// a cell. A dense row has one slot for each of the `targets` lanes, so it lines up with the cells.
struct Projection {
  int32_t rule, dense, axonal;
  int32_t first_pre, rows, first_target, targets, slots;
  int32_t post_lag;  // when a synapse with a common delay sees its target's spikes
  Offset weight;     // [slots]
  Offset present;    // [targets]: 1 for the lanes of the target population, else 0
  // Sparse only. A row is sorted by rising delay, a column by falling delay and then by row.
  Offset row_start, pre, post, delay, column_start, column_slot;
  Offset constants, synapse_state, row_state, target_state;  // the rule's own
};

enum Event : int32_t { kArrival, kPreSeen, kPostSeen, kDopamine, kEvents };

// A projection listens to the spikes that some lanes emitted `lag` steps ago. Taps run in order.
struct Tap {
  int32_t projection, event, first_lane, lanes, lag;
  int32_t longest_delay;  // if positive, each synapse adds its own delay to the lag
};

// The header is followed by the projections, then by the taps.
struct Plan {
  const Header* header;

  TSNN_INLINE const Projection* projections() const {
    return reinterpret_cast<const Projection*>(header + 1);
  }
  TSNN_INLINE const Tap* taps() const {
    return reinterpret_cast<const Tap*>(projections() + header->projections);
  }
};

// The tensors of one call.
struct Window {
  int32_t agents, steps;
  uint32_t* arena;        // [agents][arena_words]
  const uint8_t* given;   // [agents][steps][lanes - first_given]
  const int32_t* probes;  // [probe_count] offsets of the words to record after each step
  int32_t probe_count;
  uint32_t* recording;  // [agents][steps][probe_count]
};

}  // namespace tsnn
