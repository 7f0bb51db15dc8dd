// The module `qdwt.transform._compact`. ../__init__.py is its only caller, and checks the tensors whose addresses it
// passes.
#include "_native/binding.h"
#include "schedule.h"

namespace qdwt {
namespace {

const Variant* const VARIANTS[] = {EVERY_VARIANT};

Shelf<Scratch> shelf;

// A tensor's strides. Bands have one more than images, and volumes one more than planes.
bool parse_strides(PyObject* tuple, Array& array, bool has_bands, bool has_slices) {
  Index *strides[6] = {&array.batch, &array.channel}, count = 2;
  if (has_bands) strides[count++] = &array.band;
  if (has_slices) strides[count++] = &array.slice;
  strides[count++] = &array.row, strides[count++] = &array.column;
  for (Index i = 0; i < count; i++) {
    PyObject* stride = PyTuple_GetItem(tuple, i);
    if (!stride) return false;
    *strides[i] = PyLong_AsSsize_t(stride) * (1 + array.paired);
  }
  return !PyErr_Occurred();
}

bool parse_level(PyObject* tuple, const Job& job, Level& level) {
  Axis &rows = level.rows, &columns = level.columns;
  PyObject* strides;
  int paired, edges, adds_mirrored;
  if (!PyArg_ParseTuple(tuple, "O&O&O(npn(nnn)(nnn)nipnd)", address, &level.filters, address, &level.bands.data,
                        &strides, &level.count, &paired, &level.slices, &rows.length, &rows.before, &rows.outputs,
                        &columns.length, &columns.before, &columns.outputs, &level.taps, &edges, &adds_mirrored,
                        &level.spread, &level.gain))
    return false;
  level.bands.paired = paired, level.bands.format = paired ? WORKING : job.low.format;
  level.edges = Edges(edges), level.adds_mirrored = adds_mirrored;
  return parse_strides(strides, level.bands, true, job.has_volumes);
}

PyObject* py_transform(PyObject*, PyObject* args) {
  Job job{};
  const char* name;
  int task, is_double, has_volumes, image_format, low_format;
  PyObject *image, *low, *levels;
  if (!PyArg_ParseTuple(args, "is(ppnn)(O&iO)(O&iO)O!nO&", &task, &name, &is_double, &has_volumes, &job.batch,
                        &job.channels, address, &job.image.data, &image_format, &image, address, &job.low.data,
                        &low_format, &low, &PyTuple_Type, &levels, &job.threads, address, &job.weight_gradient))
    return nullptr;
  job.task = Task(task), job.has_volumes = has_volumes;
  job.image.format = Format(image_format), job.low.format = Format(low_format);
  if (!parse_strides(image, job.image, false, has_volumes) || !parse_strides(low, job.low, false, has_volumes))
    return nullptr;
  job.levels.resize(PyTuple_Size(levels));
  for (Index i = 0; i < PyTuple_Size(levels); i++)
    if (!parse_level(PyTuple_GetItem(levels, i), job, job.levels[i])) return nullptr;
  const Variant* variant = find_variant(VARIANTS, name);
  const auto run = [&](Scratch& scratch) {
    if (is_double) run_job<double>(job, *variant, scratch);
    else run_job<float>(job, *variant, scratch);
  };
  if (!variant || !with_workspace(shelf, run)) return nullptr;
  return none();
}

PyMethodDef methods[] = {
    {"transform", py_transform, METH_VARARGS, "Fill the coefficients, the images, or the gradient of dense weights."},
    EXTENSION_METHODS(VARIANTS, shelf),
    {}};
PyModuleDef definition = {
    PyModuleDef_HEAD_INIT, "_compact", "The CPU kernel for compact wavelets.", -1, methods, nullptr, nullptr, nullptr,
    nullptr};

}  // namespace
}  // namespace qdwt

PyMODINIT_FUNC PyInit__compact() { return qdwt::create_module(qdwt::definition); }
