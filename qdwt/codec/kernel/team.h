// Threads that share out the parts of one job after another, for as long as a call into the kernel lasts.
//
// Jobs follow each other within microseconds, so idle threads keep polling. None outlives the call, which makes a later
// fork safe.

#pragma once

#include <atomic>
#include <cstddef>
#include <functional>
#include <memory>
#include <new>
#include <system_error>
#include <thread>
#include <vector>

class Team {
 public:
  using Step = std::function<void(std::ptrdiff_t)>;

  // `size` counts the caller's thread.
  explicit Team(std::ptrdiff_t size) {
    helpers_.reserve(size);
    try {
      while (std::ptrdiff_t(helpers_.size()) + 1 < size) helpers_.emplace_back([this] { help(); });
    } catch (const std::system_error&) {  // those that did start will do
    }
  }

  ~Team() {
    dismissed_ = true;
    for (std::thread& helper : helpers_) helper.join();
  }

  // Some thread calls `work` for each part. This one then calls `finish` for it, in order; that must not throw.
  void run(std::ptrdiff_t parts, const Step& work, const Step& finish = [](std::ptrdiff_t) {}) {
    done_.reset(new std::atomic<bool>[parts]());
    work_ = &work;
    first_ticket_ = last_ticket_;
    last_ticket_ += parts;
    for (std::ptrdiff_t part = 0; part < parts; part++) {
      while (!done_[part]) work_or_wait();
      finish(part);
    }
    if (exhausted_) throw std::bad_alloc();
  }

 private:
  void help() {
    while (!dismissed_) work_or_wait();
  }

  // A job cannot end while one of its tickets is out, so whoever holds one may read it.
  void work_or_wait() {
    std::ptrdiff_t ticket = next_ticket_;
    if (ticket >= last_ticket_) return std::this_thread::yield();
    if (!next_ticket_.compare_exchange_strong(ticket, ticket + 1)) return;
    const std::ptrdiff_t part = ticket - first_ticket_;
    try {
      (*work_)(part);
    } catch (const std::bad_alloc&) {
      exhausted_ = true;
    }
    done_[part] = true;
  }

  std::vector<std::thread> helpers_;
  std::atomic<bool> dismissed_{false}, exhausted_{false};
  std::atomic<std::ptrdiff_t> next_ticket_{0}, last_ticket_{0};
  std::ptrdiff_t first_ticket_ = 0;
  const Step* work_ = nullptr;
  std::unique_ptr<std::atomic<bool>[]> done_;
};
