// What Python asks of the kernel, and what each instruction set's variant offers.
#pragma once

#include <vector>

#include "_native/platform.h"

namespace qdwt {

class Workspace;

struct Level {
  const void* filters;  // as in filters.h
  void* coefficients;   // (batch, bands, h, w), or (batch, bands / 2, h, w, 2) if paired
  Index bands, filter_parts;
  bool paired;
};

struct Job {
  void *image, *low;  // (batch, height, width), and the same at the size of the last lowpass
  Index batch, height, width;
  Index members;              // of an orbit: 4 on the dyadic lattice, 8 on the quincunx
  std::vector<Level> levels;  // finest first
  Index threads;
};

// Of an FFT, and of the whole transform: the analysis and the synthesis. Each is the other's adjoint.
enum Direction { FORWARD, INVERSE };

using Transform = void (*)(const Job&, Workspace&);

struct Variant {
  const char* name;
  Index vector_bytes;
  Transform transforms[2][2];  // for float and for double, in each direction
};

extern const Variant avx512, avx2, baseline;

}  // namespace qdwt
