// What is the same for every instruction set: the data that native.py passes, and small helpers.

#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <memory>
#include <new>
#include <vector>

#include "range_coder.h"
#include "team.h"

#if defined(_MSC_VER) && !defined(__clang__)
#define ALWAYS_INLINE __forceinline
#define ALWAYS_UNROLL
#define PREFETCH(address)
#else
#define ALWAYS_INLINE inline __attribute__((always_inline))
#define ALWAYS_UNROLL _Pragma("GCC unroll 16")
#define PREFETCH(address) __builtin_prefetch(address)
#endif

using Index = std::ptrdiff_t;
using std::int16_t;
using std::int32_t;
using std::int64_t;
using std::uint16_t;
using std::uint32_t;

// Zeros that start on a cache line.
template <class T>
class Aligned {
 public:
  Aligned() = default;
  explicit Aligned(Index size) : size_(size), bytes_(new char[size * sizeof(T) + 2 * LINE]()) {}
  Aligned(const Aligned& other) : Aligned(other.size_) { std::copy_n(other.data(), size_, data()); }
  Aligned(Aligned&&) = default;
  Aligned& operator=(Aligned&&) = default;
  T* data() { return reinterpret_cast<T*>(start()); }
  const T* data() const { return reinterpret_cast<const T*>(start()); }

 private:
  static constexpr std::uintptr_t LINE = 64;
  std::uintptr_t start() const { return (reinterpret_cast<std::uintptr_t>(bytes_.get()) + LINE - 1) / LINE * LINE; }

  Index size_ = 0;
  std::unique_ptr<char[]> bytes_;
};

// The context model. context.py, entropy.py and model.py explain these names.

constexpr int PLANES = 12, PHASES = 4, BLOCK = 128, AROUND = 9, PATCH = 36;
constexpr int ONE = 32, FINE = 16, WEIGHT_BITS = 8, MAX_ACTIVATION = 1023;
constexpr int HEADS = 9, ESCAPE = 4, TAIL_CLASSES = 59, TAIL_SCALES = 128, POWERS = 770;
constexpr int FLAG_FEATURES = 72, SUMMARY_FEATURES = FLAG_FEATURES + 4 * PLANES + PATCH, SUMMARY = 48;
constexpr int PAIRS_A_PLANE = 2 + AROUND, MAX_PAIRS = SUMMARY / 2 + PLANES * PAIRS_A_PLANE;

// How many of `threads` are worth starting for this many cells.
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
constexpr int GROUP = 8;

struct BlockInputs {
  SparseInputs cells[BLOCK * BLOCK + GROUP];
};

struct ColourJob {
  const ContextModel* model;
  LevelContext level, parent, grandparent;  // one that does not exist has no rows
  int colour, threads;
  const int32_t* source;  // (PLANES, rows, columns) for a writer
  BlockInputs* inputs;    // working memory
};

struct LowpassJob {
  DenseLayer kernel;
  const int32_t* pairs;  // (colours, rows + 4, columns + 4, a cell's 16 inputs as 8 pairs)
  int64_t* image;        // (colours, 4 rows, 4 columns)
  Index colours, rows, columns;
  int threads;
};

// The clean-up. cleanup.py explains these names.

struct Convolution {
  const float* weights;  // (taps, outputs / 16, inputs, 16); a 3x3 one has the 36 taps of Winograd's F(4x4, 3x3)
  const float* biases;
};

struct CleanupJob {
  Convolution head, down, blocks[4], up, merge, tail;
  const float* colours;  // (count, height, width)
  float* error;          // likewise
  Index count, height, width;
  int threads;
};
