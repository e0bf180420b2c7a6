// Runs one large agent in parts, on any number of threads.
//
// A part is a range of lanes with the synapses onto them. It needs only those spikes of the others
// that are a delay old, so it takes that many steps alone. Each sum keeps its order, and its bits.
#pragma once

#include <deque>

#include "cpu/barrier.h"
#include "cpu/driver.h"
#include "cpu/event_dispatch.h"
#include "cpu/neuron_copies.h"
#include "cpu/neuron_update.h"
#include "cpu/random_spikes.h"

namespace tsnn::TSNN_TARGET {

inline bool feeds_rates(const Header& header, const Window& window) {
  return std::any_of(window.feeds, window.feeds + window.feed_count, [&](Offset word) {
    return word >= header.rate && word < header.rate + header.lanes;
  });
}

// The steps between two barriers, or 0 if something needs all partitions in every step.
inline int steps_between_barriers(Plan plan) {
  for (const Projection& p : plan.projections())
    if (p.rule != kStatic && p.rule != kStaticCsr && p.rule != kStdp && p.rule != kLargeStdp &&
        p.rule != kTsodyks && (p.rule != kModel || !plan.models()[p.model].divisible))
      return 0;
  for (const Group& group : plan.groups())
    if (group.sums) return 0;
  if (plan.header->clocks || plan.header->signals) return 0;
  int steps = 32;
  for (const Tap& tap : plan.taps()) {
    const int rule = plan.projections()[tap.projection].rule;
    const bool hears_itself = tap.event == kPostSeen && (rule == kLargeStdp || rule == kModel);
    const bool late = &tap - plan.taps().begin() >= plan.header->early_taps;
    if (!hears_itself) steps = std::min(steps, tap.lag + (tap.longest_delay > 0) + late);
    steps = std::min(steps, plan.header->history_rows - tap.lag - tap.longest_delay - 1);
  }
  return std::clamp(steps, 0, plan.header->history_rows);
}

// The spikes that a projection's synapses get in a step, if its rows go on firing as they just did.
inline double synaptic_events(const Agent<CpuTeam>& agent, const Projection& p) {
  const int steps = std::min(agent.plan.history_rows - 1, 32);
  double spikes = 1;  // so that a silent network is divided by its synapses too
  for (int lag = 1; lag <= steps; ++lag)
    agent.for_spikes(lag, p.first_pre, p.rows, [&](int, int) { ++spikes; });
  return spikes / steps * p.slots / p.rows;
}

// Ranges of about equal work. Each begins at a word of the history.
inline std::vector<Range> partition_lanes(const Agent<CpuTeam>& agent, int count) {
  constexpr int kWord = 32;
  constexpr double kFixedEvent = 2, kPlasticEvent = 8;  // beside the step of one lane
  const Span<Projection> projections = agent.team.plan().projections();
  const int lanes = agent.plan.lanes;
  std::vector<double> work_a_target;
  for (const Projection& p : projections) {
    const bool is_fixed = p.rule == kStatic || p.rule == kStaticCsr;
    work_a_target.push_back(synaptic_events(agent, p) * (is_fixed ? kFixedEvent : kPlasticEvent) /
                            p.targets);
  }
  const auto work_below = [&](int lane) {
    double work = lane;
    for (int i = 0; i < projections.count; ++i)
      work += Range{0, lane}.among(projections[i].first_target, projections[i].targets).end *
              work_a_target[i];
    return work;
  };
  std::vector<Range> shares;
  for (int i = 1, end = 0; i <= count; ++i) {
    const int begin = end, latest = lanes - (count - i) * 2 * kWord;
    const double wanted = work_below(lanes) * i / count;
    do end += kWord;
    while (end < latest && work_below(end) < wanted);
    shares.push_back({begin, i == count ? lanes : end});
  }
  return shares;
}

class Partition {
 public:
  Partition(Plan plan, const Window& window, size_t index, Range lanes)
      : window_(window),
        team_(plan, window.routines, lanes, window.arena + index * plan.header->arena_words),
        agent_(team_, *plan.header),
        random_spikes_(team_.local_range(0, plan.header->first_given)),
        update_(agent_, window.given +
                            index * window.steps * (agent_.plan.lanes - agent_.plan.first_given)),
        rates_change_(feeds_rates(agent_.plan, window)) {
    take_inputs(agent_);
    team_.begin(agent_);
    random_spikes_.begin(agent_.cells);
  }

  // Stops before the synapses of the last step, which may need what others spike in this round.
  TSNN_NOINLINE void advance(const EventDispatches& dispatch, int steps) {
    if (rates_change_) {
      set_rates(agent_);
      random_spikes_.begin(agent_.cells);
    }
    while (steps > 0) {
      int drawn =
          random_spikes_.refill(agent_.cells, agent_.seed, agent_.now + synapses_pending_, steps);
      steps -= drawn;
      for (const int32_t* random = random_spikes_.counts(); drawn > 0; --drawn) {
        complete(dispatch);
        tick_from(0, agent_.plan.early_clocked);
        dispatch.early.respond_to_all(agent_);
        if (drive_changes(agent_.plan, window_)) set_drive(agent_);
        update_.step(agent_, random);
        synapses_pending_ = true;
      }
    }
  }

  void complete(const EventDispatches& dispatch) {
    if (!std::exchange(synapses_pending_, false)) return;
    tick_from(agent_.plan.early_clocked, agent_.plan.clocked);
    dispatch.late.respond_to_all(agent_);
    synapse_model::run_ticks(agent_);
    ++agent_.now;
  }

 private:
  void tick_from(int first, int end) {
    for (const Projection& p : team_.plan().projections().part(first, end - first)) tick(agent_, p);
  }

  const Window& window_;
  CpuTeam team_;
  Agent<CpuTeam> agent_;
  RandomSpikes random_spikes_;
  NeuronUpdate update_;
  bool rates_change_, synapses_pending_ = false;
};

inline void run_partitioned(Plan plan, const Window& window, size_t index, int count) {
  const Header& header = *plan.header;
  CpuTeam whole(plan, window.routines, {0, header.lanes},
                window.arena + index * header.arena_words);
  Agent<CpuTeam> agent(whole, header);
  const EventDispatches dispatch(plan);
  const int steps = agent.control().running ? window.steps : 0;
  const int alone = window.feed_count ? 1 : steps_between_barriers(plan);
  const bool shows_copies = records_copies(plan, window);
  const size_t first_row = index * window.steps;
  const uint64_t first_step = agent.now;

  std::deque<Partition> parts;
  for (const Range lanes : partition_lanes(agent, count))
    parts.emplace_back(plan, window, index, lanes);

  TaskBarrier barrier(count);
  run_on_threads(count - 1, [&] {
    TaskBarrier::Member member(barrier, count);
    const auto each_part = [&](auto f) { member.share(count, [&](int i) { f(parts[i]); }); };
    const auto once = [&](auto f) { member.share(1, [&](int) { f(); }); };
    for (int step = 0, end; step < steps; step = end) {
      const int sample = window.probe_count ? (step / window.every + 1) * window.every : steps;
      end = step + std::min(alone, sample - step);
      if (window.feed_count) once([&] { feed(agent, window, first_row + step); });
      each_part([&](Partition& part) { part.advance(dispatch, end - step); });
      if (end == sample || window.feed_count)  // a rule's signal holds for its own step alone
        each_part([&](Partition& part) { part.complete(dispatch); });
      if (end == sample || window.spike_log)
        once([&] {
          if (shows_copies && end == sample)
            write_back_copies(agent, first_step + end, window.every);
          for (int done = step; done < end; ++done) {
            agent.now = first_step + done;
            record_step(agent, window, first_row + done);
          }
        });
    }
  });
  agent.now = first_step + steps - 1;
  if (first_step % kOldestStamp + steps >= kOldestStamp) synapse_model::renew_old_stamps(agent);
  write_back_copies(agent, ++agent.now, steps);
  give_outputs(agent);
}

}  // namespace tsnn::TSNN_TARGET
