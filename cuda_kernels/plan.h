// A compiled network, and the tensors of one call.
#pragma once

#include "records.h"

#ifdef __CUDACC__
#define TSNN_INLINE __host__ __device__ __forceinline__
#define TSNN_NOINLINE TSNN_INLINE
#define TSNN_COLD TSNN_INLINE
#elif !defined(__OPTIMIZE__)
// Forced inlining would make such a build take several times as long.
#define TSNN_INLINE inline
#define TSNN_NOINLINE inline
#define TSNN_COLD inline
#else
#define TSNN_INLINE inline __attribute__((always_inline))
// Kept out of the loop over the steps, whose own values then stay in registers.
#define TSNN_NOINLINE inline __attribute__((noinline, flatten))
#define TSNN_COLD inline __attribute__((noinline, cold))
#endif

namespace tsnn {

template <class T>
struct Span {
  const T* first;
  int32_t count;

  TSNN_INLINE const T* begin() const { return first; }
  TSNN_INLINE const T* end() const { return first + count; }
  TSNN_INLINE const T& operator[](int index) const { return first[index]; }
  TSNN_INLINE Span part(int start, int32_t length) const { return {first + start, length}; }

  template <class Next>
  TSNN_INLINE Span<Next> then(int32_t length) const {
    return {reinterpret_cast<const Next*>(end()), length};
  }
};

struct Range {
  int32_t begin, end;

  TSNN_INLINE int32_t nearest(int32_t i) const { return i < begin ? begin : i < end ? i : end; }
  // The part of `length` indices from `first` on that lies in here, counted from `first`.
  TSNN_INLINE Range among(int32_t first, int32_t length) const {
    const Range other{first, first + length};
    return {other.nearest(begin) - first, other.nearest(end) - first};
  }
};

TSNN_INLINE int whole_cells(int lanes) {
  return (lanes + kCellLanes - 1) / kCellLanes * kCellLanes;
}

struct Plan {
  const Header* header;

  TSNN_INLINE Span<Projection> projections() const {
    return Span<Header>{header, 1}.then<Projection>(header->projections);
  }
  TSNN_INLINE Span<Tap> taps() const { return projections().then<Tap>(header->taps); }
  TSNN_INLINE Span<Group> groups() const { return taps().then<Group>(header->groups); }
  TSNN_INLINE Span<Model> models() const { return groups().then<Model>(header->models); }
  TSNN_INLINE Span<Tick> ticks() const { return models().then<Tick>(header->ticks); }
  TSNN_INLINE Span<Signal> signals() const { return ticks().then<Signal>(header->signals); }
  TSNN_INLINE Span<ClockPlace> clocks() const { return signals().then<ClockPlace>(header->clocks); }
  TSNN_INLINE Span<Copy> copies() const { return clocks().then<Copy>(header->copies); }
  TSNN_INLINE Span<Program> programs() const { return copies().then<Program>(header->programs); }
  TSNN_INLINE Span<Port> ports() const { return programs().then<Port>(header->ports); }
  TSNN_INLINE Span<Instruction> code() const {
    return ports().then<Instruction>(header->instructions);
  }

  TSNN_INLINE Span<Port> ports(const Program& program) const {
    return ports().part(program.first_port, program.ports);
  }
  TSNN_INLINE Span<Instruction> code(const Program& program) const {
    return code().part(program.first_instruction, program.instructions);
  }
};

// A program as machine code, which torchsnn_rl/engine/compiler/machine_code/ makes.
struct Routine {
  // For neurons, `origin` is the arena, `begin` and `end` count from the group's first lane,
  // `list` has their random spikes, and `spike` is 1 if they will step again before anyone looks.
  // For synapses, `origin` is the first weight, `amounts` gets the results, and `spike` counts
  // those that one synapse sees in this step.
  void (*run)(uint32_t* origin, uint64_t now, int64_t begin, int64_t end, const int32_t* list,
              float* amounts, uint64_t spike);
  int64_t walk;
};

struct Window {
  int32_t agents, steps;
  uint32_t* arena;        // [agents][arena_words]
  const uint8_t* given;   // [agents][steps][lanes - first_given]
  const int32_t* probes;  // [probe_count] offsets of the words to record
  int32_t probe_count;
  uint32_t* recording;  // [agents][steps / every][probe_count]
  int32_t every;
  const int32_t* feeds;  // [feed_count] offsets of the words to set before each step
  int32_t feed_count;
  const float* fed;     // [agents][steps][feed_count]
  uint32_t* spike_log;  // null, or [agents][steps][spike_log_words]: each step's row of the history
  // One for each program, and then the loop over the steps. If null, the programs are interpreted.
  const Routine* routines;
  Span<Offset> working_set;  // the cache lines that are worth fetching ahead of an agent's window
};

// The bits of all lanes, and then the counts of those that have one.
TSNN_INLINE int spike_log_words(const Header& header) {
  return header.history_words + (header.lanes - header.first_counted) / 4;
}

}  // namespace tsnn
