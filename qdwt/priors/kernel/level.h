// One level of the penalty and of its gradient, a row of cells at a time. The steps and names are ../network.py's.
#pragma once

#include "_native/exponentials.h"
#include "products.h"

namespace qdwt {
namespace {

constexpr Index W = WIDTH, PATCH = TAPS * TAPS, REACH = TAPS / 2 - 1;
static_assert(PATCH == 2 * W, "a cell's patch of the gradient takes the place of its pairs");
constexpr float ZEROS[2 * W] = {}, LOWPASS[TAPS] = {0, 0, 0.125f, 0.375f, 0.375f, 0.125f, 0, 0};
constexpr Addends NOTHING{ZEROS, 0};

// A level's parameters, and the matrices that it needs besides.
struct Weights {
  Parameters given;
  alignas(CACHE_LINE) float filters[2 * W * PATCH], filters_t[PATCH * 2 * W], tails[W];
  float read_t[W * W], gate_t[W * W], mix_t[9 * W * W], mix_adjoint[9 * W * W], down_t[4 * W * W], up_t[4 * W * W];

  void prepare(const Parameters& parameters) {
    given = parameters;
    for (Index i = 0; i < 2 * W * PATCH; i += PATCH) {
      float mean = 0;
      for (Index tap = 0; tap < PATCH; tap++) mean += given.filters[i + tap] / PATCH;
      for (Index tap = 0; tap < PATCH; tap++) filters[i + tap] = given.filters[i + tap] - mean;
    }
    for (Index i = 0; i < W; i++) tails[i] = std::exp(given.tails[i]);
    transpose(filters, 2 * W, PATCH, filters_t), transpose(given.mix, W, 9 * W, mix_t);
    transpose(given.read, W, W, read_t), transpose(given.gate, W, W, gate_t);
    if (given.down) transpose(given.down, W, 4 * W, down_t), transpose(given.up, W, 4 * W, up_t);
    for (Index tap = 0; tap < 9; tap++)
      for (Index i = 0; i < W; i++) std::copy_n(given.mix + (9 * i + 8 - tap) * W, W, mix_adjoint + (tap * W + i) * W);
  }
};

// Rows of numbers.
struct Map {
  float* first;
  Index row_step;
  float* operator[](Index row) const { return first + row * row_step; }
};

// Hands out scratch memory. With no memory, it only counts.
struct Arena {
  float* memory;
  Index used = 0;

  // `inset` is where the first row starts.
  Map take(Index rows, Index length, Index inset = 0) {
    const Map map{memory ? memory + used + inset : nullptr, length};
    used += divide_up(rows * length, W) * W;
    return map;
  }
};

// SiLU in place, and its slopes.
inline void activate(float* __restrict values, float* __restrict slopes, Index count) {
  for (Index i = 0; i < count; i++) {
    const float s = sigmoid(values[i]), value = values[i] * s;
    values[i] = value, slopes[i] = value + s * (1 - value);
  }
}

inline void scale(float* __restrict values, const float* __restrict factors, Index count) {
  for (Index i = 0; i < count; i++) values[i] *= factors[i];
}

struct Level {
  const Job* job;
  const Weights* weights;
  Level *finer, *coarser;
  Index stride, height, width, rows, columns;  // a cell's side; the size of this level's image; the count of cells
  Map image[2], in_image[2], pairs[2];         // of each part
  Map logs;                                    // later, the gates times the ceilings
  Map first, in_second;                        // with a border of zeros. `first` later holds the slopes in it
  Map first_slopes, second_slopes;

  static Index thread_floats(Index columns) { return TAPS * (2 * columns + TAPS) + 2 * columns * W; }

  void take_memory(Arena& arena) {
    for (Index part = 0; part < job->parts; part++) {
      pairs[part] = arena.take(rows, columns * 2 * W);
      if (finer) image[part] = in_image[part] = arena.take(height, width);
    }
    for (Map* map : {&logs, &first_slopes, &second_slopes}) *map = arena.take(rows, columns * W);
    for (Map* map : {&first, &in_second}) *map = arena.take(rows + 2, (columns + 2) * W, (columns + 3) * W);
  }

  // The pairs, the first hidden layer, and the coarser level's image.
  void read(Index y, float* spare) const {
    const Index count = columns * W, line = 2 * columns + 2 * REACH;
    for (Index part = 0; part < job->parts; part++) {
      for (Index tap = 0; tap < TAPS; tap++) {
        const float* from = image[part][mirror_index(2 * y + tap - REACH, height)];
        float* to = spare + tap * line + REACH;
        std::copy_n(from, width, to);
        each_margin(width, columns, [&](Index x) { to[x] = from[mirror_index(x, width)]; });
      }
      multiply(columns, {spare, 2, TAPS, TAPS, line}, {weights->filters_t, 2 * W}, NOTHING, pairs[part][y]);
      if (coarser) halve(spare + 2 * line + 2, line, coarser->image[part][y]);
    }
    float* __restrict row = logs[y];
    for (Index x = 0; x < columns; x++)
      for (Index i = 0; i < W; i += L) squares(y, x, i).store(row + x * W + i);
    for (Index i = 0; i < count; i++) row[i] = logarithm(row[i]);
    multiply(columns, {row, W, W}, {weights->read_t, W}, {weights->given.read_bias, 0}, first[y]);
    if (finer) add_from_finer(y, weights->down_t, first[y]);
    activate(first[y], first_slopes[y], count);
    clear_border(first, y), clear_border(in_second, y);
  }

  // The second hidden layer, which the finer level inherits; the gates; and the slopes that they give that layer.
  void mix(Index y, float* spare) const {
    const Index count = columns * W;
    float *second = spare, *gates = spare + count;
    multiply(columns, around(first, y), {weights->mix_t, W}, {weights->given.mix_bias, 0}, second);
    activate(second, second_slopes[y], count);
    if (finer) add_to_finer(y, second, weights->given.up);
    multiply(columns, {second, W, W}, {weights->gate_t, W}, {weights->given.gate_bias, 0}, gates);
    for (Index i = 0; i < count; i++) gates[i] = sigmoid(gates[i]);
    for (Index x = 0; x < columns; x++) {
      const Floats ceiling = Floats::splat(CEILING * share(y, x));
      for (Index i = x * W; i < (x + 1) * W; i += L) {
        const Floats gate = Floats::load(gates + i), weight = ceiling * gate, term = weight * Floats::load(logs[y] + i);
        weight.store(logs[y] + i), term.minus(term, gate).store(gates + i);
      }
    }
    multiply(columns, {gates, W, W}, {weights->given.gate, W}, NOTHING, in_second[y]);
    if (!finer) scale(in_second[y], second_slopes[y], count);
  }

  // The slopes in the first hidden layer, but for those from the coarser level's `down`.
  void reverse_mix(Index y, float*) const {
    multiply(columns, around(in_second, y), {weights->mix_adjoint, W}, NOTHING, first[y]);
  }

  // The slopes that come back through `up`. It goes before `reverse_mix`.
  void reverse_up(Index y, float*) const {
    add_from_finer(y, weights->up_t, in_second[y]);
    scale(in_second[y], second_slopes[y], columns * W);
  }

  // Each cell's patch of the gradient.
  void reverse_read(Index y, float* spare) const {
    scale(first[y], first_slopes[y], columns * W);
    if (finer) add_to_finer(y, first[y], weights->given.down);
    multiply(columns, {first[y], W, W}, {weights->given.read, W}, {logs[y], W}, logs[y]);
    for (Index x = 0; x < columns; x++) {
      const Floats part = Floats::splat(share(y, x));
      for (Index i = 0; i < W; i += L) {
        float* factor = logs[y] + x * W + i;
        const Floats square = squares(y, x, i), in_log = Floats::load(factor), tail = Floats::load(weights->tails + i);
        ((in_log + in_log).plus(part * tail, square.sqrt()) / square).store(factor);
      }
    }
    for (Index part = 0; part < job->parts; part++) {
      for (Index half = 0; half < 2 * columns; half++) {
        const float *responses = pairs[part][y] + half * W, *factors = logs[y] + half / 2 * W;
        for (Index i = 0; i < W; i += L)
          (Floats::load(responses + i) * Floats::load(factors + i)).store(spare + half * W + i);
      }
      multiply(columns, {spare, 2 * W, 2 * W}, {weights->filters, PATCH}, NOTHING, pairs[part][y]);
    }
  }

  // Row y of the gradient in this level's image: the sum of the patches over it and over its mirror images.
  void gather(Index y, float* spare) const {
    float* line = spare + REACH;
    for (Index part = 0; part < job->parts; part++) {
      std::fill_n(spare, 2 * columns + 2 * REACH, 0.f);
      add_patches(part, y + REACH, spare);
      each_margin(height, rows, [&](Index other) {
        if (mirror_index(other, height) == y) add_patches(part, other + REACH, spare);
      });
      each_margin(width, columns, [&](Index x) { line[mirror_index(x, width)] += line[x]; });
      std::copy_n(line, width, in_image[part][y]);
    }
  }

 private:
  template <class Visit>
  static void each_margin(Index length, Index cells, const Visit& visit) {
    for (Index position = -REACH; position < 0; position++) visit(position);
    for (Index position = length; position < 2 * cells + REACH; position++) visit(position);
  }

  void add_patches(Index part, Index position, float* __restrict line) const {
    for (Index tap = position % 2; tap < TAPS; tap += 2) {
      const Index y = (position - tap) / 2;
      if (y < 0 || y >= rows) continue;
      const float* __restrict patches = pairs[part][y] + tap * TAPS;
      for (Index start = 0; start < TAPS / 2; start++)  // these do not overlap, so no load waits for a store
        for (Index x = start; x < columns; x += TAPS / 2)
          UNROLL for (Index i = 0; i < TAPS; i++) line[2 * x + i] += patches[x * PATCH + i];
      if (!coarser || LOWPASS[tap] == 0) continue;
      const float* __restrict low = coarser->in_image[part][y];
      UNROLL for (Index i = 2; i < 6; i++)
        for (Index x = 0; x < columns; x++) line[2 * x + i] += LOWPASS[tap] * LOWPASS[i] * low[x];
    }
  }

  void halve(const float* __restrict from, Index step, float* __restrict to) const {
    for (Index x = 0; x < columns; x++) {
      float sum = 0;
      UNROLL for (Index i = 0; i < 16; i++)
        sum += LOWPASS[2 + i / 4] * LOWPASS[2 + i % 4] * from[i / 4 * step + 2 * x + i % 4];
      to[x] = sum;
    }
  }

  // 1 + |pair|², from channel i on.
  INLINE Floats squares(Index y, Index x, Index i) const {
    Floats sum = Floats::splat(1);
    for (Index part = 0; part < job->parts; part++) {
      const float* pair = pairs[part][y] + 2 * x * W + i;
      const Floats a = Floats::load(pair), b = Floats::load(pair + W);
      sum = sum.plus(a, a).plus(b, b);
    }
    return sum;
  }

  INLINE float share(Index y, Index x) const {
    const auto covered = [&](Index length, Index cell) { return std::clamp<Index>(length - cell * stride, 0, stride); };
    return float(covered(job->height, y) * covered(job->width, x)) / (stride * stride);
  }

  static Windows around(Map map, Index y) { return {map[y - 1] - W, W, 3 * W, 3, map.row_step}; }

  void clear_border(Map map, Index y) const {
    std::fill_n(map[y] - W, W, 0.f), std::fill_n(map[y] + columns * W, W, 0.f);
    if (y == 0) std::fill_n(map[-1] - W, map.row_step, 0.f);
    if (y == rows - 1) std::fill_n(map[rows] - W, map.row_step, 0.f);
  }

  // A 2×2 convolution of the finer level's `first`, and its adjoint.
  void add_from_finer(Index y, const float* transposed, float* to) const {
    multiply(columns, {finer->first[2 * y], 2 * W, 2 * W, 2, finer->first.row_step}, {transposed, W}, {to, W}, to);
  }
  void add_to_finer(Index y, const float* from, const float* weight) const {
    for (Index parity = 0; parity < 2; parity++) {
      float* to = finer->first[2 * y + parity];
      multiply(columns, {from, W, W}, {weight + parity * 2 * W, 2 * W, 4 * W}, {to, 2 * W}, to);
    }
  }
};

}  // namespace
}  // namespace qdwt
