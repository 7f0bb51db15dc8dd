// The arithmetic: each kind of step of ../programs/builder.py, on lines of `count` numbers.
//
// A line is at `base + place`. Steps work on whole vectors, and so may go past `count`. Each loop takes several vectors
// at once, as many as 16 registers allow, so that a weight is loaded once for all of them.
#pragma once

#include "_native/lanes.h"

namespace qdwt {
namespace {

template <class V>
struct Steps {
  using T = Scalar<V>;
  static constexpr Index L = LANES<V>;

  static void run(const Step& step, const Index* places, const T* weights, T* base, Index count, Prefetches& ahead) {
    if (step.kind == LIFT) return lift(places, weights, base, count, ahead);
    if (step.kind == BUTTERFLY) return butterflies(step, places, base, count);
    auto routine = step.results == 4   ? mix<MIX, 4>
                   : step.results == 3 ? mix<MIX, 3>
                   : step.results == 2 ? mix<MIX, 2>
                                       : mix<MIX, 1>;
    if (step.kind == MIX_SUMS) routine = step.results == 5 ? mix<MIX_SUMS, 5> : mix<MIX_SUMS, 3>;
    if (step.kind == MIX_DIFFERENCES) routine = step.results == 3 ? mix<MIX_DIFFERENCES, 3> : mix<MIX_DIFFERENCES, 2>;
    routine(step.operands, places, weights, base, count, ahead);
  }

  // Add to the `sums` of a MIX step's weights the products of its operands with the gradients of its results.
  static void correlate(const Step& step, const Index* operands, const Index* gradients, T* sums, const T* base,
                        Index count, Prefetches& ahead) {
    const auto sum = step.results == 4   ? correlate_all<4>
                     : step.results == 3 ? correlate_all<3>
                     : step.results == 2 ? correlate_all<2>
                                         : correlate_all<1>;
    sum(step.operands, operands, gradients, sums, base, count, ahead);
  }

 private:
  static NOINLINE void lift(const Index* places, const T* weights, T* base, Index count, Prefetches& queue) {
    Prefetches ahead = queue;
    T* const end = base + count;
    for (; base + L < end; base += 2 * L) ahead.fetch_two(), lift_vectors<2>(places, weights, base);
    if (base < end) lift_vectors<1>(places, weights, base);
    queue = ahead;
  }

  template <int N>
  static INLINE void lift_vectors(const Index* places, const T* weights, T* base) {
    constexpr int FIRST = 3, ALL = 7;
    V x[ALL][N];
    UNROLL for (int c = 0; c < ALL; c++) load(x[c], base + places[ALL + c]);
    UNROLL for (int from = FIRST; from < ALL; from++) {
      UNROLL for (int to = 0; to < FIRST; to++) add_product(x[to], *weights++, x[from]);
    }
    UNROLL for (int from = 0; from < FIRST; from++) {
      UNROLL for (int to = FIRST; to < ALL; to++) add_product(x[to], *weights++, x[from]);
    }
    UNROLL for (int c = 0; c < ALL; c++) store(x[c], base + places[c]);
  }

  static NOINLINE void butterflies(const Step& step, const Index* places, T* base, Index count) {
    for (Index pair = 0; pair < step.results; pair += 2) {
      const T *first = base + places[step.results + pair], *second = base + places[step.results + pair + 1];
      T *sums = base + places[pair], *differences = base + places[pair + 1];
      for (Index i = 0; i < count; i += L) {
        const V a = V::load(first + i), b = V::load(second + i);
        (a + b).store(sums + i), (a - b).store(differences + i);
      }
    }
  }

  template <Kind KIND, int RESULTS>
  static NOINLINE void mix(Index operands, const Index* places, const T* weights, T* base, Index count,
                           Prefetches& queue) {
    constexpr int N = RESULTS < 3 ? 4 : RESULTS < 5 ? 3 : 2;
    Prefetches ahead = queue;
    T* const end = base + count;
    for (; base + (N - 1) * L < end; base += N * L) {
      for (Index i = 0; i < operands; i += 8) ahead.fetch_two();
      mix_vectors<KIND, RESULTS, N>(operands, places, weights, base);
    }
    if (N > 2 && base + L < end) mix_vectors<KIND, RESULTS, 2>(operands, places, weights, base), base += 2 * L;
    if (base < end) mix_vectors<KIND, RESULTS, 1>(operands, places, weights, base);
    queue = ahead;
  }

  template <Kind KIND, int RESULTS, int N>
  static INLINE void mix_vectors(Index operands, const Index* places, const T* weights, T* base) {
    V totals[RESULTS][N];
    UNROLL for (int i = 0; i < RESULTS * N; i++) totals[i / N][i % N] = V::splat(0);
    for (const Index *operand = places + RESULTS, *end = operand + operands; operand < end;) {
      V x[N];
      load(x, base + *operand++);
      if constexpr (KIND != MIX) {
        const T* other = base + *operand++;
        UNROLL for (int n = 0; n < N; n++)
          x[n] = KIND == MIX_SUMS ? x[n] + V::load(other + n * L) : x[n] - V::load(other + n * L);
      }
      UNROLL for (int r = 0; r < RESULTS; r++) add_product(totals[r], *weights++, x);
    }
    UNROLL for (int r = 0; r < RESULTS; r++) store(totals[r], base + places[r]);
  }

  template <int RESULTS>
  static NOINLINE void correlate_all(Index terms, const Index* operands, const Index* gradients, T* sums, const T* base,
                                     Index count, Prefetches& ahead) {
    constexpr int TERMS = RESULTS == 4 ? 2 : 4;  // the count of taps is a multiple of four
    for (Index term = 0; term < terms; term += TERMS, operands += TERMS) {
      ahead.fetch_two(), ahead.fetch_two();
      V totals[TERMS][RESULTS];
      UNROLL for (int i = 0; i < TERMS * RESULTS; i++) totals[i / RESULTS][i % RESULTS] = V::splat(0);
      for (const T* at = base; at < base + count; at += L) {
        V y[RESULTS];
        UNROLL for (int r = 0; r < RESULTS; r++) y[r] = V::load(at + gradients[r]);
        UNROLL for (int t = 0; t < TERMS; t++) {
          const V x = V::load(at + operands[t]);
          UNROLL for (int r = 0; r < RESULTS; r++) totals[t][r] = totals[t][r].plus(x, y[r]);
        }
      }
      UNROLL for (int i = 0; i < TERMS * RESULTS; i++, sums += L)
        (V::load(sums) + totals[i / RESULTS][i % RESULTS]).store(sums);
    }
  }

  template <int N>
  static INLINE void load(V (&x)[N], const T* from) {
    UNROLL for (int n = 0; n < N; n++) x[n] = V::load(from + n * L);
  }

  template <int N>
  static INLINE void store(const V (&x)[N], T* to) {
    UNROLL for (int n = 0; n < N; n++) x[n].store(to + n * L);
  }

  template <int N>
  static INLINE void add_product(V (&total)[N], T weight, const V (&x)[N]) {
    const V w = V::splat(weight);
    UNROLL for (int n = 0; n < N; n++) total[n] = total[n].plus(w, x[n]);
  }
};

}  // namespace
}  // namespace qdwt
