// One CPU thread's share of a window. This file is compiled once for each instruction set.

// clang-format off: the team brings the wide operations, which the model must find declared
#include "cpu/solo.h"
// clang-format on

#include "cpu/agenda.h"
#include "cpu/draws.h"
#include "cpu/driver.h"
#include "cpu/firing.h"
#include "model/window.h"

namespace tsnn::TSNN_TARGET {
namespace {

TSNN_APART void run_window(Solo& team, Agenda& agenda, Draws& draws, Plan plan, const Window window,
                           size_t index) {
  Agent<Solo> agent(team, *plan.header);
  const Projection *projections = plan.projections(), *unclocked = projections + agent.plan.clocked;
  const int steps = agent.control().running ? window.steps : 0;
  const size_t first_row = index * window.steps;
  Firing fire(agent, window.given + first_row * (agent.plan.lanes - agent.plan.first_given));

  take_inputs(agent);
  team.begin(agent);
  draws.begin(agent.cells);
  for (int step = 0; step < steps;) {
    const int drawn = step + draws.refill(agent.cells, agent.seed, agent.now, steps - step);
    for (const int32_t* random = draws.counts(); step < drawn; ++step, ++agent.now) {
      fire(agent.now, random);
      for (const Projection* p = projections; p < unclocked; ++p) tick(agent, *p);
      agenda.respond(agent, step);
      if (__builtin_expect(window.probe_count, 0)) record(agent, window, first_row + step);
    }
  }
  give_outputs(agent);
}

}  // namespace

void work(Plan plan, const Window& window, std::atomic<int>& next) {
  Solo team(plan);
  Agenda agenda(plan);
  Draws draws(*plan.header);
  for (int agent; (agent = next++) < window.agents;) {
    team.take(window.arena + static_cast<size_t>(agent) * plan.header->arena_words);
    run_window(team, agenda, draws, plan, window, agent);
  }
}

}  // namespace tsnn::TSNN_TARGET
