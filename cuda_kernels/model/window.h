// The phases of one agent's window. A driver runs them in this order:
//
//   take_inputs
//   in each step:   feed and set_rates, where the inputs change from step to step
//                   prepare_models
//                   tick and respond, for the early projections and taps
//                   set_drive, where the current changes from step to step
//                   every lane steps or emits, and writes its bit of the history
//                   tick, for each other clocked projection
//                   respond, for each other tap at which a spike is due
//                   end_step
//   give_outputs
#pragma once

#include "model/programs/synapses.h"
#include "model/rules/fixed.h"
#include "model/rules/hedonistic.h"
#include "model/rules/large_stdp.h"
#include "model/rules/pairing.h"
#include "model/rules/pairing_with_delays.h"
#include "model/rules/static_csr.h"
#include "model/rules/stdp.h"
#include "model/rules/tsodyks.h"

namespace tsnn::TSNN_TARGET {

// Writes this step's values of the time-varying inputs into the arena.
// `row` counts the steps of all agents in the window.
template <class Team>
TSNN_NOINLINE void feed(const Agent<Team>& agent, const Window& window, size_t row) {
  agent.team.each(0, window.feed_count, [&](int i) {
    const Offset word = bounded(window.feeds[i], agent.plan.arena_words - 1);
    *agent.template at<float>(word) = window.fed[row * window.feed_count + i];
  });
  agent.team.sync();
}

template <class Team>
TSNN_NOINLINE void set_rates(const Agent<Team>& agent) {
  const float* rate = agent.template at<float>(agent.plan.rate);
  const Range local = agent.team.local_range(0, agent.plan.random_lanes);
  agent.team.wide(local.begin, local.end, [&](int lane) {
    using L = typename Team::Lanes;
    Cell& cell = agent.cell(lane);
    const int k = lane % kCellLanes;
    const auto mean = L::load(rate + lane) * L::load(cell.rate_gain + k);
    if (bits(equal(mean, L::load(cell.mean + k))) == (1u << L::width) - 1) return;
    for (int i = k; i < k + L::width; ++i)
      set_mean(cell, i, rate[lane - k + i] * cell.rate_gain[i]);
  });
}

TSNN_INLINE bool drive_changes(const Header& header) {
  return header.gaussian_lanes || header.injected_lanes;
}

TSNN_INLINE bool drive_changes(const Header& header, const Window& window) {
  return window.feed_count || drive_changes(header);
}

// Sums each neuron's input currents. Within a step, that includes what projections have injected.
template <class Team>
TSNN_NOINLINE void set_drive(const Agent<Team>& agent, bool in_a_step = true) {
  using L = typename Team::Lanes;
  const Draw normal(agent.seed, agent.now, 0, true);
  const Range local = agent.team.local_range(0, agent.plan.driven_lanes);
  agent.team.wide(local.begin, local.end, [&](int lane) {
    Cell& cell = agent.cell(lane);
    const int k = lane % kCellLanes;
    auto current =
        L::load(cell.i_e + k) + L::load(agent.template at<float>(agent.plan.current) + lane);
    if (lane < agent.plan.gaussian_lanes) {
      const auto deviation = L::load(agent.template at<float>(agent.plan.gaussian_std) + lane);
      if (bits(above(deviation, L::splat(0.f))))
        current += deviation * normal(Stream<L>::of(cell, k));
    }
    if (in_a_step && lane < agent.plan.injected_lanes) {
      float* injected = agent.template at<float>(agent.plan.injected) + lane;
      current += L::load(injected);
      store(injected, L::splat(0.f));
    }
    store(cell.drive + k, L::load(cell.current_gain + k) * current);
  });
  agent.team.sync();
}

template <class Team>
TSNN_INLINE void take_inputs(const Agent<Team>& agent) {
  const Range local = agent.team.local_range(0, agent.plan.lanes);
  agent.team.wide(local.begin, local.end, [&](int lane) {
    store(agent.cell(lane).count + lane % kCellLanes, Team::Lanes::splat(0));
  });
  set_rates(agent);
  set_drive(agent, false);
}

template <class Team>
TSNN_INLINE void set_clocks(const Agent<Team>& agent, int begin, int end) {
  agent.team.each(begin, end, [&](int index) {
    ModelClock& clock = *agent.template at<ModelClock>(agent.team.plan().clocks()[index].state);
    const double steps = static_cast<double>(agent.now + 1);
    const double turns = clock.period > 0 ? floor(steps / clock.period) : 0;
    const double phase = ::fma(-turns, clock.period, steps);  // exact, and quicker than fmod
    clock.time = (phase > 0 ? phase : phase + clock.period) * clock.dt;
  });
}

template <class Team>
TSNN_INLINE void copy_signal(const Agent<Team>& agent, const Signal& signal) {
  const float* variable = agent.template at<float>(signal.offset);
  float* copy = agent.template at<float>(signal.copy);
  if (signal.last == 0)
    agent.team.along(0, signal.length, [&, same = *variable](auto lanes, int i) {
      store(copy + i, lanes.splat(same));
    });
  else if (signal.stride == kCellLanes && signal.shift == 0 && signal.last + 1 >= signal.length)
    agent.team.along(0, signal.length,
                     [&](auto lanes, int i) { store(copy + i, lanes.load(variable + i)); });
  else
    agent.team.each(0, signal.length,
                    [&](int i) { copy[i] = variable[synapse_model::word_of(signal, i)]; });
}

// Sets the models' clocks to this step's end, and copies the signals that neurons read.
template <class Team>
TSNN_NOINLINE void prepare_models(const Agent<Team>& agent) {
  const Plan plan = agent.team.plan();
  Timetable timetable{agent.now};
  int clock = 0, first_signal = 0;
  for (const Group& group : plan.groups()) {
    if (timetable.includes(group)) {
      set_clocks(agent, clock, clock + group.clocks);
      for (const Signal& signal : plan.signals().part(first_signal, group.signals))
        copy_signal(agent, signal);
    }
    clock += group.clocks, first_signal += group.signals;
  }
  set_clocks(agent, clock, agent.plan.clocks);
  agent.team.sync();
}

template <class Team>
TSNN_INLINE void tick(const Agent<Team>& agent, const Projection& p) {
  if (__builtin_expect(p.rule == kPairing, 1))
    return pairing::tick(agent, p, [&] { pairing::settle(agent, p); });
  if (p.rule == kHedonistic) return hedonistic::tick(agent, p);
  if (p.rule == kLargeStdp) return large_stdp::tick(agent, p);
  if (p.rule == kPairingWithDelays)
    pairing::tick(agent, p, [&] { pairing_with_delays::settle(agent, p); });
}

// The spike handler that a projection calls when a spike is due at one of its taps.
enum Response {
  kFixedArrival,
  kPairingArrival,
  kPairingPreSeen,
  kPairingPostSeen,
  kPairingDopamine,
  kHedonisticArrival,
  kTsodyksArrival,
  kStdpSeen,
  kPairingWithDelaysSeen,
  kModelSeen,
  kStaticCsrArrival,
  kPackedArrival,
  kLargeStdpEvent,
  kResponses
};

TSNN_INLINE Response response_of(const Projection& p, const Tap& tap) {
  const bool seen = tap.event == kPreSeen || tap.event == kPostSeen;
  if (p.rule == kPairingWithDelays && seen) return kPairingWithDelaysSeen;
  if (p.rule == kPairing || p.rule == kPairingWithDelays)
    return static_cast<Response>(kPairingArrival + tap.event);
  if (p.rule == kHedonistic) return kHedonisticArrival;
  if (p.delay_shift) return kPackedArrival;
  if (p.rule == kStaticCsr && p.slots / kCellLanes >= p.rows)
    return kStaticCsrArrival;  // long rows
  if (p.rule == kLargeStdp) return kLargeStdpEvent;
  if (p.rule == kTsodyks) return kTsodyksArrival;
  return !seen ? kFixedArrival : p.rule == kModel ? kModelSeen : kStdpSeen;
}

template <bool Dense, class Team>
TSNN_INLINE void respond(Response response, const Agent<Team>& agent, const Projection& p,
                         const Tap& tap) {
  using Pairing = pairing::Synapses<Team>;
  constexpr bool has_vectors = Team::Lanes::width > 1;
  if (response == kFixedArrival || (!Team::is_full_size && response == kStaticCsrArrival) ||
      (!has_vectors && response == kPackedArrival))
    return fixed::arrive<Dense>(agent, p, tap);
  if (response == kPairingArrival) return Pairing{agent, p}.template arrive<Dense>(tap);
  if (response == kPairingPreSeen) return Pairing{agent, p}.template pre_seen<Dense>(tap);
  if (response == kPairingPostSeen) return Pairing{agent, p}.template post_seen<Dense>();
  if (response == kPairingDopamine) return Pairing{agent, p}.dopamine(tap);
  if (response == kHedonisticArrival) return hedonistic::arrive<Dense>(agent, p, tap);
  if constexpr (!Dense) {
    if constexpr (has_vectors)
      if (response == kPackedArrival) return agent.team.deliver_packed(agent, p, tap);
    if constexpr (Team::is_full_size) {
      if (response == kStaticCsrArrival) return static_csr::arrive(agent, p, tap);
      if (response == kLargeStdpEvent) return large_stdp::respond(agent, p, tap);
    }
    if (response == kTsodyksArrival) return tsodyks::arrive(agent, p, tap);
    if (response == kStdpSeen) return stdp::see(agent, p, tap);
    if (response == kPairingWithDelaysSeen) return pairing_with_delays::see(agent, p, tap);
    if (response == kModelSeen) return agent.team.handle(agent, p, tap);
  }
}

// Whether the tap's handler must run in this step. With a delay for each synapse, it always must.
template <class Team>
TSNN_INLINE bool is_due(const Agent<Team>& agent, const Tap& tap) {
  return tap.longest_delay > 0 || agent.any_spike(tap.lag, tap.first_lane, tap.lanes);
}

template <class Team>
TSNN_INLINE void record(const Agent<Team>& agent, const Window& window, size_t sample) {
  agent.team.each(0, window.probe_count, [&](int probe) {
    const Offset word = bounded(window.probes[probe], agent.plan.arena_words - 1);
    memcpy(window.recording + sample * window.probe_count + probe, agent.template at<char>(word),
           4);
  });
}

template <class Team>
TSNN_INLINE void log_spikes(const Agent<Team>& agent, uint32_t* spike_log) {
  const int words = agent.plan.history_words;
  const uint8_t* counts = agent.spike_counts(0, agent.plan.first_counted);
  agent.team.each(0, words, [&](int word) { spike_log[word] = agent.spike_bits(0)[word]; });
  agent.team.each(words, spike_log_words(agent.plan),
                  [&](int word) { memcpy(spike_log + word, counts + 4 * (word - words), 4); });
}

template <class Team>
TSNN_INLINE void record_step(const Agent<Team>& agent, const Window& window, size_t row) {
  if (window.probe_count && (window.every == 1 || (row + 1) % window.every == 0)) {
    if constexpr (Team::is_full_size) synapse_model::show_clock(agent, agent.now + 1);
    record(agent, window, window.every == 1 ? row : row / window.every);
  }
  if (window.spike_log) log_spikes(agent, window.spike_log + row * spike_log_words(agent.plan));
  agent.team.sync();
}

template <class Team>
TSNN_NOINLINE void end_step(const Agent<Team>& agent, const Window& window, size_t row) {
  if constexpr (Team::is_full_size)
    if (agent.plan.models) synapse_model::conclude(agent);
  record_step(agent, window, row);
}

template <class Team>
TSNN_INLINE void give_outputs(const Agent<Team>& agent) {
  int32_t* counts = agent.template at<int32_t>(agent.plan.counts);
  agent.team.wide(0, agent.plan.lanes, [&](int lane) {
    store(counts + lane, Team::Lanes::load(agent.cell(lane).count + lane % kCellLanes));
  });
  if constexpr (Team::is_full_size) synapse_model::show_clock(agent, agent.now);
  if (agent.team.leader()) agent.control().step = agent.now;
  agent.team.sync();
}

}  // namespace tsnn::TSNN_TARGET
