// fold.py as one pass over the data, for the CPU. fused.py is the only caller, and checks what it passes.
//
// Orbits are taken a block at a time. Their members are gathered into small arrays of real and imaginary parts, which
// lets the compiler vectorise the matrix product across orbits.

#define Py_LIMITED_API 0x030B0000
#include <Python.h>

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <vector>

#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12
#define FOR_EACH_CPU __attribute__((flatten, target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")))
#else
#define FOR_EACH_CPU
#endif

namespace {

using Index = std::int64_t;
constexpr int BLOCK = 512;  // orbits

struct Spectrum {
  void* data;  // complex (batch, size)
  Index size;
  const std::int32_t *members, *sources;  // as in plan.Level
};

struct Job {
  Spectrum image, low;
  void *bands, *filters;  // complex (batch, 6, orbits) and (7, n, orbits)
  Index batch, orbits;
};

// N members of a block of orbits, and where they lie in a half spectrum. The later half are mirror images.
template <class T, int N>
struct Members {
  alignas(64) T re[N][BLOCK + 16], im[N][BLOCK + 16];
  static constexpr T sign(int k) { return 2 * k < N ? 1 : -1; }

  void gather(const Spectrum& s, Index image, Index orbits, Index first, int count) {
    const T* x = static_cast<T*>(s.data) + 2 * image * s.size;
    for (int k = 0; k < N; k++) {
      const volatile std::int32_t* at = s.members + k * orbits + first;  // volatile: vector gathers are slower
      T run[2 * BLOCK];
#pragma GCC unroll 4
      for (int p = 0; p < count; p++) std::memcpy(run + 2 * p, x + 2 * at[p], 2 * sizeof(T));
      for (int p = 0; p < count; p++) re[k][p] = run[2 * p], im[k][p] = sign(k) * run[2 * p + 1];
    }
  }

  // A few places hold two members. Only the one named in `sources` is written, so threads never race.
  void scatter(const Spectrum& s, Index image, Index orbits, Index first, int count) const {
    T* x = static_cast<T*>(s.data) + 2 * image * s.size;
    for (int k = 0; k < N; k++) {
      const std::int32_t own = k * orbits + first, *at = s.members + own, *sources = s.sources;
      T run[2 * BLOCK];
      for (int p = 0; p < count; p++) run[2 * p] = re[k][p], run[2 * p + 1] = sign(k) * im[k][p];
#pragma GCC unroll 4
      for (int p = 0; p < count; p++)
        if (sources[at[p]] == own + p) std::memcpy(x + 2 * at[p], run + 2 * p, 2 * sizeof(T));
    }
  }
};

template <class T, int N>
FOR_EACH_CPU void fold(const Job& job, Index image, Index first, int count) {
  constexpr int COSETS = N / 4;
  const Index P = job.orbits;
  const T *filters = static_cast<T*>(job.filters) + 2 * first, gain = 1 / std::sqrt(T(N));
  Members<T, N> x;
  Members<T, COSETS> low;
  x.gather(job.image, image, P, first, count);
  auto sum = [&](int j, int start, int step, int p, T& re, T& im) {
    re = im = 0;
#pragma GCC unroll 8
    for (int k = start; k < N; k += step) {
      const T* m = filters + 2 * ((j * N + k) * P + p);
      re += m[0] * x.re[k][p], re += m[1] * x.im[k][p];
      im += m[0] * x.im[k][p], im -= m[1] * x.re[k][p];
    }
  };
#pragma GCC unroll 2
  for (int c = 0; c < COSETS; c++) {
    for (int p = 0; p < count; p++) {
      T re, im;
      sum(0, c, COSETS, p, re, im);
      low.re[c][p] = re / 2, low.im[c][p] = im / 2;
    }
  }
  low.scatter(job.low, image, P, first, count);
  for (int j = 0; j < 6; j++) {
    T* band = static_cast<T*>(job.bands) + 2 * ((image * 6 + j) * P + first);
#pragma GCC ivdep
    for (int p = 0; p < count; p++) {
      T re, im;
      sum(j + 1, 0, 1, p, re, im);
      band[2 * p] = gain * re, band[2 * p + 1] = gain * im;
    }
  }
}

template <class T, int N>
FOR_EACH_CPU void unfold(const Job& job, Index image, Index first, int count) {
  constexpr int COSETS = N / 4;
  const Index P = job.orbits;
  const T *filters = static_cast<T*>(job.filters) + 2 * first, gain = std::sqrt(T(N));
  Members<T, N> x;
  Members<T, COSETS> low;
  Members<T, 6> y;
  low.gather(job.low, image, P, first, count);
  for (int j = 0; j < 6; j++) {
    const T* band = static_cast<T*>(job.bands) + 2 * ((image * 6 + j) * P + first);
    for (int p = 0; p < count; p++) y.re[j][p] = gain * band[2 * p], y.im[j][p] = gain * band[2 * p + 1];
  }
  for (int k = 0; k < N; k++) {
#pragma GCC ivdep
    for (int p = 0; p < count; p++) {
      const T *m = filters + 2 * (k * P + p), a = 2 * low.re[k % COSETS][p], b = 2 * low.im[k % COSETS][p];
      T re = m[0] * a - m[1] * b, im = m[0] * b + m[1] * a;
#pragma GCC unroll 6
      for (int j = 0; j < 6; j++) {
        m += 2 * N * P;
        re += m[0] * y.re[j][p], re -= m[1] * y.im[j][p];
        im += m[0] * y.im[j][p], im += m[1] * y.re[j][p];
      }
      x.re[k][p] = re, x.im[k][p] = im;
    }
  }
  x.scatter(job.image, image, P, first, count);
}

template <class T, int N>
void run(const Job& job, bool up, int threads) {
#pragma omp parallel for collapse(2) num_threads(threads) schedule(static) if (threads > 1)
  for (Index image = 0; image < job.batch; image++) {
    for (Index first = 0; first < job.orbits; first += BLOCK) {
      const int count = std::min<Index>(BLOCK, job.orbits - first);
      up ? unfold<T, N>(job, image, first, count) : fold<T, N>(job, image, first, count);
    }
  }
}

// Two rows of a half spectrum, as in fold._stagger. `turn` holds the phase of the odd rows.
template <class T>
FOR_EACH_CPU void stagger(T* a, T* b, const T* turn, Index count) {
#pragma GCC ivdep
  for (Index i = 0; i < 2 * count; i += 2) {
    const T sum_re = (a[i] + b[i]) / 2, sum_im = (a[i + 1] + b[i + 1]) / 2, re = a[i] - sum_re, im = a[i + 1] - sum_im;
    const T odd_re = re * turn[i] - im * turn[i + 1], odd_im = re * turn[i + 1] + im * turn[i];
    a[i] = sum_re + odd_re, a[i + 1] = sum_im + odd_im, b[i] = sum_re - odd_re, b[i + 1] = sum_im - odd_im;
  }
}

// A row of a real image's half spectrum, and the end of the opposite row, become rows of the spectrum of
// (even columns) + i (odd columns), times `scale`.
template <class T>
FOR_EACH_CPU void pack(T* a, T* b, const T* turn, Index count, T scale) {
#pragma GCC ivdep
  for (Index i = 0; i < 2 * count; i += 2) {
    const T even_re = scale * (a[i] + b[-i]), even_im = scale * (a[i + 1] - b[1 - i]);
    const T re = scale * (a[i] - b[-i]), im = scale * (a[i + 1] + b[1 - i]);
    const T odd_re = re * turn[i] - im * turn[i + 1], odd_im = re * turn[i + 1] + im * turn[i];
    a[i] = even_re - odd_im, a[i + 1] = even_im + odd_re, b[-i] = even_re + odd_im, b[1 - i] = odd_re - even_im;
  }
}

// `stagger` or `pack`, in place, on half spectra (batch, rows, columns). Column c has the phase c * angle.
template <class T>
void pair_rows(T* data, Index batch, Index rows, Index columns, double angle, bool packing, int threads) {
  std::vector<T> turn(2 * columns);
  for (Index c = 0; c < columns; c++) turn[2 * c] = std::cos(c * angle), turn[2 * c + 1] = std::sin(c * angle);
  const Index pairs = rows / 2 + packing;
  const T scale = 0.5 / rows / (columns - 1);
#pragma omp parallel for collapse(2) num_threads(threads) schedule(static) if (threads > 1)
  for (Index image = 0; image < batch; image++) {
    for (Index r = 0; r < pairs; r++) {
      const Index other = packing ? (r ? rows - r : 0) : r + rows / 2;
      T *a = data + 2 * (image * rows + r) * columns, *b = data + 2 * (image * rows + other) * columns;
      if (packing) pack(a, b + 2 * (columns - 1), turn.data(), a == b ? (columns + 1) / 2 : columns, scale);
      else stagger(a, b, turn.data(), columns);
    }
  }
}

static_assert(sizeof(void*) == sizeof(long long), "addresses are passed as 64-bit integers");

PyObject* py_fold(PyObject*, PyObject* args) {
  Job job;
  int up, is_double, n, threads;
  if (!PyArg_ParseTuple(args, "(KLKK)(KLKK)KKLLippi", &job.image.data, &job.image.size, &job.image.members,
                        &job.image.sources, &job.low.data, &job.low.size, &job.low.members, &job.low.sources,
                        &job.bands, &job.filters, &job.batch, &job.orbits, &n, &up, &is_double, &threads))
    return nullptr;
  Py_BEGIN_ALLOW_THREADS;
  (is_double ? (n == 8 ? run<double, 8> : run<double, 4>) : (n == 8 ? run<float, 8> : run<float, 4>))(job, up, threads);
  Py_END_ALLOW_THREADS;
  Py_RETURN_NONE;
}

PyObject* py_pair_rows(PyObject*, PyObject* args) {
  void* data;
  Index batch, rows, columns;
  double angle;
  int packing, is_double, threads;
  if (!PyArg_ParseTuple(args, "KLLLdppi", &data, &batch, &rows, &columns, &angle, &packing, &is_double, &threads))
    return nullptr;
  Py_BEGIN_ALLOW_THREADS;
  if (is_double) pair_rows(static_cast<double*>(data), batch, rows, columns, angle, packing, threads);
  else pair_rows(static_cast<float*>(data), batch, rows, columns, angle, packing, threads);
  Py_END_ALLOW_THREADS;
  Py_RETURN_NONE;
}

PyMethodDef methods[] = {{"fold", py_fold, METH_VARARGS}, {"pair_rows", py_pair_rows, METH_VARARGS}, {}};
PyModuleDef module = {PyModuleDef_HEAD_INIT, "_fused", nullptr, 0, methods};

}  // namespace

PyMODINIT_FUNC PyInit__fused() { return PyModule_Create(&module); }
