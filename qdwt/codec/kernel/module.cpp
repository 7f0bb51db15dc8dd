// The codec's inner loops: the context model with its range coder, and the clean-up. They are optional, and give what
// entropy.py and cleanup.py give. native.py is the only caller, and passes arrays of the right types and shapes.

#include "_native/binding.h"
#include "jobs.h"

namespace qdwt {
namespace {

const Variant* const VARIANTS[] = {
#ifdef QDWT_X86
    &avx2,
#endif
    &baseline};

Shelf<Scratch> shelf;

struct PythonError {};  // one is set already

// Call work(variant, scratch) without the interpreter's lock.
template <class Work>
void with_variant(const char* name, const Work& work) {
  const Variant* variant = find_variant(VARIANTS, name);
  if (!variant || !with_workspace(shelf, [&](Scratch& scratch) { work(*variant, scratch); })) throw PythonError();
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
  return {array.data, array.size};
}

// (a list of each layer's weights and biases, powers, tails) -> a model
PyObject* new_model(PyObject* args) {
  PyObject *layers, *powers, *tails;
  parse(args, "OOO", &layers, &powers, &tails);
  auto model = std::make_unique<ContextModel>();
  Index next = 0;
  model->fill(Array<double>(powers).data, Array<double>(tails).data, [&] {
    return DenseLayer{aligned_copy<int16_t>(PyList_GetItem(layers, next++)),
                      aligned_copy<int32_t>(PyList_GetItem(layers, next++))};
  });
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

// (variant, threads, stream, model, (level, parent, grandparent), colour, values to write) -> likewise
PyObject* code_colour(PyObject* args) {
  const char* name;
  PyObject *stream, *model, *level, *parent, *grandparent, *source;
  ColourJob job{};
  parse(args, "siOO(OOO)iO", &name, &job.threads, &stream, &model, &level, &parent, &grandparent, &job.colour,
        &source);
  RangeCoder& coder = unwrap<RangeCoder>(stream);
  job.model = &unwrap<ContextModel>(model);
  job.level = parse_level(level), job.parent = parse_level(parent), job.grandparent = parse_level(grandparent);
  job.source = coder.writing() ? Array<int32_t>(source).data : nullptr;
  with_variant(name, [&](const Variant& variant, Scratch& scratch) { variant.code_colour(job, coder, scratch); });
  return PyBool_FromLong(!coder.lost());
}

// (variant, threads, (weights, biases), shape, low, values, image) -> whether they fit 16 bits
PyObject* finer_low(PyObject* args) {
  const char* name;
  PyObject *weights, *biases, *low, *values, *image;
  LowpassJob job{};
  parse(args, "si(OO)(nnn)OOO", &name, &job.threads, &weights, &biases, &job.colours, &job.rows, &job.columns,
        &low, &values, &image);
  job.kernel = {aligned_copy<int16_t>(weights), aligned_copy<int32_t>(biases)};
  job.low = Array<int64_t>(low).data, job.values = Array<int32_t>(values).data, job.image = Array<int64_t>(image).data;
  bool fits = false;
  with_variant(name, [&](const Variant& variant, Scratch& scratch) { fits = variant.finer_low(job, scratch); });
  return PyBool_FromLong(fits);
}

// (variant, threads, a list of each layer's weights and biases, shape, the colours' address and steps, error)
PyObject* estimate_error(PyObject* args) {
  const char* name;
  PyObject *layers, *error;
  CleanupJob job{};
  parse(args, "siO(nnn)O&(nn)O", &name, &job.threads, &layers, &job.count, &job.height, &job.width, address,
        &job.colours, &job.colour_step, &job.row_step, &error);
  Index next = 0;
  job.fill([&] { return Array<float>(PyList_GetItem(layers, next++)).data; });
  job.error = Array<float>(error).data;
  with_variant(name, [&](const Variant& variant, Scratch& scratch) { variant.estimate_error(job, scratch); });
  return none();
}

// (variant, threads, shape, colours, matrix, origin, limits, the bytes of a sample, pixels)
PyObject* to_pixels(PyObject* args) {
  const char* name;
  PyObject *colours, *matrix, *origin, *pixels;
  PixelJob job{};
  parse(args, "si(nnn)OOO(ff)nO", &name, &job.threads, &job.channels, &job.height, &job.width, &colours, &matrix,
        &origin, &job.least, &job.most, &job.sample_bytes, &pixels);
  job.colours = Array<float>(colours).data, job.pixels = Array<char>(pixels).data;
  std::copy_n(Array<float>(matrix).data, job.channels * job.channels, job.matrix);
  std::copy_n(Array<float>(origin).data, job.channels, job.origin);
  with_variant(name, [&](const Variant& variant, Scratch&) { variant.to_pixels(job); });
  return none();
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
PyMethodDef methods[] = {
    METHOD(new_model), METHOD(new_writer), METHOD(new_reader), METHOD(finish), METHOD(code_symbols), METHOD(code_bits),
    METHOD(code_colour), METHOD(finer_low), METHOD(estimate_error), METHOD(to_pixels),
    EXTENSION_METHODS(VARIANTS, shelf), {}};
PyModuleDef definition = {
    PyModuleDef_HEAD_INIT, "_kernel", "The codec's inner loops.", -1, methods, nullptr, nullptr, nullptr, nullptr};

}  // namespace
}  // namespace qdwt

PyMODINIT_FUNC PyInit__kernel() { return qdwt::create_module(qdwt::definition); }
