// The arithmetic: each kind of step of ../programs/builder.py, on lines of `count` numbers.
//
// A line is at `base + place`. Steps work on whole vectors, and so may go past `count`. Each loop takes several vectors
// at once, as many as the registers allow, so that a weight is loaded once for all of them.
#pragma once

#include "access.h"

namespace qdwt {
namespace {

template <class V>
struct Steps {
  using T = Scalar<V>;
  static constexpr Index L = LANES<V>;

  static void run(const Step& step, const Index* places, const T* weights, T* base, Index count, Prefetches& ahead) {
    routine(step)(step.operands, places, weights, base, count, ahead);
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

  // A LIFT step whose results are written to `rows` of tensors, or whose operands are read from there. They hold at
  // least a vector of numbers, stored as S but for row `wide`. Its lines are as for `run`.
  template <Way WAY, class S>
  static NOINLINE void lift_directly(char* const* __restrict rows, int wide, const Index* __restrict places,
                                     const T* weights, T* base, Index count, Prefetches& queue) {
    constexpr int N = Lift::WIDTH;
    Prefetches ahead = queue;
    Index at = 0;
    for (; at + N * L <= count; at += N * L) {
      for (Index i = cache_lines(N); i > 0; i--) ahead.fetch_two();
      Lift::template run_directly<N, WAY, S>(rows, wide, places, weights, base, at);
    }
    if (N > 2 && at + 2 * L <= count)
      Lift::template run_directly<2, WAY, S>(rows, wide, places, weights, base, at), at += 2 * L;
    for (; at < count; at += L)
      Lift::template run_directly<1, WAY, S>(rows, wide, places, weights, base, std::min(at, count - L));
    queue = ahead;
  }

 private:
  using Routine = void (*)(Index operands, const Index* places, const T* weights, T* base, Index count, Prefetches&);

  static constexpr bool HAS_32_REGISTERS = sizeof(V) == 64;

  static constexpr Index cache_lines(int vectors) { return std::max<Index>(1, vectors * sizeof(V) / CACHE_LINE); }

  static INLINE Routine routine(const Step& step) {
    switch (step.kind) {
      case BUTTERFLY: return butterflies;
      case EXPAND: return along<Expand>;
      case LIFT: return along<Lift>;
      case COUPLE_SUMS: return along<Couple<COUPLE_SUMS, 5, 3>>;
      case COUPLE_DIFFERENCES: return along<Couple<COUPLE_DIFFERENCES, 3, 2>>;
      case COUPLE_BOTH: return step.results == 6 ? along<Couple<COUPLE_BOTH, 3, 3>> : along<Couple<COUPLE_BOTH, 2, 2>>;
      default: break;
    }
    return step.results == 4   ? step.operands == LIFTED ? along<Mix<4, LIFTED>> : along<Mix<4>>
           : step.results == 3 ? along<Mix<3>>
           : step.results == 2 ? along<Mix<2>>
                               : along<Mix<1>>;
  }

  // A `Body` works on any count of vectors up to its `WIDTH`. Its places are those of its results, then its operands.
  // For each cache line of them it makes `prefetches` pairs, about as many as memory can serve meanwhile.
  template <class Body>
  static void along(Index operands, const Index* __restrict places, const T* weights, T* base, Index count,
                    Prefetches& queue) {
    constexpr int N = Body::WIDTH;
    Prefetches ahead = queue;
    T* const end = base + count;
    for (; base + (N - 1) * L < end; base += N * L) {
      for (Index i = cache_lines(N) * Body::prefetches(operands); i > 0; i--) ahead.fetch_two();
      Body::template run<N>(operands, places, weights, base);
    }
    if (N > 2 && base + L < end) Body::template run<2>(operands, places, weights, base), base += 2 * L;
    if (base < end) Body::template run<1>(operands, places, weights, base);
    queue = ahead;
  }

  template <int RESULTS, int OPERANDS = 0>  // if their count is known
  struct Mix {
    static constexpr int WIDTH = RESULTS < 3 || HAS_32_REGISTERS ? 4 : 3;
    static INLINE Index prefetches(Index operands) { return 1 + (operands >> 4); }

    template <int N>
    static INLINE void run(Index operands, const Index* places, const T* weights, T* base) {
      V totals[RESULTS][N], x[N];
      UNROLL for (int i = 0; i < RESULTS * N; i++) totals[i / N][i % N] = V::splat(0);
      for (Index i = 0; i < (OPERANDS ? OPERANDS : operands); i++) {
        load(x, base + places[RESULTS + i]);
        UNROLL for (int r = 0; r < RESULTS; r++) add_product(totals[r], *weights++, x);
      }
      UNROLL for (int r = 0; r < RESULTS; r++) store(totals[r], base + places[r]);
    }
  };

  struct Expand {
    static constexpr int WIDTH = HAS_32_REGISTERS ? 4 : 2, FEW = 4, ALL = LIFTED;
    static INLINE Index prefetches(Index) { return 1; }

    template <int N>
    static INLINE void run(Index, const Index* places, const T* weights, T* base) {
      V x[FEW][N], total[N];
      UNROLL for (int c = 0; c < FEW; c++) load(x[c], base + places[ALL + c]);
      UNROLL for (int r = 0; r < ALL; r++) {
        UNROLL for (int n = 0; n < N; n++) total[n] = V::splat(0);
        UNROLL for (int c = 0; c < FEW; c++) add_product(total, *weights++, x[c]);
        store(total, base + places[r]);
      }
    }
  };

  struct Lift {
    static constexpr int WIDTH = HAS_32_REGISTERS ? 4 : 2, FIRST = 3, ALL = LIFTED;
    static INLINE Index prefetches(Index) { return 1; }

    template <int N>
    static INLINE void run(Index, const Index* places, const T* weights, T* base) {
      V x[ALL][N];
      UNROLL for (int c = 0; c < ALL; c++) load(x[c], base + places[ALL + c]);
      lift(x, weights);
      UNROLL for (int c = 0; c < ALL; c++) store(x[c], base + places[c]);
    }

    template <int N, Way WAY, class S>
    static INLINE void run_directly(char* const* rows, int wide, const Index* places, const T* weights, T* base,
                                    Index at) {
      V x[ALL][N];
      UNROLL for (int c = 0; c < ALL; c++) {
        if (WAY == WRITE) load(x[c], base + at + places[ALL + c]);
        else if (IS_HALF<S> && c != wide) load(x[c], reinterpret_cast<S*>(rows[c]) + at);
        else load(x[c], reinterpret_cast<T*>(rows[c]) + at);
      }
      lift(x, weights);
      UNROLL for (int c = 0; c < ALL; c++) {
        if (WAY == READ) store(x[c], base + at + places[c]);
        else if (IS_HALF<S> && c != wide) store(x[c], reinterpret_cast<S*>(rows[c]) + at);
        else store(x[c], reinterpret_cast<T*>(rows[c]) + at);
      }
    }

    template <int N>
    static INLINE void lift(V (&x)[ALL][N], const T* weights) {
      UNROLL for (int from = FIRST; from < ALL; from++) {
        UNROLL for (int to = 0; to < FIRST; to++) add_product(x[to], *weights++, x[from]);
      }
      UNROLL for (int from = 0; from < FIRST; from++) {
        UNROLL for (int to = FIRST; to < ALL; to++) add_product(x[to], *weights++, x[from]);
      }
    }
  };

  template <Kind KIND, int MIXED, int PASSED>
  struct Couple {
    static constexpr int WIDTH = MIXED + (KIND == COUPLE_BOTH ? PASSED : 0) > 4 ? 2 : 3;
    static INLINE Index prefetches(Index) { return KIND != COUPLE_BOTH; }

    template <int N>
    static INLINE void run(Index, const Index* places, const T* weights, T* base) {
      const Index* pair = places + MIXED + PASSED;
      V totals[MIXED][N], passed[PASSED][N], x[N];
      UNROLL for (int i = 0; i < MIXED; i++, pair += 2) {
        load_pair<KIND != COUPLE_DIFFERENCES>(x, base, pair);
        if constexpr (KIND == COUPLE_BOTH) load_pair<false>(passed[i], base, pair);
        UNROLL for (int r = 0; r < MIXED; r++) {
          if (i == 0) set_product(totals[r], *weights++, x);
          else add_product(totals[r], *weights++, x);
        }
      }
      UNROLL for (int r = PASSED; r < MIXED; r++) store(totals[r], base + places[PASSED + r]);
      UNROLL for (int r = 0; r < PASSED; r++, pair += 2) {
        if constexpr (KIND != COUPLE_BOTH) load_pair<KIND == COUPLE_SUMS>(passed[r], base, pair);
        T *sums = base + places[2 * r], *differences = base + places[2 * r + 1];
        UNROLL for (int n = 0; n < N; n++) (totals[r][n] + passed[r][n]).store(sums + n * L);
        UNROLL for (int n = 0; n < N; n++) (totals[r][n] - passed[r][n]).store(differences + n * L);
      }
    }
  };

  static void butterflies(Index operands, const Index* places, const T*, T* base, Index count, Prefetches&) {
    for (Index pair = 0; pair < operands; pair += 2) {
      const T *first = base + places[operands + pair], *second = base + places[operands + pair + 1];
      T *sums = base + places[pair], *differences = base + places[pair + 1];
      for (Index i = 0; i < count; i += L) {
        const V a = V::load(first + i), b = V::load(second + i);
        (a + b).store(sums + i), (a - b).store(differences + i);
      }
    }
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

  template <int N, class S>
  static INLINE void load(V (&x)[N], const S* from) {
    UNROLL for (int n = 0; n < N; n++) x[n] = Whole<V>::load(from + n * L);
  }

  template <bool IS_SUM, int N>
  static INLINE void load_pair(V (&x)[N], const T* base, const Index* pair) {
    UNROLL for (int n = 0; n < N; n++) {
      const V a = V::load(base + pair[0] + n * L), b = V::load(base + pair[1] + n * L);
      x[n] = IS_SUM ? a + b : a - b;
    }
  }

  template <int N, class S>
  static INLINE void store(const V (&x)[N], S* to) {
    UNROLL for (int n = 0; n < N; n++) Whole<V>::store(x[n], to + n * L);
  }

  template <int N>
  static INLINE void set_product(V (&total)[N], T weight, const V (&x)[N]) {
    const V w = V::splat(weight);
    UNROLL for (int n = 0; n < N; n++) total[n] = w * x[n];
  }

  template <int N>
  static INLINE void add_product(V (&total)[N], T weight, const V (&x)[N]) {
    const V w = V::splat(weight);
    UNROLL for (int n = 0; n < N; n++) total[n] = total[n].plus(w, x[n]);
  }
};

}  // namespace
}  // namespace qdwt
