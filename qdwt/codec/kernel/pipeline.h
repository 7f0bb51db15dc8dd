// A team in which one thread leads, for work whose next step depends on what the last one decoded.
//
// Steps follow each other within microseconds, so the other threads keep polling for as long as the leader runs.
#pragma once

#include <algorithm>
#include <exception>
#include <memory>

#include "_native/team.h"

namespace qdwt {

class Pipeline {
 public:
  using Step = std::function<void(Index)>;

  // Call lead(pipeline) on the first thread that turns up.
  static void with_team(Index threads, const std::function<void(Pipeline&)>& lead) {
    Pipeline pipeline;
    std::atomic<bool> has_leader{false}, is_over{false};
    std::exception_ptr failure;
    run_team(threads, [&](Worker&, Index) {
      if (has_leader.exchange(true)) return pipeline.work_until(is_over);
      try {
        lead(pipeline);
      } catch (...) {  // it must not pass through torch's pool
        failure = std::current_exception();
      }
      is_over = true;
    });
    if (failure) std::rethrow_exception(failure);
  }

  // Any thread calls `work` for each part. The leader then calls `finish` for it, in order. Neither may throw.
  void run(Index parts, const Step& work, const Step& finish) {
    done_.reset(new std::atomic<bool>[parts]());
    work_ = &work;
    first_ticket_ = last_ticket_;
    last_ticket_ += parts;
    for (Index part = 0; part < parts; part++) {
      work_until(done_[part]);
      finish(part);
    }
  }

 private:
  static constexpr Index PATIENCE = 1 << 14;

  // A step cannot end while one of its tickets is out, so whoever holds one may read it.
  void work_until(const std::atomic<bool>& condition) {
    for (Index spins = 0; !condition; spins++) {
      Index ticket = next_ticket_;
      if (ticket >= last_ticket_) {
        if (spins > PATIENCE) std::this_thread::yield();
      } else if (next_ticket_.compare_exchange_strong(ticket, ticket + 1)) {
        const Index part = ticket - first_ticket_;
        (*work_)(part);
        done_[part] = true, spins = 0;
      }
    }
  }

  std::atomic<Index> next_ticket_{0}, last_ticket_{0};
  Index first_ticket_ = 0;
  const Step* work_ = nullptr;
  std::unique_ptr<std::atomic<bool>[]> done_;
};

}  // namespace qdwt
