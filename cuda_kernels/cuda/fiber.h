// A function with a stack of its own, which can pause and be resumed.
//
// It switches with the compiler's setjmp, since swapcontext makes a system call each time.
#pragma once

#include <ucontext.h>

#include <functional>
#include <memory>

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/common_interface_defs.h>
#endif

namespace tsnn {

class Fiber {
 public:
  void start(std::function<void()> body) {
    body_ = std::move(body);
    fresh_ = alive_ = true;
  }

  // Runs the body until it pauses or ends. Tells whether there is more to run.
  __attribute__((noinline)) bool resume() {
    leave_for(stack_.get(), kStackBytes);
    if (!__builtin_setjmp(outside_)) fresh_ ? enter() : jump(inside_);
    arrive(nullptr, nullptr);
    return alive_;
  }

  __attribute__((noinline)) void pause() {
    leave_for(caller_stack_, caller_bytes_);
    if (!__builtin_setjmp(inside_)) jump(outside_);
    arrive(&caller_stack_, &caller_bytes_);
  }

 private:
  static constexpr size_t kStackBytes = 256 * 1024;
  static inline thread_local Fiber* entering_;

  __attribute__((noinline, no_sanitize_address)) static void jump(void** to) {
    __builtin_longjmp(to, 1);
  }

  __attribute__((noinline, no_sanitize_address)) void enter() {
    ucontext_t context;
    getcontext(&context);
    context.uc_stack = {stack_.get(), 0, kStackBytes};
    context.uc_link = nullptr;
    makecontext(&context, run, 0);
    fresh_ = false;
    entering_ = this;
    setcontext(&context);
  }

  static void run() {
    Fiber& self = *entering_;
    arrive(&self.caller_stack_, &self.caller_bytes_);
    self.body_();
    self.alive_ = false;
    self.pause();
  }

#ifdef __SANITIZE_ADDRESS__
  static void leave_for(const void* stack, size_t bytes) {
    __sanitizer_start_switch_fiber(nullptr, stack, bytes);
  }
  static void arrive(const void** from, size_t* bytes) {
    __sanitizer_finish_switch_fiber(nullptr, from, bytes);
  }
#else
  static void leave_for(const void*, size_t) {}
  static void arrive(const void**, size_t*) {}
#endif

  std::function<void()> body_;
  std::unique_ptr<char[]> stack_{new char[kStackBytes]};
  void *inside_[5], *outside_[5];
  const void* caller_stack_ = nullptr;
  size_t caller_bytes_ = 0;
  bool fresh_ = false, alive_ = false;
};

}  // namespace tsnn
