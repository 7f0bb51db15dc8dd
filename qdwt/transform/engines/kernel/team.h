// Sharing work among threads.
#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <system_error>
#include <thread>
#include <vector>

#include "job.h"

namespace qdwt {

// Ways into torch's own pool of threads, which would fight with any other for the cores. cpu.py finds them in the
// running process, so the kernel is linked to no OpenMP runtime. With neither, each call starts threads of its own.
struct Pool {
  std::int32_t (*torch_parallel_for)(std::int64_t begin, std::int64_t end, std::int64_t grain,
                                     void (*run)(std::int64_t, std::int64_t, void*), void* context);
  void (*gomp_parallel)(void (*run)(void*), void* context, unsigned threads, unsigned flags);
};
inline Pool pool;

// One of the threads that go through the same series of `share`s. Tasks are numbered through the whole series, and
// each goes to whoever is free. Nobody waits for a thread, only for a task that has begun, so the work gets done
// however few threads turn up.
class Worker {
 public:
  struct Progress {
    alignas(64) std::atomic<Index> taken{0};
    alignas(64) std::atomic<Index> done{0};
  };

  Worker() = default;  // one who works alone
  explicit Worker(Progress& progress) : progress_(&progress), ticket_(progress.taken++) {}

  // Have task(0) .. task(count - 1) done, once all the tasks of earlier shares are.
  template <class Task>
  void share(Index count, const Task& task) {
    if (!progress_) {
      for (Index i = 0; i < count; i++) task(i);
      return;
    }
    if (ticket_ < first_ + count)
      for (Index spins = 0; progress_->done < first_; spins++)
        if (spins > PATIENCE) std::this_thread::yield();
    for (; ticket_ < first_ + count; ticket_ = progress_->taken++) {
      task(ticket_ - first_);
      progress_->done++;
    }
    first_ += count;
  }

 private:
  static constexpr Index PATIENCE = 1 << 14;

  Progress* progress_ = nullptr;
  Index ticket_ = 0, first_ = 0;
};

// Call work(worker, seat) on up to `threads` threads, each with a seat number of its own.
inline void run_team(Index threads, const std::function<void(Worker&, Index)>& work) {
  if (threads == 1) {
    Worker alone;
    return work(alone, 0);
  }
  Worker::Progress progress;
  std::atomic<Index> seats{0};
  auto join = [&] {
    const Index seat = seats++;
    if (seat >= threads) return;
    Worker worker(progress);
    work(worker, seat);
  };
  using Join = decltype(join);
  if (pool.torch_parallel_for) {
    auto run = [](std::int64_t, std::int64_t, void* context) { (*static_cast<Join*>(context))(); };
    if (pool.torch_parallel_for(0, threads, 1, run, &join) != 0) join();
  } else if (pool.gomp_parallel) {
    // The pool's usual size: asking for fewer would end the other threads.
    pool.gomp_parallel([](void* context) { (*static_cast<Join*>(context))(); }, &join, 0, 0);
  } else {
    std::vector<std::thread> others;
    others.reserve(threads);
    try {
      while (Index(others.size()) + 1 < threads) others.emplace_back(join);
    } catch (const std::system_error&) {  // go on with those that started
    }
    join();
    for (std::thread& other : others) other.join();
  }
}

}  // namespace qdwt
