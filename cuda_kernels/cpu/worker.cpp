// A window on the CPU. This file is compiled once for each instruction set.

// clang-format off: the team brings the wide operations, which the model must find declared
#include "cpu/team.h"
// clang-format on

#include "cpu/compiled_steps.h"
#include "cpu/driver.h"
#include "cpu/event_dispatch.h"
#include "cpu/neuron_copies.h"
#include "cpu/neuron_update.h"
#include "cpu/partitions.h"
#include "cpu/random_spikes.h"
#include "model/window.h"

namespace tsnn::TSNN_TARGET {
namespace {

TSNN_NOINLINE void begin_step(const Agent<CpuTeam>& agent, const Window& window, size_t row,
                              EventDispatch& early, int step) {
  const Header& header = agent.plan;
  if (window.feed_count) feed(agent, window, row);
  if (header.clocks || header.signals) prepare_models(agent);
  for (const Projection& p : agent.team.plan().projections().part(0, header.early_clocked))
    tick(agent, p);
  early.respond(agent, step);
  if (drive_changes(header, window)) set_drive(agent);
}

TSNN_NOINLINE void run_window(CpuTeam& team, EventDispatches& dispatch, RandomSpikes& random_spikes,
                              Plan plan, const Window window, size_t index) {
  Agent<CpuTeam> agent(team, *plan.header);
  const Header& header = agent.plan;
  const Span<Projection> clocked =
      plan.projections().part(header.early_clocked, header.clocked - header.early_clocked);
  const int steps = agent.control().running ? window.steps : 0;
  const size_t first_row = index * window.steps;
  const bool begins = drive_changes(header, window) || header.early_taps || header.early_clocked ||
                      header.clocks || header.signals;
  const bool ends = window.probe_count || window.spike_log || header.models;
  const bool rates_change = feeds_rates(header, window);
  NeuronUpdate update(agent, window.given + first_row * (header.lanes - header.first_given));

  take_inputs(agent);
  team.begin(agent);
  random_spikes.begin(agent.cells);
  for (int step = 0; step < steps;) {
    if (rates_change) {
      feed(agent, window, first_row + step);
      set_rates(agent);
      random_spikes.begin(agent.cells);
    }
    const int wanted = rates_change ? 1 : steps - step;
    const int drawn = step + random_spikes.refill(agent.cells, agent.seed, agent.now, wanted);
    for (const int32_t* random = random_spikes.counts(); step < drawn; ++step, ++agent.now) {
      if (__builtin_expect(begins, 0))
        begin_step(agent, window, first_row + step, dispatch.early, step);
      update.step(agent, random);
      for (const Projection& p : clocked) tick(agent, p);
      dispatch.late.respond(agent, step);
      if (__builtin_expect(ends, 0)) end_step(agent, window, first_row + step);
    }
  }
  give_outputs(agent);
}

// The same by machine code, which takes as many steps at once as need no input and no recording.
TSNN_NOINLINE void run_window(CpuTeam& team, CompiledSteps& compiled, RandomSpikes& random_spikes,
                              Plan plan, const Window window, size_t index) {
  Agent<CpuTeam> agent(team, *plan.header);
  const Header& header = agent.plan;
  const int steps = agent.control().running ? window.steps : 0;
  const size_t first_row = index * window.steps;
  const bool rates_change = feeds_rates(header, window);
  const bool shows_copies = records_copies(plan, window);
  NeuronUpdate update(agent, window.given + first_row * (header.lanes - header.first_given));

  if (steps == 0) return void(std::fill_n(agent.at<int32_t>(header.counts), header.lanes, 0));
  take_inputs(agent);
  team.begin(agent);
  if (header.random_lanes) random_spikes.begin(agent.cells);
  compiled.begin(header, window, index);
  const int32_t* random = nullptr;
  for (int step = 0, drawn = 0; step < steps;) {
    if (window.feed_count) feed(agent, window, first_row + step);
    if (rates_change) set_rates(agent), random_spikes.begin(agent.cells);
    if (window.feed_count && !drive_changes(header)) set_drive(agent);
    if (step == drawn) {
      drawn +=
          random_spikes.refill(agent.cells, agent.seed, agent.now, rates_change ? 1 : steps - step);
      random = random_spikes.counts();
    }
    int taken = window.feed_count || window.spike_log ? 1 : drawn - step;
    if (window.probe_count) taken = std::min(taken, window.every - step % window.every);
    compiled.run(agent, update, random, taken);
    step += taken, random += static_cast<size_t>(taken) * header.first_given;
    if (shows_copies && step % window.every == 0)
      write_back_copies(agent, agent.now + 1, window.every);
    record_step(agent, window, first_row + step - 1);
    ++agent.now;
  }
  write_back_copies(agent, agent.now, steps);
  give_outputs(agent);
}

// Runs agents until `next` has passed the last one.
template <class Steps>
void run_agents(Plan plan, const Window& window, Steps steps, std::atomic<int>& next) {
  CpuTeam team(plan, window.routines, {0, plan.header->lanes});
  RandomSpikes random_spikes({0, plan.header->first_given});
  for (int agent; (agent = next++) < window.agents;) {
    team.take(window.arena + static_cast<size_t>(agent) * plan.header->arena_words);
    run_window(team, steps, random_spikes, plan, window, agent);
  }
}

}  // namespace

void apply(int32_t op, float* values, int32_t lanes) {
  for (float* x = values; x < values + lanes; x += kWidth)
    store(x,
          apply_function<Simd>(op, Simd::load(x), op == kFmod ? Simd::load(x + lanes) : Reals{}));
}

void run(Plan plan, const Window& window, int threads) {
  const int parts = std::min(threads, plan.header->lanes / kPartitionLanes);
  if (window.agents <= parts / 2 && steps_between_barriers(plan) > 0) {
    for (int agent = 0; agent < window.agents; ++agent) run_partitioned(plan, window, agent, parts);
    return;
  }
  std::atomic<int> next = 0;
  run_on_threads(std::min(threads, window.agents) - 1, [&] {
    if (window.routines)
      run_agents(plan, window, CompiledSteps(plan, window.routines, threads), next);
    else run_agents(plan, window, EventDispatches(plan), next);
  });
}

}  // namespace tsnn::TSNN_TARGET
