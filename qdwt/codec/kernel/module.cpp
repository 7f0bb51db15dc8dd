// The codec's inner loops: the context model with its range coder, and the clean-up. They are optional, and give what
// entropy.py and cleanup.py give. native.py is the only caller, and passes arrays of the right types and shapes.

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "shared.h"

// Plain C++ has no registers to keep sums in, and unrolling it would only slow the compiler.
#define INLINE inline
#define UNROLL
namespace {
namespace plain {
#include "vectors_plain.h"
#include "routines.h"
}  // namespace plain
}  // namespace
#undef INLINE
#undef UNROLL
#define INLINE ALWAYS_INLINE
#define UNROLL ALWAYS_UNROLL

#if defined(__x86_64__) || defined(_M_X64)
#define HAS_AVX2
#include <immintrin.h>
#ifdef _MSC_VER
#include <intrin.h>
#else
#include <cpuid.h>
#endif
#if defined(__clang__)
#pragma clang attribute push(__attribute__((target("avx2,fma"))), apply_to = function)
#elif defined(__GNUC__)
#pragma GCC push_options
#pragma GCC target("avx2,fma")
#endif
namespace {
namespace avx2 {
#include "vectors_avx2.h"
#include "routines.h"
}  // namespace avx2
}  // namespace
#if defined(__clang__)
#pragma clang attribute pop
#elif defined(__GNUC__)
#pragma GCC pop_options
#endif

#elif defined(__aarch64__) || defined(_M_ARM64)
#define HAS_NEON
#include <arm_neon.h>
namespace {
namespace neon {
#include "vectors_neon.h"
#include "routines.h"
}  // namespace neon
}  // namespace
#endif

namespace {

struct InstructionSet {
  const char* name;
  void (*code_colour)(const ColourJob&, RangeCoder&);
  void (*finer_low)(const LowpassJob&);
  void (*estimate_error)(const CleanupJob&);
};

#ifdef HAS_AVX2
bool processor_has_avx2() {
  constexpr unsigned FMA = 1u << 12, OSXSAVE = 1u << 27, AVX2 = 1u << 5, WIDE_REGISTERS_SAVED = 0b110;
#ifdef _MSC_VER
  int highest[4], basic[4], extended[4];
  __cpuid(highest, 0), __cpuid(basic, 1), __cpuidex(extended, 7, 0);
  if (highest[0] < 7) return false;
#else
  unsigned basic[4], extended[4];
  if (!__get_cpuid(1, basic, basic + 1, basic + 2, basic + 3)) return false;
  if (!__get_cpuid_count(7, 0, extended, extended + 1, extended + 2, extended + 3)) return false;
#endif
  if (!(basic[2] & FMA) || !(basic[2] & OSXSAVE) || !(extended[1] & AVX2)) return false;
#if defined(_MSC_VER) && !defined(__clang__)
  const unsigned saved = unsigned(_xgetbv(0));
#else
  unsigned saved, high;
  __asm__ volatile("xgetbv" : "=a"(saved), "=d"(high) : "c"(0));
#endif
  return (saved & WIDE_REGISTERS_SAVED) == WIDE_REGISTERS_SAVED;
}
#endif

// Those that this processor runs, the fastest last.
const std::vector<InstructionSet>& instruction_sets() {
  static const std::vector<InstructionSet> sets = [] {
    std::vector<InstructionSet> found{{"plain", plain::code_colour, plain::finer_low, plain::estimate_error}};
#if defined(HAS_AVX2)
    if (processor_has_avx2()) found.push_back({"avx2", avx2::code_colour, avx2::finer_low, avx2::estimate_error});
#elif defined(HAS_NEON)
    found.push_back({"neon", neon::code_colour, neon::finer_low, neon::estimate_error});
#endif
    return found;
  }();
  return sets;
}

struct PythonError {};  // one is set already

const InstructionSet& instruction_set(const char* name) {
  for (const InstructionSet& set : instruction_sets())
    if (!std::strcmp(set.name, name)) return set;
  PyErr_Format(PyExc_ValueError, "this processor has no instruction set named %s", name);
  throw PythonError();
}

template <class... Targets>
void parse(PyObject* tuple, const char* format, Targets*... targets) {
  if (!PyArg_ParseTuple(tuple, format, targets...)) throw PythonError();
}

// A contiguous array, which the caller's arguments keep alive.
template <class T>
struct Array {
  T* data;
  Index size;

  explicit Array(PyObject* object) {
    Py_buffer view;
    if (!object || PyObject_GetBuffer(object, &view, PyBUF_C_CONTIGUOUS) < 0) throw PythonError();
    data = static_cast<T*>(view.buf), size = view.len / Index(sizeof(T));
    PyBuffer_Release(&view);
  }
};

class WithoutGil {
  PyThreadState* state_ = PyEval_SaveThread();

 public:
  ~WithoutGil() { PyEval_RestoreThread(state_); }
};

template <class T>
PyObject* wrap(std::unique_ptr<T> object) {
  const auto destroy = [](PyObject* capsule) { delete static_cast<T*>(PyCapsule_GetPointer(capsule, nullptr)); };
  PyObject* capsule = PyCapsule_New(object.get(), nullptr, destroy);
  if (capsule) object.release();
  return capsule;
}

template <class T>
T& unwrap(PyObject* capsule) {
  void* object = PyCapsule_GetPointer(capsule, nullptr);
  if (!object) throw PythonError();
  return *static_cast<T*>(object);
}

template <class T>
Aligned<T> aligned_copy(PyObject* object) {
  const Array<T> array(object);
  Aligned<T> copy(array.size);
  std::copy_n(array.data, array.size, copy.data());
  return copy;
}

// () -> the names
PyObject* list_instruction_sets(PyObject*) {
  const std::vector<InstructionSet>& sets = instruction_sets();
  return Py_BuildValue(sets.size() == 1 ? "(s)" : "(ss)", sets.front().name, sets.back().name);
}

// () -> the bytes of working memory that code_colour needs
PyObject* memory_size(PyObject*) { return PyLong_FromSize_t(sizeof(BlockInputs)); }

// (a list of each layer's weights and biases, powers, tails) -> a model
PyObject* new_model(PyObject* args) {
  PyObject *layers, *powers, *tails;
  parse(args, "OOO", &layers, &powers, &tails);
  auto model = std::make_unique<ContextModel>();
  Index next = 0;
  const auto fill = [&](IntegerNetwork& network) {
    for (DenseLayer& layer : network) {
      layer.weights = aligned_copy<int16_t>(PyList_GetItem(layers, next++));
      layer.biases = aligned_copy<int32_t>(PyList_GetItem(layers, next++));
    }
  };
  for (ContextModel::Networks& networks : model->networks) {
    for (IntegerNetwork& network : networks.flags) fill(network);
    fill(networks.summary);
    for (IntegerNetwork& network : networks.planes) fill(network);
  }
  std::copy_n(Array<double>(powers).data, POWERS, model->powers);
  for (int scale = 0; scale < TAIL_SCALES; scale++)
    weights_to_edges<TAIL_CLASSES>(Array<double>(tails).data + scale * TAIL_CLASSES, model->tail_edges[scale]);
  return wrap(std::move(model));
}

// () -> a stream
PyObject* new_writer(PyObject*) { return wrap(std::make_unique<RangeCoder>()); }

// (words) -> a stream
PyObject* new_reader(PyObject* args) {
  PyObject* object;
  parse(args, "O", &object);
  const Array<uint32_t> words(object);
  return wrap(std::make_unique<RangeCoder>(std::vector<uint32_t>(words.data, words.data + words.size)));
}

// (stream) -> its words, as bytes
PyObject* finish(PyObject* args) {
  PyObject* stream;
  parse(args, "O", &stream);
  const std::vector<uint32_t>& words = unwrap<RangeCoder>(stream).finish();
  return PyBytes_FromStringAndSize(reinterpret_cast<const char*>(words.data()), words.size() * sizeof(uint32_t));
}

// (stream, symbols, a row of edges for each) -> whether the stream is still valid. A reader overwrites the symbols.
PyObject* code_symbols(PyObject* args) {
  PyObject *stream, *symbols_object, *edges_object;
  parse(args, "OOO", &stream, &symbols_object, &edges_object);
  RangeCoder& coder = unwrap<RangeCoder>(stream);
  const Array<int32_t> symbols(symbols_object);
  const Array<uint32_t> edges(edges_object);
  for (Index i = 0; i < symbols.size; i++) {
    const Index row = edges.size / symbols.size;
    symbols.data[i] = coder.symbol(symbols.data[i], edges.data + i * row, int(row - 1));
  }
  return PyBool_FromLong(!coder.lost());
}

// (stream, numbers, their widths) -> likewise
PyObject* code_bits(PyObject* args) {
  PyObject *stream, *numbers_object, *widths_object;
  parse(args, "OOO", &stream, &numbers_object, &widths_object);
  RangeCoder& coder = unwrap<RangeCoder>(stream);
  const Array<int32_t> numbers(numbers_object), widths(widths_object);
  for (Index i = 0; i < numbers.size; i++) numbers.data[i] = coder.bits(numbers.data[i], widths.data[i]);
  return PyBool_FromLong(!coder.lost());
}

LevelContext parse_level(PyObject* tuple) {
  LevelContext level{};
  if (tuple == Py_None) return level;
  PyObject *low, *values, *companded, *flags, *energy;
  parse(tuple, "i(nn)(nn)OOOOO", &level.number, &level.rows, &level.columns, &level.inside_rows, &level.inside_columns,
        &low, &values, &companded, &flags, &energy);
  level.low = Array<int64_t>(low).data;
  level.values = Array<int32_t>(values).data;
  level.companded = Array<int16_t>(companded).data;
  level.flags = Array<int16_t>(flags).data;
  level.energy = Array<int16_t>(energy).data;
  return level;
}

// (instruction set, threads, stream, model, (level, parent, grandparent), colour, values to write, memory) -> likewise
PyObject* code_colour(PyObject* args) {
  const char* name;
  PyObject *stream, *model, *level, *parent, *grandparent, *source, *memory;
  ColourJob job{};
  parse(args, "siOO(OOO)iOO", &name, &job.threads, &stream, &model, &level, &parent, &grandparent, &job.colour,
        &source, &memory);
  const InstructionSet& set = instruction_set(name);
  RangeCoder& coder = unwrap<RangeCoder>(stream);
  job.model = &unwrap<ContextModel>(model);
  job.level = parse_level(level), job.parent = parse_level(parent), job.grandparent = parse_level(grandparent);
  job.source = coder.writing() ? Array<int32_t>(source).data : nullptr;
  job.inputs = Array<BlockInputs>(memory).data;
  {
    WithoutGil released;
    set.code_colour(job, coder);
  }
  return PyBool_FromLong(!coder.lost());
}

// (instruction set, threads, (weights, biases), shape, cells, image)
PyObject* finer_low(PyObject* args) {
  const char* name;
  PyObject *weights, *biases, *cells, *image;
  LowpassJob job{};
  parse(args, "si(OO)(nnn)OO", &name, &job.threads, &weights, &biases, &job.colours, &job.rows, &job.columns,
        &cells, &image);
  const InstructionSet& set = instruction_set(name);
  job.kernel = {aligned_copy<int16_t>(weights), aligned_copy<int32_t>(biases)};
  job.pairs = Array<int32_t>(cells).data, job.image = Array<int64_t>(image).data;
  {
    WithoutGil released;
    set.finer_low(job);
  }
  return Py_BuildValue("");
}

// (instruction set, threads, a list of each layer's weights and biases, shape, colours, error)
PyObject* estimate_error(PyObject* args) {
  const char* name;
  PyObject *layers, *colours, *error;
  CleanupJob job{};
  parse(args, "siO(nnn)OO", &name, &job.threads, &layers, &job.count, &job.height, &job.width, &colours, &error);
  const InstructionSet& set = instruction_set(name);
  Index next = 0;
  for (Convolution* layer : {&job.head, &job.down, job.blocks, job.blocks + 1, job.blocks + 2, job.blocks + 3, &job.up,
                             &job.merge, &job.tail}) {
    layer->weights = Array<float>(PyList_GetItem(layers, next++)).data;
    layer->biases = Array<float>(PyList_GetItem(layers, next++)).data;
  }
  job.colours = Array<float>(colours).data, job.error = Array<float>(error).data;
  {
    WithoutGil released;
    set.estimate_error(job);
  }
  return Py_BuildValue("");
}

template <PyObject* (*function)(PyObject*)>
PyObject* guarded(PyObject*, PyObject* args) {
  try {
    return function(args);
  } catch (const PythonError&) {
    return nullptr;
  } catch (const std::bad_alloc&) {
    return PyErr_NoMemory();
  }
}

#define METHOD(name) {#name, guarded<name>, METH_VARARGS, nullptr}
PyMethodDef methods[] = {METHOD(list_instruction_sets), METHOD(memory_size), METHOD(new_model), METHOD(new_writer),
                         METHOD(new_reader), METHOD(finish), METHOD(code_symbols), METHOD(code_bits),
                         METHOD(code_colour), METHOD(finer_low), METHOD(estimate_error), {}};

PyModuleDef_Slot slots[] = {
#ifdef Py_GIL_DISABLED
    {Py_mod_gil, Py_MOD_GIL_NOT_USED},
#endif
    {}};

PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_kernel", nullptr, 0, methods, slots, nullptr, nullptr, nullptr};

}  // namespace

PyMODINIT_FUNC PyInit__kernel() { return PyModuleDef_Init(&definition); }
