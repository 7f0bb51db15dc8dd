// What is kept from one call to the next: scratch memory and FFT tables.
#pragma once

#include <map>
#include <memory>
#include <tuple>

#include "_native/memory.h"
#include "plan.h"

namespace qdwt {

// It belongs to one call at a time.
class Workspace {
 public:
  template <class T>
  const Plan<T>& plan(Index length) {
    auto& [kept, plan] = *std::get<Plans<T>>(plans_).try_emplace(length).first;
    if (!plan) {
      plan = std::make_unique<Plan<T>>(kept);
      table_bytes_ += TABLE_ENTRIES * (length + plan->spare()) * Index(sizeof(std::complex<T>));
    }
    return *plan;
  }

  void* scratch(Index bytes) { return scratch_.reserve(bytes); }

  Index bytes() const { return scratch_.bytes() + table_bytes_; }

 private:
  static constexpr Index TABLE_ENTRIES = 4;  // about as many complex numbers as a plan holds for each point

  template <class T>
  using Plans = std::map<Index, std::unique_ptr<Plan<T>>>;

  std::tuple<Plans<float>, Plans<double>> plans_;
  Scratch scratch_;
  Index table_bytes_ = 0;
};

}  // namespace qdwt
