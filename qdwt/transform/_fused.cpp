// fold.py as one pass over the data, for the CPU. fused.py is the only caller, and checks what it passes.
//
// Orbits are taken a block at a time. Their members are gathered into small arrays of real and imaginary parts, which
// lets the compiler vectorise the matrix product across orbits, and a block's filters stay in the cache for the batch.

#define Py_LIMITED_API 0x030B0000
#include <Python.h>

#include <algorithm>
#include <cmath>
#include <cstdint>

#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12
#define FOR_EACH_CPU __attribute__((flatten, target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")))
#else
#define FOR_EACH_CPU
#endif

namespace {

using Index = std::int64_t;
constexpr int BLOCK = 256;  // orbits
constexpr int IMAGES = 32;  // that share one task's filters

struct Spectrum {
  void* data;  // complex (batch, size)
  Index size;
  const Index *members, *sources;  // as in plan.Level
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
      const Index* at = s.members + k * orbits + first;
      for (int p = 0; p < count; p++) re[k][p] = x[2 * at[p]], im[k][p] = sign(k) * x[2 * at[p] + 1];
    }
  }

  // A few places hold two members. Only the one named in `sources` is written, so threads never race.
  void scatter(const Spectrum& s, Index image, Index orbits, Index first, int count) const {
    T* x = static_cast<T*>(s.data) + 2 * image * s.size;
    for (int k = 0; k < N; k++) {
      const Index own = k * orbits + first, *at = s.members + own;
      for (int p = 0; p < count; p++)
        if (s.sources[at[p]] == own + p) x[2 * at[p]] = re[k][p], x[2 * at[p] + 1] = sign(k) * im[k][p];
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
#pragma omp simd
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
  const Index blocks = (job.orbits + BLOCK - 1) / BLOCK, groups = (job.batch + IMAGES - 1) / IMAGES;
#pragma omp parallel for num_threads(threads) schedule(static) if (threads > 1)
  for (Index task = 0; task < groups * blocks; task++) {
    const Index start = task / blocks * IMAGES, first = task % blocks * BLOCK;
    const int count = static_cast<int>(std::min<Index>(BLOCK, job.orbits - first));
    for (Index image = start; image < std::min(start + IMAGES, job.batch); image++)
      up ? unfold<T, N>(job, image, first, count) : fold<T, N>(job, image, first, count);
  }
}

PyObject* apply(PyObject*, PyObject* args) {
  Job job;
  int up, is_double, n, threads;
  static_assert(sizeof(void*) == sizeof(long long), "addresses are passed as 64-bit integers");
  if (!PyArg_ParseTuple(args, "(KLKK)(KLKK)KKLLippi", &job.image.data, &job.image.size, &job.image.members,
                        &job.image.sources, &job.low.data, &job.low.size, &job.low.members, &job.low.sources,
                        &job.bands, &job.filters, &job.batch, &job.orbits, &n, &is_double, &up, &threads))
    return nullptr;
  Py_BEGIN_ALLOW_THREADS;
  (is_double ? (n == 8 ? run<double, 8> : run<double, 4>) : (n == 8 ? run<float, 8> : run<float, 4>))(job, up, threads);
  Py_END_ALLOW_THREADS;
  Py_RETURN_NONE;
}

PyMethodDef methods[] = {{"apply", apply, METH_VARARGS, nullptr}, {}};
PyModuleDef module = {PyModuleDef_HEAD_INIT, "_fused", nullptr, 0, methods};

}  // namespace

PyMODINIT_FUNC PyInit__fused() { return PyModule_Create(&module); }
