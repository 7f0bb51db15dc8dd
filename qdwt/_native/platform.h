// What differs between compilers and processors, and the type of every size.
//
// The extensions must build for macOS 10.9, whose C++ library lacks some of C++17: above all `new` (and so containers)
// for over-aligned types, which memory.h replaces. tests/_native/test_sources.py lists the rest.
#pragma once

#include <cstddef>

#if defined(__x86_64__) || (defined(_M_X64) && !defined(_M_ARM64EC))
#define QDWT_X86
#endif

#define QDWT_PRAGMA(text) _Pragma(#text)

#if defined(__clang__)
#define BEGIN_TARGET(set) QDWT_PRAGMA(clang attribute push(__attribute__((target(set))), apply_to = function))
#define END_TARGET QDWT_PRAGMA(clang attribute pop)
#elif defined(__GNUC__)
#define BEGIN_TARGET(set) QDWT_PRAGMA(GCC push_options) QDWT_PRAGMA(GCC target(set))
#define END_TARGET QDWT_PRAGMA(GCC pop_options)
#else  // MSVC takes any intrinsic anywhere
#define BEGIN_TARGET(set)
#define END_TARGET
#endif

#if defined(__GNUC__) || defined(__clang__)
#define INLINE inline __attribute__((always_inline))
#define NOINLINE __attribute__((noinline))
#define UNROLL QDWT_PRAGMA(GCC unroll 16)
#define PREFETCH(address) __builtin_prefetch(address)
#else
#define INLINE __forceinline
#define NOINLINE __declspec(noinline)
#define UNROLL
#define PREFETCH(address)
#endif

namespace qdwt {

using Index = std::ptrdiff_t;

constexpr Index CACHE_LINE = 64;

constexpr Index divide_up(Index a, Index b) { return (a + b - 1) / b; }

// Which of `length` samples lies at this position of their endless symmetric extension.
constexpr Index mirror_index(Index position, Index length) {
  if (0 <= position && position < length) return position;
  const Index phase = (position < 0 ? -1 - position : position) % (2 * length);
  return phase < length ? phase : 2 * length - 1 - phase;
}

}  // namespace qdwt
