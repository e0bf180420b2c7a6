// The Python module torchsnn_rl._native. Each entry point checks its tensors before it runs.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include "checks.h"
#include "cpu/driver.h"
#include "cuda/launch.h"

namespace nb = nanobind;
using namespace nb::literals;

namespace tsnn {
namespace {

// Untyped, since nanobind's own refusal would not say which tensor is wrong, or how.
using Tensor = nb::ndarray<>;
using ConstTensor = nb::ndarray<nb::ro>;

struct Place {
  int type, id;
};
constexpr Place kHost{nb::device::cpu::value, 0};
constexpr int64_t kAny = -1;

template <class T, class Array>
void check(const Array& tensor, const std::string& name, const char* dtype, Place place,
           std::initializer_list<int64_t> shape) {
  const auto refuse = [&](const std::string& why) { throw std::invalid_argument(name + why); };
  if (tensor.dtype() != nb::dtype<T>()) refuse(std::string(" must have dtype ") + dtype);
  if (tensor.device_type() != place.type || tensor.device_id() != place.id)
    refuse(place.type == kHost.type ? " must be on the CPU" : " must be on the arena's GPU");
  if (tensor.ndim() != shape.size())
    refuse(" must have " + std::to_string(shape.size()) + " dimensions");
  int64_t stride = 1;
  for (size_t axis = shape.size(); axis-- > 0;) {
    const int64_t length = tensor.shape(axis), wanted = shape.begin()[axis];
    if (length > INT32_MAX || (wanted != kAny && length != wanted))
      refuse(" has the wrong length, " + std::to_string(length) + ", in dimension " +
             std::to_string(axis));
    if (tensor.size() > 0 && length > 1 && tensor.stride(axis) != stride)
      refuse(" must be contiguous");
    stride *= length;
  }
  if (tensor.size() > 0 && (!tensor.data() || uintptr_t(tensor.data()) % sizeof(T) != 0))
    refuse(" must hold aligned memory");
}

// Another thread could change the original. The copy lasts until this thread's next call, which
// is spared the check if it brings the same plan.
Plan checked_copy(const int32_t* words, size_t count) {
  thread_local std::vector<int32_t> checked;
  if (checked.empty() || !std::equal(words, words + count, checked.begin(), checked.end())) {
    std::vector<int32_t> copy(words, words + count);
    checked_plan(copy.data(), copy.size());
    checked = std::move(copy);
  }
  return {reinterpret_cast<const Header*>(checked.data())};
}

// The checked arguments of a window.
class Call {
 public:
  Call(const ConstTensor& table, const Tensor& arena, const ConstTensor& given,
       const ConstTensor& probes, const Tensor& recording, int steps, int every, Place place) {
    check<int32_t>(table, "plan", "int32", kHost, {kAny});
    const auto* words = static_cast<const int32_t*>(table.data());
    plan = checked_copy(words, table.size());
    const Header& header = *plan.header;

    if (steps < 0) throw std::invalid_argument("steps must not be negative");
    if (every < 1 || steps % every) throw std::invalid_argument("every must divide the steps");
    check<int32_t>(arena, "arena", "int32", place, {kAny, header.arena_words});
    if (uintptr_t(arena.data()) % 8 != 0) throw std::invalid_argument("arena must be aligned");
    const int32_t agents = arena.shape(0);
    check<uint8_t>(given, "given", "uint8", place,
                   {agents, steps, header.lanes - header.first_given});
    check<int32_t>(probes, "probes", "int32", place, {kAny});
    const int32_t probe_count = probes.shape(0);
    check<int32_t>(recording, "recording", "int32", place, {agents, steps / every, probe_count});
    window = {agents,
              steps,
              static_cast<uint32_t*>(arena.data()),
              static_cast<const uint8_t*>(given.data()),
              static_cast<const int32_t*>(probes.data()),
              probe_count,
              static_cast<uint32_t*>(recording.data()),
              every,
              nullptr,
              0,
              nullptr,
              nullptr,
              nullptr,
              {}};
  }

  void feed(const ConstTensor& feeds, const ConstTensor& fed, Place place) {
    check<int32_t>(feeds, "feeds", "int32", place, {kAny});
    window.feed_count = feeds.shape(0);
    check<float>(fed, "fed", "float32", place, {window.agents, window.steps, window.feed_count});
    window.feeds = static_cast<const int32_t*>(feeds.data());
    window.fed = static_cast<const float*>(fed.data());
  }

  void log_spikes(const Tensor& spike_log, Place place) {
    check<int32_t>(spike_log, "spike_log", "int32", place,
                   {window.agents, window.steps, spike_log_words(*plan.header)});
    window.spike_log = static_cast<uint32_t*>(spike_log.data());
  }

  // The addresses cannot be checked. They must have been made for this very plan.
  void use_routines(const ConstTensor& routines) {
    check<int64_t>(routines, "routines", "int64", kHost, {plan.header->programs + 1, 2});
    window.routines = static_cast<const Routine*>(routines.data());
  }

  void fetch_ahead(const ConstTensor& lines) {
    check<int32_t>(lines, "working_set", "int32", kHost, {kAny});
    window.working_set = {static_cast<const Offset*>(lines.data()), int32_t(lines.size())};
  }

  Plan plan;
  Window window;
};

// Defines name(plan, arena, given, probes, recording, steps, *options, every, feeds, fed,
// spike_log, routines, working_set).
template <class... Options, class Run, class... Names>
void define(nb::module_& module, const char* name, bool on_gpu, Run run, Names... option_names) {
  module.def(
      name,
      [=](ConstTensor plan, Tensor arena, ConstTensor given, ConstTensor probes, Tensor recording,
          int steps, Options... options, int every, std::optional<ConstTensor> feeds,
          std::optional<ConstTensor> fed, std::optional<Tensor> spike_log,
          std::optional<ConstTensor> routines, std::optional<ConstTensor> working_set) {
        const Place place = on_gpu ? Place{nb::device::cuda::value, arena.device_id()} : kHost;
        Call call(plan, arena, given, probes, recording, steps, every, place);
        if (feeds.has_value() != fed.has_value())
          throw std::invalid_argument("feeds and fed come together");
        if (feeds) call.feed(*feeds, *fed, place);
        if (spike_log) call.log_spikes(*spike_log, place);
        if (routines) call.use_routines(*routines);
        if (working_set) call.fetch_ahead(*working_set);
        nb::gil_scoped_release unlocked;
        if (call.window.agents > 0) run(call, place.id, options...);
      },
      "plan"_a.noconvert(), "arena"_a.noconvert(), "given"_a.noconvert(), "probes"_a.noconvert(),
      "recording"_a.noconvert(), "steps"_a, option_names..., "every"_a = 1,
      "feeds"_a.noconvert() = nb::none(), "fed"_a.noconvert() = nb::none(),
      "spike_log"_a.noconvert() = nb::none(), "routines"_a.noconvert() = nb::none(),
      "working_set"_a.noconvert() = nb::none());
}

}  // namespace
}  // namespace tsnn

NB_MODULE(_native, module) {
  using namespace tsnn;

  module.def("instruction_sets", instruction_sets);
  module.def("library_functions", [](const std::string& instruction_set) {
    return reinterpret_cast<uintptr_t>(library_functions(instruction_set));
  });
  define<int, std::string>(
      module, "run_on_cpu", false,
      [](const Call& call, int, int threads, const std::string& instruction_set) {
        run_on_cpu(call.plan, call.window, threads, instruction_set);
      },
      "threads"_a, "instruction_set"_a);

  module.def(
      "launch_geometry",
      [](std::vector<int32_t> words) {
        const Launch launch = pack(checked_plan(words.data(), words.size()), Window{});
        return nb::make_tuple(launch.threads, launch.shared_bytes);
      },
      "plan"_a, "The threads and the bytes of shared memory of one agent's block.");

#ifdef TSNN_CUDA
  module.def("cuda_obstacle", cuda_obstacle);
  module.def("cuda_driver_version", cuda_driver_version);
  define<uintptr_t>(
      module, "run_on_gpu", true,
      [](const Call& call, int device, uintptr_t stream) {
        run_on_gpu(pack(call.plan, call.window), device, stream);
      },
      "stream"_a);
#else
  module.def("cuda_driver_version", [] { return 0; });
  module.def("cuda_obstacle", [] {
    return "the CUDA extension was not built; install again with nvcc 12.1 or newer on the PATH";
  });
#endif

#ifdef TSNN_EMULATOR
  define<uint32_t>(
      module, "run_on_emulator", false,
      [](const Call& call, int, uint32_t seed) {
        run_on_emulator(pack(call.plan, call.window), seed);
      },
      "seed"_a);
#endif
}
