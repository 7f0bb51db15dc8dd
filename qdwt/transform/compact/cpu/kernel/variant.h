// The work that the schedules hand to each instruction set's variant.
#pragma once

#include <type_traits>

#include "plan.h"

namespace qdwt {

// One level of one group of planes.
template <class T>
struct Group {
  const Plan<T>& plan;
  Index lanes;
  Planes image, bands, low;
};

// One thread's scratch memory.
template <class T>
struct Bench {
  T* lines;
  T* sums;  // a vector for each weight's gradient
};

// One level of Haar's wavelet on some rows of a group. The sizes are the image's, and may be odd.
struct Blocks {
  Index lanes, slices, rows, columns;
  bool is_volume, adds_mirrored;
  Planes image, bands, low;
};

template <class T>
struct Routines {  // by task
  void (*sweep[3])(const Group<T>&, Index tile, const Bench<T>&);
  void (*haar[2])(const Blocks&);
};

struct Variant {
  const char* name;
  Index vector_bytes;
  Routines<float> floats;
  Routines<double> doubles;

  template <class T>
  const Routines<T>& routines() const {
    if constexpr (std::is_same_v<T, float>) return floats;
    else return doubles;
  }
};

extern const Variant baseline, avx2, avx512;

}  // namespace qdwt
