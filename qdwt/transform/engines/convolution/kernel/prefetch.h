// Fetching the next rows from memory while the steps of this one keep the processor busy.
#pragma once

#include <cstdint>

#include "plan.h"

namespace qdwt {

// Cache lines to fetch. Asked for all at once, they would stall the processor just as a miss does.
class Prefetches {
 public:
  explicit Prefetches(std::uintptr_t* room) : room_(room), next_(room), end_(room) {}

  // Add `count` runs of `bytes`, each `stride` bytes after the last, or as many as there is room for.
  INLINE void add(std::uintptr_t start, Index bytes, Index count = 1, Index stride = 0) {
    const Index lines = divide_up(start % CACHE_LINE + bytes, CACHE_LINE);
    if (lines * count >= room_ + MAX_PREFETCHES - end_) return;
    for (Index line = 0; line < lines && count > 1; line++)
      for (Index run = 0; run < count; run++) *end_++ = start + run * stride + line * CACHE_LINE;
    for (Index line = 0; line < lines && count == 1; line++) *end_++ = start + line * CACHE_LINE;
  }

  INLINE void fetch_two() {
    if (next_ >= end_) return;
    PREFETCH(reinterpret_cast<const void*>(next_[0]));
    PREFETCH(reinterpret_cast<const void*>(next_[1]));  // if it is stale, no harm is done
    next_ += 2;
  }

  INLINE void fetch_rest() {
    while (next_ < end_) fetch_two();
    next_ = end_ = room_;
  }

 private:
  std::uintptr_t *room_, *next_, *end_;
};

}  // namespace qdwt
