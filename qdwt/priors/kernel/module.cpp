// The module `qdwt.priors._penalty`. ../cpu.py is its only caller, and checks the tensors whose addresses it passes.
#include "_native/binding.h"
#include "job.h"

namespace qdwt {
namespace {

const Variant* const VARIANTS[] = {EVERY_VARIANT};

Shelf<Scratch> shelf;

PyObject* py_gradient(PyObject*, PyObject* args) {
  const char* name;
  const void* addresses;
  Job job;
  if (!PyArg_ParseTuple(args, "sO&O&(nnnn)O&n", &name, address, &job.images, address, &job.result, &job.parts,
                        &job.batch, &job.height, &job.width, address, &addresses, &job.threads))
    return nullptr;
  std::memcpy(job.levels, addresses, sizeof job.levels);
  const Variant* variant = find_variant(VARIANTS, name);
  if (!variant || !with_workspace(shelf, [&](Scratch& scratch) { variant->find_gradient(job, scratch); }))
    return nullptr;
  return none();
}

PyMethodDef methods[] = {{"gradient", py_gradient, METH_VARARGS, "Fill the result with the penalty's gradient."},
                         EXTENSION_METHODS(VARIANTS, shelf),
                         {}};
PyModuleDef definition = {
    PyModuleDef_HEAD_INIT, "_penalty", "The learned prior.", -1, methods, nullptr, nullptr, nullptr, nullptr};

}  // namespace
}  // namespace qdwt

PyMODINIT_FUNC PyInit__penalty() { return qdwt::create_module(qdwt::definition); }
