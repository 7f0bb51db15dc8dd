// Fetching the next rows from memory while the steps of this one keep the processor busy.
#pragma once

#include <cstdint>

#include "borders.h"

namespace qdwt {

// Cache lines at even distances.
struct Stretch {
  std::uintptr_t address;
  Index stride, count;
};

// The memory that is wanted next. Asked for all at once, it would stall the processor just as a miss does.
class Prefetches {
 public:
  static constexpr Index ROOM = 64;  // for stretches; any more are left to the hardware

  explicit Prefetches(Stretch* room) : next_(room), end_(room), limit_(room + ROOM) {}

  // A run of columns in one row of each band.
  INLINE void add_row(const Planes& planes, Index lanes, Index bands, Index row, const Span& span) {
    if (planes.is_cached || row == NOWHERE || span.runs.empty()) return;
    const Span::Run& run = span.runs.front();
    add_columns(planes, lanes, bands, row * planes.row + run.index * planes.column, run.count);
  }

  // One of `parts` parts of the next group, whose bands have `size` samples each.
  INLINE void add_next(const Planes& planes, Index lanes, Index bands, Index size, Index part = 0, Index parts = 1) {
    if (planes.is_cached) return;
    if (planes.lane < planes.column) return add_columns(planes, lanes, bands, planes.next, size);
    const Index share = divide_up(lanes * bands * size, parts);
    add_bytes(address(planes, planes.next + part * share), share * planes.bytes);
  }

  INLINE void fetch_two() {
    if (now_.count <= 0) {
      if (next_ == end_) return;
      now_ = *next_++;
    }
    PREFETCH(reinterpret_cast<const void*>(now_.address));
    PREFETCH(reinterpret_cast<const void*>(now_.address + now_.stride));
    now_.address += 2 * now_.stride, now_.count -= 2;
  }

  INLINE void fetch_rest() {
    while (now_.count > 0 || next_ != end_) fetch_two();
  }

 private:
  static INLINE std::uintptr_t address(const Planes& planes, Index offset) {  // it may be past the end
    return reinterpret_cast<std::uintptr_t>(planes.data) + offset * planes.bytes;
  }

  INLINE void add_columns(const Planes& planes, Index lanes, Index bands, Index offset, Index count) {
    const Index stride = planes.column * planes.bytes, lane_bytes = (lanes * planes.bytes) << planes.paired;
    for (Index j = 0; j < bands >> planes.paired; j++, offset += planes.band) {
      if (stride <= CACHE_LINE) add_bytes(address(planes, offset), count * stride);
      else
        for (Index i = 0; i < lane_bytes; i += CACHE_LINE) add({address(planes, offset) + i, stride, count});
    }
  }

  INLINE void add_bytes(std::uintptr_t start, Index bytes) {
    add({start, CACHE_LINE, Index((start % CACHE_LINE + bytes + CACHE_LINE - 1) / CACHE_LINE)});
  }

  INLINE void add(const Stretch& stretch) {
    if (end_ != limit_) *end_++ = stretch;
  }

  Stretch now_{}, *next_, *end_, *limit_;
};

}  // namespace qdwt
