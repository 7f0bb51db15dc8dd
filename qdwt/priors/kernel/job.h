// One gradient of the learned penalty, and the variants that can find it. Each variant includes this before it switches
// instruction set. ../network.py defines the penalty, and has the same constants.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>

#include "_native/memory.h"
#include "_native/team.h"

namespace qdwt {

constexpr Index LEVELS = 3, TAPS = 8, WIDTH = 32;
constexpr float CEILING = 12;

// A level's parameters, with the shapes and in the order of `Level`'s.
struct Parameters {
  const float *filters, *tails, *read, *read_bias, *mix, *mix_bias, *gate, *gate_bias;
  const float *down, *up;  // the finest level has neither
};

struct Job {
  const float* images;  // (parts, batch, height, width)
  float* result;        // likewise
  Index parts, batch, height, width, threads;
  Parameters levels[LEVELS];
};

struct Variant {
  const char* name;
  Index vector_bytes;
  void (*find_gradient)(const Job&, Scratch&);
};

extern const Variant avx512, avx2, baseline;

}  // namespace qdwt
