// One convolution, and the variants that can do it. Each variant includes this before it switches instruction set.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>

#include "_native/memory.h"
#include "_native/team.h"

namespace qdwt {

// result = conv2d(x, weight, padding=1), then SiLU if `activate`, plus `addend` if there is one.
struct Convolution {
  const float* x;       // (batch, height, width, inputs)
  const float* weight;  // (outputs, inputs, 3, 3)
  const float* addend;  // (batch, height, width, outputs), or null
  float* result;        // likewise; it may be `addend`
  Index batch, height, width, inputs, outputs, threads;
  int activate;
};

struct Convolver {
  const char* name;
  Index vector_bytes;
  void (*convolve)(const Convolution&, Scratch&);
};

extern const Convolver avx512, avx2, baseline;

}  // namespace qdwt
