// Runs one window without Python: replay PLAN ARENA AGENTS STEPS > ARENA_AFTERWARDS
#include <cstdio>
#include <filesystem>
#include <fstream>

#include "checks.h"
#include "cpu/driver.h"

namespace {

std::vector<int32_t> words_of(const char* path) {
  std::vector<int32_t> words(std::filesystem::file_size(path) / 4);
  std::ifstream(path, std::ios::binary)
      .read(reinterpret_cast<char*>(words.data()), 4 * words.size());
  return words;
}

}  // namespace

int main(int, char** arguments) {
  std::vector<int32_t> table = words_of(arguments[1]), arena = words_of(arguments[2]);
  const tsnn::Plan plan = tsnn::checked_plan(table.data(), table.size());
  tsnn::Window window{};
  window.agents = std::stoi(arguments[3]), window.steps = std::stoi(arguments[4]);
  const std::vector<uint8_t> silence(1 + window.agents * window.steps * plan.header->lanes);
  window.arena = reinterpret_cast<uint32_t*>(arena.data());
  window.given = silence.data(), window.every = 1;
  tsnn::run_on_cpu(plan, window, 2, tsnn::instruction_sets().back());
  fwrite(arena.data(), 4, arena.size(), stdout);
}
