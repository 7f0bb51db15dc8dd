// The module `qdwt.transform._compact`. ../cpu.py is its only caller, and checks the tensors whose addresses it passes.
#include "_native/binding.h"
#include "schedule.h"

namespace qdwt {
namespace {

#ifdef QDWT_X86
const Variant* const VARIANTS[] = {&avx512, &avx2, &baseline};
#else
const Variant* const VARIANTS[] = {&baseline};
#endif

Shelf<Scratch> shelf;

// For the format "O&": the address and the strides of images.
int images(PyObject* tuple, void* result) {
  Array& array = *static_cast<Array*>(result);
  return PyArg_ParseTuple(tuple, "O&(nnnn)", address, &array.data, &array.batch, &array.channel, &array.row,
                          &array.column);
}

bool parse_level(PyObject* tuple, Level& level) {
  Array& bands = level.bands;
  Axis &rows = level.rows, &columns = level.columns;
  int paired, edges, adds_mirrored;
  if (!PyArg_ParseTuple(tuple, "O&O&(nnnnn)(np(nnn)(nnn)nip)", address, &level.filters, address, &bands.data,
                        &bands.batch, &bands.channel, &bands.band, &bands.row, &bands.column, &level.count, &paired,
                        &rows.length, &rows.before, &rows.outputs, &columns.length, &columns.before, &columns.outputs,
                        &level.taps, &edges, &adds_mirrored))
    return false;
  bands.paired = paired, level.edges = Edges(edges), level.adds_mirrored = adds_mirrored;
  for (Index* stride : {&bands.batch, &bands.channel, &bands.band, &bands.row, &bands.column}) *stride *= 1 + paired;
  return true;
}

template <Task TASK>
PyObject* py_run(PyObject*, PyObject* args) {
  Job job{};
  job.task = TASK;
  const char* name;
  int is_double;
  PyObject* levels;
  if (!PyArg_ParseTuple(args, "spnnO&O&O!nO&", &name, &is_double, &job.batch, &job.channels, images, &job.image, images,
                        &job.low, &PyTuple_Type, &levels, &job.threads, address, &job.weight_gradient))
    return nullptr;
  job.levels.resize(PyTuple_Size(levels));
  for (Index i = 0; i < PyTuple_Size(levels); i++)
    if (!parse_level(PyTuple_GetItem(levels, i), job.levels[i])) return nullptr;
  const Variant* variant = find_variant(VARIANTS, name);
  const auto run = [&](Scratch& scratch) {
    if (is_double) Schedule<double>(job, *variant).run(scratch);
    else Schedule<float>(job, *variant).run(scratch);
  };
  if (!variant || !with_workspace(shelf, run)) return nullptr;
  return none();
}

PyMethodDef methods[] = {
    {"analyse", py_run<ANALYSIS>, METH_VARARGS, "Fill the coefficients from the images."},
    {"synthesise", py_run<SYNTHESIS>, METH_VARARGS, "Fill the images from the coefficients."},
    {"correlate", py_run<WEIGHT_GRADIENT>, METH_VARARGS, "Fill the gradient of one level's dense weights."},
    EXTENSION_METHODS(VARIANTS, shelf),
    {}};
PyModuleDef definition = {
    PyModuleDef_HEAD_INIT, "_compact", "The CPU kernel for compact wavelets.", -1, methods, nullptr, nullptr, nullptr,
    nullptr};

}  // namespace
}  // namespace qdwt

PyMODINIT_FUNC PyInit__compact() { return qdwt::create_module(qdwt::definition); }
