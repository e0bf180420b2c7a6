// The phases of one agent's window. A driver runs them in this order:
//
//   take_inputs
//   in each step:   every lane steps or emits (model/neurons.h), and writes its bit of the history
//                   tick, for each clocked projection
//                   respond, for each tap that hears a spike
//                   record
//   give_outputs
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

template <class Team>
TSNN_INLINE void tick(const Agent<Team>& agent, const Projection& p) {
  if (__builtin_expect(p.rule == kPairing, 1)) return pairing::tick(agent, p);
  if (p.rule == kHedonistic) hedonistic::tick(agent, p);
}

// What a projection does when one of its taps hears a spike.
enum Response {
  kFixedArrival,
  kPairingArrival,
  kPairingPreSeen,
  kPairingPostSeen,
  kPairingDopamine,
  kHedonisticArrival,
  kTsodyksArrival,
  kStdpSeen,
  kResponses
};

TSNN_INLINE Response response_of(const Projection& p, const Tap& tap) {
  if (p.rule == kPairing) return static_cast<Response>(kPairingArrival + tap.event);
  if (p.rule == kHedonistic) return kHedonisticArrival;
  if (p.rule == kTsodyks) return kTsodyksArrival;
  return tap.event == kArrival ? kFixedArrival : kStdpSeen;
}

template <bool Dense, class Team>
TSNN_INLINE void respond(Response response, const Agent<Team>& agent, const Projection& p,
                         const Tap& tap) {
  using Pairing = pairing::Synapses<Team>;
  if (response == kFixedArrival) return fixed::arrive<Dense>(agent, p, tap);
  if (response == kPairingArrival) return Pairing{agent, p}.template arrive<Dense>(tap);
  if (response == kPairingPreSeen) return Pairing{agent, p}.template pre_seen<Dense>(tap);
  if (response == kPairingPostSeen) return Pairing{agent, p}.template post_seen<Dense>();
  if (response == kPairingDopamine) return Pairing{agent, p}.dopamine(tap);
  if (response == kHedonisticArrival) return hedonistic::arrive<Dense>(agent, p, tap);
  if constexpr (!Dense) {
    if (response == kTsodyksArrival) return tsodyks::arrive(agent, p, tap);
    if (response == kStdpSeen) return stdp::see(agent, p, tap);
  }
}

// `row` counts the steps of all agents in the window.
template <class Team>
TSNN_APART void record(const Agent<Team>& agent, const Window& window, size_t row) {
  agent.team.each(0, window.probe_count, [&](int probe) {
    const Offset word = bounded(window.probes[probe], agent.plan.arena_words - 1);
    memcpy(window.recording + row * window.probe_count + probe, agent.template at<char>(word), 4);
  });
  agent.team.sync();
}

template <class Team>
TSNN_INLINE void give_outputs(const Agent<Team>& agent) {
  int32_t* counts = agent.template at<int32_t>(agent.plan.counts);
  agent.team.each(0, agent.plan.lanes,
                  [&](int lane) { counts[lane] = agent.cell(lane).count[lane % kCellLanes]; });
  if (agent.team.leader()) agent.control().step = agent.now;
  agent.team.sync();
}

}  // namespace tsnn::TSNN_TARGET
