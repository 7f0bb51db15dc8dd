// The module `qdwt.transform._fused`. ../__init__.py is its only caller, and checks the tensors whose addresses it
// passes.
#include "_native/binding.h"
#include "prepare.h"
#include "workspace.h"

namespace qdwt {
namespace {

#ifdef QDWT_X86
const Variant* const VARIANTS[] = {&avx512, &avx2, &baseline};
#else
const Variant* const VARIANTS[] = {&baseline};
#endif

Shelf<Workspace> shelf;

const Variant* parse(PyObject* args, Job& job, int& is_double) {
  const char* name;
  PyObject* levels;
  if (!PyArg_ParseTuple(args, "spO&O&(nnn)nO!n", &name, &is_double, address, &job.image, address, &job.low, &job.batch,
                        &job.height, &job.width, &job.members, &PyTuple_Type, &levels, &job.threads))
    return nullptr;
  for (Index i = 0; i < PyTuple_Size(levels); i++) {
    Level level;
    int paired;
    if (!PyArg_ParseTuple(PyTuple_GetItem(levels, i), "O&O&nnp", address, &level.filters, address, &level.coefficients,
                          &level.bands, &level.filter_parts, &paired))
      return nullptr;
    level.paired = paired;
    job.levels.push_back(level);
  }
  return find_variant(VARIANTS, name);
}

template <Direction D>
PyObject* py_transform(PyObject*, PyObject* args) {
  Job job;
  int is_double;
  const Variant* variant = parse(args, job, is_double);
  const auto run = [&](Workspace& workspace) { variant->transforms[is_double][D](job, workspace); };
  if (!variant || !with_workspace(shelf, run)) return nullptr;
  return none();
}

// `allocate` is told how many parts the filters will have, and returns the address of room for them. The last room
// counts.
template <class T>
PyObject* prepare(PyObject* args) {
  Source<T> source;
  Index lanes;
  PyObject* allocate;
  if (!PyArg_ParseTuple(args, "O&(nnnn)nnO", address, &source.data, &source.count, &source.members, &source.rows,
                        &source.columns, &source.width, &lanes, &allocate))
    return nullptr;
  T* result = nullptr;
  const auto make_room = [&](int parts) {
    PyObject* room = PyObject_CallFunction(allocate, "i", parts);
    const bool allocated = room && address(room, &result);
    Py_XDECREF(room);
    return allocated;
  };
  std::vector<Shift> shifts;
  bool is_real = false;
  const auto guess = [&](Workspace&) { shifts = guess_shifts(source); };
  const auto as_real = [&](Workspace& w) {
    is_real = arrange_real(source, shifts, w.plan<T>(source.rows), lanes, result);
  };
  const auto as_complex = [&](Workspace& w) { arrange_complex(source, w.plan<T>(source.rows), lanes, result); };
  if (!with_workspace(shelf, guess)) return nullptr;
  if (!shifts.empty() && !(make_room(1) && with_workspace(shelf, as_real))) return nullptr;
  if (!is_real && !(make_room(2) && with_workspace(shelf, as_complex))) return nullptr;
  return none();
}

PyObject* py_prepare(PyObject*, PyObject* args) {
  int is_double;
  PyObject* rest;
  if (!PyArg_ParseTuple(args, "pO!", &is_double, &PyTuple_Type, &rest)) return nullptr;
  return is_double ? prepare<double>(rest) : prepare<float>(rest);
}

PyMethodDef methods[] = {
    {"analyse", py_transform<FORWARD>, METH_VARARGS, "Fill the coefficients from the images."},
    {"synthesise", py_transform<INVERSE>, METH_VARARGS, "Fill the images from the coefficients."},
    {"prepare", py_prepare, METH_VARARGS, "Copy a level's filters into the kernel's order."},
    EXTENSION_METHODS(VARIANTS, shelf),
    {}};
PyModuleDef definition = {
    PyModuleDef_HEAD_INIT, "_fused", "The CPU kernel.", -1, methods, nullptr, nullptr, nullptr, nullptr};

}  // namespace
}  // namespace qdwt

PyMODINIT_FUNC PyInit__fused() { return qdwt::create_module(qdwt::definition); }
