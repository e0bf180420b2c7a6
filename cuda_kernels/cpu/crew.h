// Threads that help one caller, and are kept between its windows.
#pragma once

#include <unistd.h>

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <exception>
#include <functional>
#include <memory>
#include <mutex>
#include <system_error>
#include <thread>
#include <utility>
#include <vector>

namespace tsnn {

class Crew {
 public:
  static Crew& of_this_thread() {
    // A forked child inherits the crew but not its threads, so it must neither use nor join them.
    struct Dismiss {
      void operator()(Crew* crew) const {
        if (crew->process_ == getpid()) delete crew;
      }
    };
    thread_local std::unique_ptr<Crew, Dismiss> crew;
    if (!crew || crew->process_ != getpid()) crew.reset(new Crew);
    return *crew;
  }

  // Calls `share` on this thread and on up to `helpers` others. It must leave no work undone,
  // however few of them turn up.
  void run(size_t helpers, std::function<void()> share) {
    std::unique_lock lock(mutex_);
    hire(helpers);
    share_ = std::move(share);
    vacancies_ = helpers;
    changed_.notify_all();
    work(lock);
    await(lock, [&] { return working_ == 0; });
    if (error_) std::rethrow_exception(std::exchange(error_, nullptr));
  }

  ~Crew() {
    {
      const std::lock_guard lock(mutex_);
      dismissed_ = true;
    }
    changed_.notify_all();
    for (std::thread& thread : threads_) thread.join();
  }

 private:
  using Lock = std::unique_lock<std::mutex>;

  // Longer than Python takes between two windows. Waking a core that sleeps takes 0.1 ms or more.
  static constexpr std::chrono::milliseconds kAlert{2};

  void hire(size_t helpers) try {
    while (threads_.size() < helpers) threads_.emplace_back([this] { help(); });
  } catch (const std::system_error&) {
    // The system has no more threads to give.
  }

  void help() {
    for (Lock lock(mutex_);; work(lock)) {
      await(lock, [&] { return vacancies_ > 0 || dismissed_; });
      if (dismissed_) return;
      --vacancies_;
    }
  }

  void work(Lock& lock) {
    std::exception_ptr error;
    ++working_;
    lock.unlock();
    try {
      share_();
    } catch (...) {
      error = std::current_exception();
    }
    lock.lock();
    if (error) error_ = error;
    vacancies_ = 0;
    if (--working_ == 0) changed_.notify_all();
  }

  template <class Ready>
  void await(Lock& lock, Ready ready) {
    lock.unlock();
    const auto end = std::chrono::steady_clock::now() + kAlert;
    while (!ready() && std::chrono::steady_clock::now() < end) std::this_thread::yield();
    lock.lock();
    changed_.wait(lock, ready);
  }

  const pid_t process_ = getpid();
  std::vector<std::thread> threads_;
  std::mutex mutex_;  // guards every change below; the atomics are also read without it
  std::condition_variable changed_;
  std::function<void()> share_;
  std::exception_ptr error_;
  std::atomic<size_t> vacancies_ = 0, working_ = 0;
  std::atomic<bool> dismissed_ = false;
};

}  // namespace tsnn
