// Runs a network with models through its compiled loop over the steps.
//
// torchsnn_rl/engine/compiler/machine_code/steps.py writes that loop. It takes the phases of
// model/window.h, with sizes and offsets as constants, and calls back for all that is built in.
#pragma once

#include <vector>

#include "cpu/event_dispatch.h"
#include "cpu/neuron_update.h"
#include "cpu/prefetcher.h"

namespace tsnn::TSNN_TARGET {

class CompiledSteps {
  using CpuAgent = Agent<CpuTeam>;

 public:
  CompiledSteps(Plan plan, const Routine* routines, int threads)
      : routines_(routines), threads_(threads) {
    const Header& header = *plan.header;
    callbacks_.reserve(kServices + header.taps + header.ticks + header.models);
    add(tick_early), add(set_drive_in_step), add(step_built_in, this), add(renew_stamps);
    add(fetch_ahead, &prefetcher_);
    for (const Tap& tap : plan.taps()) {
      const Projection& p = plan.projections()[tap.projection];
      add(responder_of(p, tap), &p, &tap);
    }
    for (const Tick& tick : plan.ticks()) add(run_tick, &tick);
    for (const Model& model : plan.models())
      add(deliver_amounts, &plan.projections()[model.projection], &model);
  }

  TSNN_INLINE void begin(const Header& header, const Window& window, size_t agent) {
    fetches_ = prefetcher_.begin(header, window, agent + threads_);
  }

  // `random` has the steps' random spikes, [steps][first_given].
  TSNN_INLINE void run(CpuAgent& agent, NeuronUpdate& update, const int32_t* random, int steps) {
    using Loop =
        void(uint32_t* origin, uint64_t* now, int64_t steps, const int32_t* random,
             const Routine* routines, const Callback* callbacks, CpuAgent* agent, int64_t fetches);
    update_ = &update, random_ = random;
    const auto loop = reinterpret_cast<void (*)()>(routines_[agent.plan.programs].run);
    reinterpret_cast<Loop*>(loop)(agent.at<uint32_t>(0), &agent.now, steps, random, routines_,
                                  callbacks_.data(), &agent, fetches_);
  }

 private:
  // Called as function(agent, first, second). They lie in the order of `Service`, and then there is
  // one for each tap, each tick and each model.
  struct Callback {
    void (*function)();
    const void *first, *second;
  };

  template <class F>
  void add(F* function, const void* first = nullptr, const void* second = nullptr) {
    callbacks_.push_back({reinterpret_cast<void (*)()>(function), first, second});
  }

  static TSNN_NOINLINE void tick_early(const CpuAgent& agent) {
    for (const Projection& p : agent.team.plan().projections().part(0, agent.plan.early_clocked))
      tick(agent, p);
  }

  static void set_drive_in_step(const CpuAgent& agent) { set_drive(agent); }

  static TSNN_NOINLINE void step_built_in(const CpuAgent& agent, CompiledSteps& self) {
    self.update_->step<false>(agent, self.random_);
    const int first = agent.plan.early_clocked;
    for (const Projection& p :
         agent.team.plan().projections().part(first, agent.plan.clocked - first))
      tick(agent, p);
  }

  static void renew_stamps(const CpuAgent& agent) { synapse_model::renew_old_stamps(agent); }

  static void fetch_ahead(const CpuAgent&, Prefetcher& prefetcher) { prefetcher.fetch_a_part(); }

  static TSNN_NOINLINE void run_tick(const CpuAgent& agent, const Tick& tick) {
    synapse_model::run_tick(agent, tick);
  }

  static TSNN_NOINLINE void deliver_amounts(const CpuAgent& agent, const Projection& p,
                                            const Model& model) {
    synapse_model::Synapses<CpuTeam>{agent, p, model}.deliver_what_is_due();
  }

  const Routine* routines_;
  int threads_;  // that share the agents
  Prefetcher prefetcher_;
  bool fetches_ = false;
  std::vector<Callback> callbacks_;
  NeuronUpdate* update_ = nullptr;
  const int32_t* random_ = nullptr;
};

}  // namespace tsnn::TSNN_TARGET
