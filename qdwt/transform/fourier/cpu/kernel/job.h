// What Python asks of the kernel, and what each instruction set's variant offers.
#pragma once

#include <vector>

#include "_native/platform.h"

namespace qdwt {

class Workspace;
struct Recipe;

struct Level {
  const void* filters;  // as in filters.h
  void* coefficients;   // (batch, bands, h, w), or (batch, bands / 2, h, w, 2) if paired
  Index bands, filter_parts;
  bool paired;
};

struct Job {
  void *image, *low;  // (batch, image_height, image_width), and the same at the size of the last lowpass
  Index batch, image_height, image_width;
  Index height, width;        // with the padding
  bool is_mirrored;           // the padding, which is otherwise zeros
  Index members;              // of an orbit: 4 on the dyadic lattice, 8 on the quincunx
  std::vector<Level> levels;  // finest first
  Index threads;
};

// Thresholding planes of complex numbers, or the gradient of that.
struct Shrinkage {
  const void *values, *gradient;  // complex (planes, length), or two such if joint; no gradient for the forward pass
  void* result;                   // the same; it may be `values`
  const void* thresholds;         // (planes)
  void* threshold_gradients;      // the same, or null
  Index planes, length;
  double power;   // a kept value is scaled by 1 - (threshold / magnitude)^power: 1, 1.5, 2 or infinity
  bool is_joint;  // whether the two arrays share their magnitudes
  Index threads;
};

// Of an FFT, and of the whole transform: the analysis and the synthesis. Each is the other's adjoint.
enum Direction { FORWARD, INVERSE };

using Transform = void (*)(const Job&, Workspace&);

struct Variant {
  const char* name;
  Index vector_bytes;
  // Each for float and for double.
  Transform transforms[2][2];                      // in each direction
  bool (*tabulate[2])(const Recipe&, Workspace&);  // false if the filters are singular
  void (*shrink[2])(const Shrinkage&);
};

extern const Variant avx512, avx2, baseline;

}  // namespace qdwt
