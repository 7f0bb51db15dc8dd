// Sharing work among threads.
#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <system_error>
#include <thread>
#include <vector>

#include "platform.h"

namespace qdwt {

// Ways into torch's own pool of threads, which would fight with any other for the cores. __init__.py finds them in
// the running process, so nothing is linked to an OpenMP runtime. With neither, each call starts threads of its own.
struct Pool {
  std::int32_t (*torch_parallel_for)(std::int64_t begin, std::int64_t end, std::int64_t grain,
                                     void (*run)(std::int64_t, std::int64_t, void*), void* context);
  void (*gomp_parallel)(void (*run)(void*), void* context, unsigned threads, unsigned flags);
};
inline Pool pool;

struct Counter {  // padded, to be alone in the pair of cache lines that are fetched together
  char before[2 * CACHE_LINE];
  std::atomic<Index> value{0};
  char after[2 * CACHE_LINE];
};

struct Team {
  std::vector<Counter> taken;  // of each seat's tasks, through all the shares
  Counter done;
};

// One of the threads that go through the same series of `share`s. Each seat has its own run of the tasks, so that a
// thread meets the same memory again, and then helps with the others' runs. Nobody waits for a thread, only for tasks
// that have begun, so the work gets done however few threads turn up.
class Worker {
 public:
  Worker() = default;  // one who works alone
  Worker(Team& team, Index seat) : team_(&team), seat_(seat) {}

  // Have task(0) .. task(count - 1) done, once all the tasks of earlier shares are.
  template <class Task>
  void share(Index count, const Task& task) {
    if (!team_) {
      for (Index i = 0; i < count; i++) task(i);
      return;
    }
    const Index seats = team_->taken.size(), each = divide_up(count, seats), end = first_ + each;
    for (Index spins = 0; team_->done.value < first_ * seats; spins++)
      if (spins > PATIENCE) std::this_thread::yield();
    Index done = 0;
    for (Index turn = 0; turn < seats; turn++) {
      const Index owner = (seat_ + turn) % seats;
      std::atomic<Index>& taken = team_->taken[owner].value;
      for (Index next = taken; next < end;) {
        if (!taken.compare_exchange_weak(next, next + 1)) continue;
        if (const Index i = owner * each + next - first_; i < count) task(i);
        done++, next++;
      }
    }
    if (done) team_->done.value += done;
    first_ = end;
  }

 private:
  static constexpr Index PATIENCE = 1 << 14;

  Team* team_ = nullptr;
  Index seat_ = 0, first_ = 0;
};

// Call work(worker, seat) on up to `threads` threads.
inline void run_team(Index threads, const std::function<void(Worker&, Index)>& work) {
  if (threads == 1) {
    Worker alone;
    return work(alone, 0);
  }
  Team team{std::vector<Counter>(threads), {}};
  std::atomic<Index> guests{0};
  const auto caller = std::this_thread::get_id();
  auto join = [&] {
    const Index seat = std::this_thread::get_id() == caller ? 0 : ++guests;
    if (seat >= threads) return;
    Worker worker(team, seat);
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
