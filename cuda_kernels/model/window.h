// A whole window of one agent. Beyond what model/agent.h lists, its team provides:
//
//   cells(agent, first, end, f)   f(cell, k, lane, random) over lanes; random() counts their noise
//   draw(agent, remaining)        called before each step, to prepare that noise
//   clear(row, words)             prepares a row of the history for mark()
//   mark(row, lane, bits)         writes the bits of the lanes that one call of f has stepped
//   listen(agent, plan, f)        f(tap) in order, for at least the taps that hear a spike
//   begin(agent, plan)            called once the window's inputs are in place
#pragma once

#include "model/rules/fixed.h"
#include "model/rules/hedonistic.h"
#include "model/rules/pairing.h"
#include "model/rules/stdp.h"
#include "model/rules/tsodyks.h"

namespace tsnn::TSNN_TARGET {

template <class Team>
TSNN_INLINE void take_inputs(const Agent<Team>& agent) {
  const float* rate = agent.template at<float>(agent.plan.rate);
  const float* current = agent.template at<float>(agent.plan.current);
  agent.team.each(0, agent.plan.lanes, [&](int lane) {
    Cell& cell = agent.cell(lane);
    const int k = lane % kCellLanes;
    cell.count[k] = 0;
    cell.drive[k] = cell.current_gain[k] * (cell.i_e[k] + current[lane]);
    set_mean(cell, k, rate[lane] * cell.rate_gain[k]);
  });
  agent.team.sync();
}

// Steps every neuron and source, and writes this step's row of the history.
template <class Team>
TSNN_INLINE void fire(const Agent<Team>& agent, const uint8_t* given) {
  using L = typename Team::Lanes;
  const Header& plan = agent.plan;
  Team& team = agent.team;
  uint32_t* spiked = agent.spike_bits(0);
  team.clear(spiked, plan.history_words);

  const auto step = [&](int first, int end, auto spikes_of) {
    team.cells(agent, first, end, [&](Cell& cell, int k, int lane, auto random) {
      team.mark(spiked, lane, spikes_of(cell, k, lane, random));
    });
  };
  step(0, plan.first_conductance, [&](Cell& cell, int k, int, auto random) {
    return step_neurons<L, CurrentBased>(cell, k, random());
  });
  step(plan.first_conductance, plan.first_source, [&](Cell& cell, int k, int, auto random) {
    return step_neurons<L, ConductanceBased>(cell, k, random());
  });
  step(plan.first_source, plan.first_given, [&](Cell& cell, int k, int lane, auto random) {
    return emit<L>(cell, k, random(), agent.source_counts(0, lane));
  });
  step(plan.first_given, plan.lanes, [&](Cell& cell, int k, int lane, auto) {
    const auto spikes = L::load(given + (lane - plan.first_given));
    return emit<L>(cell, k, spikes, agent.source_counts(0, lane));
  });
  team.sync();
}

template <bool Dense, class Team>
TSNN_INLINE void tick(const Agent<Team>& agent, const Projection& p) {
  if (p.rule == kPairing) pairing::Synapses<Team>{agent, p}.template tick<Dense>();
  if (p.rule == kHedonistic) hedonistic::tick(agent, p);
}

template <bool Dense, class Team>
TSNN_INLINE void respond(const Agent<Team>& agent, const Projection& p, const Tap& tap) {
  if (p.rule == kPairing) {
    const pairing::Synapses<Team> synapses{agent, p};
    if (tap.event == kArrival) return synapses.template arrive<Dense>(tap);
    if (tap.event == kPreSeen) return synapses.template pre_seen<Dense>(tap);
    if (tap.event == kPostSeen) return synapses.template post_seen<Dense>();
    return synapses.dopamine(tap);
  }
  if (p.rule == kHedonistic) return hedonistic::arrive<Dense>(agent, p, tap);
  if constexpr (!Dense) {
    if (p.rule == kTsodyks) return tsodyks::arrive(agent, p, tap);
    if (tap.event != kArrival) return stdp::see(agent, p, tap);
  }
  fixed::arrive<Dense>(agent, p, tap);
}

template <class Team>
TSNN_INLINE void run_window(Team& team, Plan plan, const Window window, size_t index) {
  const Projection* projections = plan.projections();
  Agent<Team> agent(team, *plan.header);
  const Header& header = agent.plan;
  int32_t* counts = agent.template at<int32_t>(header.counts);
  const int steps = agent.control().running ? window.steps : 0;
  const size_t given_lanes = header.lanes - header.first_given;

  take_inputs(agent);
  team.begin(agent, plan);
  for (int step = 0; step < steps; ++step, ++agent.now) {
    const size_t row = index * window.steps + step;
    team.draw(agent, steps - step);
    fire(agent, window.given + row * given_lanes);
    for (const Projection* p = projections; p < projections + header.clocked; ++p)
      p->dense ? tick<true>(agent, *p) : tick<false>(agent, *p);
    team.listen(agent, plan, [&](const Tap& tap) {
      const Projection& p = projections[tap.projection];
      p.dense ? respond<true>(agent, p, tap) : respond<false>(agent, p, tap);
    });
    team.each(0, window.probe_count, [&](int probe) {
      const Offset word = bounded(window.probes[probe], header.arena_words - 1);
      memcpy(window.recording + row * window.probe_count + probe, agent.template at<char>(word), 4);
    });
    team.sync();
  }
  team.each(0, header.lanes,
            [&](int lane) { counts[lane] = agent.cell(lane).count[lane % kCellLanes]; });
  if (team.leader()) agent.control().step = agent.now;
  team.sync();
}

}  // namespace tsnn::TSNN_TARGET
