// What is kept from one call to the next: scratch memory and FFT tables.
#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <tuple>

#ifdef __linux__
#include <sys/mman.h>
#endif

#include "plan.h"

namespace qdwt {

// Ask for huge pages under memory that is about to be filled, as NumPy does for its large arrays. The first touch of
// fresh small pages can take longer than the transform.
inline void prefer_huge_pages([[maybe_unused]] void* data, [[maybe_unused]] Index bytes) {
#ifdef MADV_HUGEPAGE
  constexpr std::uintptr_t PAGE = 2 << 20;
  const auto start = reinterpret_cast<std::uintptr_t>(data);
  const auto first = (start + PAGE - 1) / PAGE * PAGE, last = (start + bytes) / PAGE * PAGE;
  if (first < last) madvise(reinterpret_cast<void*>(first), last - first, MADV_HUGEPAGE);
#endif
}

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

  // Aligned for any vector, and holding whatever the last call left there.
  void* scratch(Index bytes) {
    if (bytes > scratch_bytes_) {
      scratch_.reset(), scratch_bytes_ = 0;
      scratch_.reset(new Line[divide_up(bytes, sizeof(Line))]), scratch_bytes_ = bytes;
      prefer_huge_pages(scratch_.get(), bytes);
    }
    return scratch_.get();
  }

  Index bytes() const { return scratch_bytes_ + table_bytes_; }

 private:
  static constexpr Index TABLE_ENTRIES = 4;  // about as many complex numbers as a plan holds for each point

  struct alignas(64) Line {
    char bytes[64];
  };
  template <class T>
  using Plans = std::map<Index, std::unique_ptr<Plan<T>>>;

  std::tuple<Plans<float>, Plans<double>> plans_;
  std::unique_ptr<Line[]> scratch_;
  Index scratch_bytes_ = 0, table_bytes_ = 0;
};

}  // namespace qdwt
