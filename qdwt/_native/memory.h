// Scratch memory, and keeping it from one call to the next.
#pragma once

#include <atomic>
#include <cstdint>
#include <memory>

#ifdef __linux__
#include <sys/mman.h>
#endif

#include "platform.h"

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

// Memory that grows as needed. It belongs to one call at a time.
class Scratch {
 public:
  // Aligned for any vector, and holding whatever the last call left there.
  void* reserve(Index bytes) {
    if (bytes > bytes_) {
      memory_.reset(), bytes_ = 0;
      memory_.reset(new char[divide_up(bytes, CACHE_LINE) * CACHE_LINE + CACHE_LINE]), bytes_ = bytes;
      prefer_huge_pages(memory_.get(), bytes);
    }
    const auto start = reinterpret_cast<std::uintptr_t>(memory_.get());
    return memory_.get() + (CACHE_LINE - start % CACHE_LINE) % CACHE_LINE;
  }

  Index bytes() const { return bytes_; }

 private:
  std::unique_ptr<char[]> memory_;
  Index bytes_ = 0;
};

// Workspaces (anything with `bytes()`) that no call is using. They change hands without a lock, which a `fork` could
// leave locked for ever.
template <class Workspace>
class Shelf {
 public:
  std::unique_ptr<Workspace> take() {
    for (auto& slot : slots_)
      if (Workspace* kept = slot.exchange(nullptr)) return std::unique_ptr<Workspace>(kept);
    return std::make_unique<Workspace>();
  }

  void keep(std::unique_ptr<Workspace> workspace) {
    last_bytes_ = workspace->bytes();
    if (workspace->bytes() > MAX_KEPT_BYTES) return;
    for (auto& slot : slots_) workspace.reset(slot.exchange(workspace.release()));
  }

  // Free them all, and return how many bytes that was.
  Index release() {
    Index bytes = 0;
    for (auto& slot : slots_)
      if (const std::unique_ptr<Workspace> kept{slot.exchange(nullptr)}) bytes += kept->bytes();
    return bytes;
  }

  Index last_bytes() const { return last_bytes_; }

 private:
  static constexpr Index MAX_KEPT_BYTES = 32 << 20;

  std::atomic<Workspace*> slots_[4] = {};
  std::atomic<Index> last_bytes_{0};
};

}  // namespace qdwt
