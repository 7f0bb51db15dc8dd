// What a variant includes before it switches to its instruction set, so that none of this is compiled for that set.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstring>
#include <functional>
#include <type_traits>
#include <utility>

#include "filters.h"
#include "job.h"
#include "plan.h"
#include "team.h"
#include "workspace.h"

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
