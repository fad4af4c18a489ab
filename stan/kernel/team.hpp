// A fixed team of threads that share out numbered tasks.
#pragma once

#include <atomic>
#include <condition_variable>
#include <functional>
#include <mutex>
#include <thread>
#include <vector>

namespace quinn {

class Team {
 public:
  using Work = std::function<void(int member, int task)>;

  // The caller of run() is member 0, so a team of one starts no thread.
  Team(int members, int tasks, Work work) : tasks_(tasks), work_(std::move(work)) {
    for (int member = 1; member < members; ++member) {
      threads_.emplace_back([this, member] { serve(member); });
    }
  }

  ~Team() {
    announce(kClosed);
    for (auto& thread : threads_) thread.join();
  }

  void run() {
    done_ = 0;
    next_ = 0;
    if (!threads_.empty()) announce(round_ + 1);
    take_tasks(0);
    while (done_ < tasks_) std::this_thread::yield();
  }

 private:
  static constexpr long kClosed = -1;
  // Rounds come microseconds apart, which is less than it takes to wake a sleeper.
  static constexpr int kSpins = 500;

  void announce(long round) {
    {
      std::lock_guard<std::mutex> lock(mutex_);
      round_ = round;
    }
    wake_.notify_all();
  }

  void take_tasks(int member) {
    for (int task; (task = next_++) < tasks_; ++done_) work_(member, task);
  }

  void serve(int member) {
    for (long seen = 0;;) {
      for (int spin = 0; spin < kSpins && round_ == seen; ++spin) std::this_thread::yield();
      {
        std::unique_lock<std::mutex> lock(mutex_);
        wake_.wait(lock, [&] { return round_ != seen; });
        seen = round_;
      }
      if (seen == kClosed) return;
      take_tasks(member);
    }
  }

  const int tasks_;
  const Work work_;
  std::atomic<int> next_{0}, done_{0};
  std::atomic<long> round_{0};
  std::mutex mutex_;
  std::condition_variable wake_;
  std::vector<std::thread> threads_;
};

}  // namespace quinn
