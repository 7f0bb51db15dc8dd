// The module `qdwt.transform._fused`. ../__init__.py is its only caller, and checks the tensors whose addresses it
// passes.
#include "_native/binding.h"
#include "designs/recipe.h"
#include "prepare.h"
#include "workspace.h"

namespace qdwt {
namespace {

const Variant* const VARIANTS[] = {EVERY_VARIANT};

Shelf<Workspace> shelf;

const Variant* parse(PyObject* args, Job& job, int& is_double) {
  const char* name;
  PyObject* levels;
  int is_mirrored;
  if (!PyArg_ParseTuple(args, "spO&O&(nnn)(nn)pnO!n", &name, &is_double, address, &job.image, address, &job.low,
                        &job.batch, &job.image_height, &job.image_width, &job.height, &job.width, &is_mirrored,
                        &job.members, &PyTuple_Type, &levels, &job.threads))
    return nullptr;
  job.is_mirrored = is_mirrored;
  for (Index i = 0; i < PyTuple_Size(levels); i++) {
    Level level;
    Index count;
    int paired;
    if (!PyArg_ParseTuple(PyTuple_GetItem(levels, i), "O&O&(nn)p", address, &level.filters, address,
                          &level.coefficients, &level.filter_parts, &count, &paired))
      return nullptr;
    level.bands = count - 1, level.paired = paired;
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

PyObject* py_tabulate(PyObject*, PyObject* args) {
  Recipe recipe;
  const char* name;
  int is_double, design;
  PyObject* shifts;
  const std::complex<double>* origin;
  if (!PyArg_ParseTuple(args, "spiO&O!O&(nn)nnnO&n", &name, &is_double, &design, address, &recipe.numbers,
                        &PyTuple_Type, &shifts, address, &origin, &recipe.height, &recipe.width, &recipe.members,
                        &recipe.count, &recipe.panel, address, &recipe.result, &recipe.threads))
    return nullptr;
  recipe.design = Recipe::Design(design);
  if (origin) recipe.origin.assign(origin, origin + recipe.count * recipe.members);
  for (Index i = 0; i < PyTuple_Size(shifts); i++) {
    Shift shift{};
    int imaginary;
    if (!PyArg_ParseTuple(PyTuple_GetItem(shifts, i), "nnp", &shift.down, &shift.right, &imaginary)) return nullptr;
    shift.imaginary = imaginary;
    recipe.shifts.push_back(shift);
  }
  const Variant* variant = find_variant(VARIANTS, name);
  bool is_regular = false;
  const auto run = [&](Workspace& workspace) { is_regular = variant->tabulate[is_double](recipe, workspace); };
  if (!variant || !with_workspace(shelf, run)) return nullptr;
  return PyBool_FromLong(is_regular);
}

PyObject* py_shrink(PyObject*, PyObject* args) {
  Shrinkage job;
  const char* name;
  int is_double, is_joint;
  if (!PyArg_ParseTuple(args, "sp(O&O&O&O&O&)nndpn", &name, &is_double, address, &job.values, address, &job.gradient,
                        address, &job.result, address, &job.thresholds, address, &job.threshold_gradients, &job.planes,
                        &job.length, &job.power, &is_joint, &job.threads))
    return nullptr;
  job.is_joint = is_joint;
  const Variant* variant = find_variant(VARIANTS, name);
  if (!variant || !with_workspace(shelf, [&](Workspace&) { variant->shrink[is_double](job); })) return nullptr;
  return none();
}

PyMethodDef methods[] = {
    {"analyse", py_transform<FORWARD>, METH_VARARGS, "Fill the coefficients from the images."},
    {"synthesise", py_transform<INVERSE>, METH_VARARGS, "Fill the images from the coefficients."},
    {"prepare", py_prepare, METH_VARARGS, "Copy a level's filters into the kernel's order."},
    {"tabulate", py_tabulate, METH_VARARGS, "Work out a level's filters from a recipe."},
    {"shrink", py_shrink, METH_VARARGS, "Threshold complex numbers, or take the gradient of that."},
    EXTENSION_METHODS(VARIANTS, shelf),
    {}};
PyModuleDef definition = {
    PyModuleDef_HEAD_INIT, "_fused", "The CPU kernel.", -1, methods, nullptr, nullptr, nullptr, nullptr};

}  // namespace
}  // namespace qdwt

PyMODINIT_FUNC PyInit__fused() { return qdwt::create_module(qdwt::definition); }
