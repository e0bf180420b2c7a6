// A projection whose rule is a model. Its team runs the programs:
//
//   handle(agent, p, tap)       on_pre or on_post, once for each spike that a synapse sees
//   sweep(agent, p, program)    a program of a tick, over all synapses
//   for_due_ticks(agent, f)     f(tick) for those that are due at the end of this step
//
// The first two send the program's result, if any. A target meets its synapses row by row.
#pragma once

#include "model/agent.h"
#include "model/programs/interpreter.h"
#include "model/programs/reductions.h"
#include "model/programs/timetable.h"

namespace tsnn::TSNN_TARGET::synapse_model {

template <class Team>
struct Synapses {
  const Agent<Team>& agent;
  const Projection& p;
  const Model& model = agent.team.plan().models()[p.model];

  TSNN_INLINE ModelConstants& constants() const {
    return *agent.template at<ModelConstants>(p.constants);
  }
  TSNN_INLINE uint32_t stamp() const { return static_cast<uint32_t>(agent.now + 1); }

  // `spike` counts those that one synapse sees in one step.
  TSNN_INLINE Draw draw(const Port& port, uint64_t spike) const {
    return {constants().key, agent.now, port.offset + (spike << 32), port.source == kNormal};
  }

  TSNN_INLINE float* ring_row(uint64_t step) const {
    const size_t row = step & (model.ring_rows - 1);
    return agent.template at<float>(model.ring) + row * 2 * p.targets;
  }

  // Where what a synapse sends in this step waits.
  TSNN_INLINE float* row_for(int slot) const {
    return ring_row(agent.now + agent.template at<uint32_t>(p.delay)[slot] - model.early);
  }

  // A spike whose delay is behind it is delivered. Anything else waits in the ring.
  TSNN_INLINE void send(Handler handler, int slot, float positive, float negative) const {
    const int target = agent.target_of(p, slot);
    if (handler == kOnPre && p.axonal) {
      agent.template deliver<Scalar>(p, target, positive);
      return agent.template deliver<Scalar>(p, target, negative);
    }
    float* row = row_for(slot);
    row[target] += positive;
    row[p.targets + target] += negative;
  }

  TSNN_INLINE void deliver_what_is_due() const {
    using L = typename Team::Lanes;
    float* row = ring_row(agent.now);
    agent.team.wide(0, p.targets, [&](int target) {
      for (float* amount = row + target; amount < row + 2 * p.targets; amount += p.targets) {
        agent.template deliver<L>(p, target, L::load(amount));
        store(amount, L::splat(0.f));
      }
    });
  }

  TSNN_INLINE void renew_old_stamps(Offset first, int count) const {
    uint32_t* stamps = agent.template at<uint32_t>(first);
    agent.team.each(0, count, [&](int i) {
      if (stamp() - stamps[i] > kOldestStamp) stamps[i] = stamp() - kOldestStamp;
    });
  }
};

TSNN_INLINE Handler handler_of(const Tap& tap) { return tap.event == kPostSeen ? kOnPost : kOnPre; }

TSNN_INLINE int neurons_of(const Copy& copy, const Projection& p) {
  return copy.axis == kPerPre ? p.rows : p.width;
}

// Where a Port or a Signal finds a neuron's variable for row or target `index`.
template <class Place>
TSNN_INLINE int word_of(const Place& place, int index) {
  const unsigned lane = bounded(index + place.shift, place.last);
  return lane / kCellLanes * place.stride + lane % kCellLanes;
}

// A program whose variables have one word each. One member of the team runs it.
template <class Team>
TSNN_NOINLINE void run_once(const Agent<Team>& agent, const Program& program, float* registers) {
  const Plan plan = agent.team.plan();
  load_words(agent, plan.ports(program), 0, registers);
  execute(plan.code(program), registers);
  store_words(agent, plan.ports(program), 0, registers);
}

// Sends the weight times the sum of the carried variable, whose terms are the program's kPre ports.
template <class Team>
TSNN_NOINLINE void broadcast(const Synapses<Team>& synapses, const Tick& tick) {
  const Agent<Team>& agent = synapses.agent;
  const Projection& p = synapses.p;
  const Plan plan = agent.team.plan();
  const int rows = whole_cells(p.rows);
  float *positive = agent.template at<float>(tick.scratch), *negative = positive + rows;
  float *totals = negative + rows, weight = *agent.template at<float>(p.weight);
  agent.team.each(0, p.rows, [&](int row) { positive[row] = 0; });
  for (const Port& port : plan.ports(plan.programs()[tick.program]))
    if (const float* variable = agent.template at<float>(port.offset); port.source == kPre)
      agent.team.each(0, p.rows, [&](int row) { positive[row] += variable[word_of(port, row)]; });
  agent.team.each(0, p.rows, [&](int row) {
    const float amount = weight * positive[row];
    positive[row] = at_least(0.f, amount), negative[row] = at_most(0.f, amount);
  });
  agent.team.sync();
  reduce(agent.team, kSum, positive, p.rows, totals + kCellLanes, totals);
  reduce(agent.team, kSum, negative, p.rows, totals + 2 * kCellLanes, totals + 1);
  float* ring = synapses.row_for(0);
  agent.team.each(p.skipped, p.skipped + p.width, [&](int target) {
    const int row = p.first_target + target - p.first_pre;
    const bool autapse = tick.extent == kBroadcastToOthers && row >= 0 && row < p.rows;
    ring[target] += totals[0] - (autapse ? positive[row] : 0);
    ring[p.targets + target] += totals[1] - (autapse ? negative[row] : 0);
  });
  agent.team.sync();
}

// When the tick is next due, as a number of steps that have ended: `steps` or more.
TSNN_INLINE uint64_t next_due(const Tick& tick, uint64_t steps) {
  if (steps <= static_cast<uint64_t>(tick.first)) return tick.first;
  if (tick.period == 1) return steps;
  return steps + tick.period - 1 - (steps - tick.first - 1) % tick.period;
}

template <class Team>
TSNN_INLINE void run_tick(const Agent<Team>& agent, const Tick& tick) {
  const Plan plan = agent.team.plan();
  const Projection& p = plan.projections()[tick.projection];
  const Program& program = plan.programs()[tick.program];
  const Synapses<Team> synapses{agent, p};
  if (tick.extent == kOnce) {
    if (agent.team.leader()) run_once(agent, program, agent.team.registers);
    return agent.team.sync();
  }
  if (tick.extent != kEachSynapse && synapses.constants().uniform) return broadcast(synapses, tick);
  agent.team.sweep(agent, p, tick.program);
  if (program.reduction) reduce_synapses(agent, p, program);
}

template <class Team>
TSNN_INLINE void run_ticks(const Agent<Team>& agent) {
  agent.team.for_due_ticks(agent, [&](const Tick& tick) { run_tick(agent, tick); });
}

template <class Team>
TSNN_COLD void renew_old_stamps(const Agent<Team>& agent) {
  const Plan plan = agent.team.plan();
  for (const Model& model : plan.models())
    Synapses<Team>{agent, plan.projections()[model.projection], model}.renew_old_stamps(
        model.stamps, model.stamp_count);
  for (const Copy& copy : plan.copies())
    if (const Projection& p = plan.projections()[copy.projection]; copy.values == copy.stamps)
      Synapses<Team>{agent, p}.renew_old_stamps(copy.stamps, neurons_of(copy, p));
  agent.team.sync();
}

// What the models do at the end of each step.
template <class Team>
TSNN_INLINE void conclude(const Agent<Team>& agent) {
  const Plan plan = agent.team.plan();
  run_ticks(agent);
  Timetable timetable{agent.now};
  for (const Model& model : plan.models())
    if (model.ring_rows > 0 && timetable.includes(model)) {
      Synapses<Team>{agent, plan.projections()[model.projection], model}.deliver_what_is_due();
      agent.team.sync();
    }
  if ((agent.now + 1) % kOldestStamp == 0) renew_old_stamps(agent);
}

// Tells those who read a trace how many steps have ended.
template <class Team>
TSNN_INLINE void show_clock(const Agent<Team>& agent, uint64_t steps) {
  const Plan plan = agent.team.plan();
  agent.team.each(0, agent.plan.models, [&](int index) {
    const Projection& p = plan.projections()[plan.models()[index].projection];
    agent.template at<ModelConstants>(p.constants)->clock = steps;
  });
  agent.team.sync();
}

}  // namespace tsnn::TSNN_TARGET::synapse_model
