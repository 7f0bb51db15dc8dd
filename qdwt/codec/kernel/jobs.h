// What is the same for every instruction set: the data that native.py passes, and the routines that take it.
#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <utility>
#include <vector>

#include "_native/memory.h"
#include "pipeline.h"
#include "range_coder.h"

namespace qdwt {

using std::int16_t;
using std::int32_t;
using std::int64_t;
using std::uint16_t;
using std::uint32_t;
using std::uint8_t;

// A copy of some numbers that starts on a cache line.
template <class T>
class Aligned {
 public:
  Aligned() = default;
  Aligned(const T* numbers, Index count) : data_(static_cast<T*>(memory_.reserve(count * sizeof(T)))) {
    std::copy_n(numbers, count, data_);
  }
  const T* data() const { return data_; }

 private:
  Scratch memory_;
  T* data_ = nullptr;
};

// The context model. context.py, entropy.py and model.py explain these names.

constexpr int PLANES = 12, PHASES = 4, BLOCK = 128, AROUND = 9, PATCH_SAMPLES = 36;
constexpr int ONE = 32, FINE = 16, WEIGHT_BITS = 8, MAX_ACTIVATION = 1023;
constexpr int HEADS = 9, ESCAPE = 4, TAIL_CLASSES = 59, TAIL_SCALES = 128, POWERS = 770;
constexpr int FLAG_FEATURES = 72, SUMMARY_FEATURES = FLAG_FEATURES + 4 * PLANES + PATCH_SAMPLES, SUMMARY = 48;
constexpr int PAIRS_A_PLANE = 2 + AROUND, MAX_PAIRS = SUMMARY / 2 + PLANES * PAIRS_A_PLANE;

// How many of `threads` are worth using for this many cells.
inline Index team_size(int threads, Index cells) { return std::clamp<Index>(cells / 256, 1, std::min(threads, 8)); }

// Inputs are taken two at a time, since a processor multiplies two pairs of 16-bit numbers and adds them in one step.
struct DenseLayer {
  Aligned<int16_t> weights;  // (pairs of inputs, outputs, 2)
  Aligned<int32_t> biases;
};

using IntegerNetwork = std::array<DenseLayer, 3>;

struct ContextModel {
  struct Networks {
    IntegerNetwork flags[PHASES], summary, planes[PLANES];
  } networks[2];  // for the first colour, and for the other two
  double powers[POWERS];
  uint32_t tail_edges[TAIL_SCALES][TAIL_CLASSES + 1];

  // From what `packed_model` of native.py gives.
  template <class NextLayer>
  void fill(const double* given_powers, const double* tails, const NextLayer& next_layer) {
    const auto fill_network = [&](IntegerNetwork& network) {
      for (DenseLayer& layer : network) layer = next_layer();
    };
    for (Networks& kind : networks) {
      for (IntegerNetwork& network : kind.flags) fill_network(network);
      fill_network(kind.summary);
      for (IntegerNetwork& network : kind.planes) fill_network(network);
    }
    std::copy_n(given_powers, POWERS, powers);
    for (int scale = 0; scale < TAIL_SCALES; scale++)
      weights_to_edges<TAIL_CLASSES>(tails + scale * TAIL_CLASSES, tail_edges[scale]);
  }
};

struct LevelContext {
  int number;
  Index rows, columns, inside_rows, inside_columns;
  const int64_t* low;       // (colours, 2 rows, 2 columns)
  int32_t* values;          // (colours, PLANES, rows, columns)
  int16_t* companded;       // likewise
  int16_t *flags, *energy;  // (colours, rows, columns)

  Index area() const { return rows * columns; }
};

// The inputs of a network that are not zero. Most of a cell's neighbours are, and cost no time.
struct SparseInputs {
  int count;
  uint16_t places[MAX_PAIRS];
  int32_t pairs[MAX_PAIRS];
};

// A plane network runs on this many cells at once. Each layer waits for the one before, and so there is other work.
constexpr int BATCH = 8;

struct ColourJob {
  const ContextModel* model;
  LevelContext level, parent, grandparent;  // one that does not exist has no rows
  int colour, threads;
  const int32_t* source;  // (PLANES, rows, columns) for a writer
};

struct LowpassJob {
  DenseLayer kernel;
  const int64_t* low;     // as in LevelContext
  const int32_t* values;  // likewise
  int64_t* image;         // (colours, 4 rows, 4 columns)
  Index colours, rows, columns;
  int threads;
};

// The clean-up. cleanup.py explains these names.

struct Convolution {
  const float* weights;  // (panels, points, inputs, a panel's outputs); only a 3×3 one has several points
  const float* biases;
};

struct CleanupJob {
  Convolution head, down, blocks[4], up, merge, tail;
  const float* colours;  // (count, height, width)
  float* error;          // likewise, and contiguous
  Index count, height, width, colour_step, row_step;
  int threads;

  // The layers, from what `packed_cleanup` of native.py gives.
  template <class NextArray>
  void fill(const NextArray& next_array) {
    for (Convolution* layer : {&head, &down, blocks, blocks + 1, blocks + 2, blocks + 3, &up, &merge, &tail})
      layer->weights = next_array(), layer->biases = next_array();
  }
};

struct PixelJob {
  const float* colours;  // (channels, height, width)
  void* pixels;          // (height, width, channels)
  Index channels, height, width, sample_bytes;
  float matrix[9], origin[3], least, most;
  int threads;
};

struct Variant {
  const char* name;
  Index vector_bytes;
  void (*code_colour)(const ColourJob&, RangeCoder&, Scratch&);
  bool (*finer_low)(const LowpassJob&, Scratch&);  // false if the inputs do not fit 16 bits
  void (*estimate_error)(const CleanupJob&, Scratch&);
  void (*to_pixels)(const PixelJob&);
};

extern const Variant avx2, baseline;

}  // namespace qdwt
