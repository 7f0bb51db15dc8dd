// The module `qdwt.denoising._winograd`. ../convolution.py is its only caller, and checks the tensors whose addresses
// it passes.
#include "_native/binding.h"
#include "job.h"

namespace qdwt {
namespace {

const Convolver* const VARIANTS[] = {EVERY_VARIANT};

Shelf<Scratch> shelf;

PyObject* py_convolve(PyObject*, PyObject* args) {
  const char* name;
  Convolution job;
  if (!PyArg_ParseTuple(args, "sO&O&O&O&(nnnn)npn", &name, address, &job.x, address, &job.weight, address, &job.addend,
                        address, &job.result, &job.batch, &job.inputs, &job.height, &job.width, &job.outputs,
                        &job.activate, &job.threads))
    return nullptr;
  const Convolver* variant = find_variant(VARIANTS, name);
  if (!variant || !with_workspace(shelf, [&](Scratch& scratch) { variant->convolve(job, scratch); })) return nullptr;
  return none();
}

PyMethodDef methods[] = {
    {"convolve", py_convolve, METH_VARARGS, "Fill the result with a 3×3 convolution of channels-last images."},
    EXTENSION_METHODS(VARIANTS, shelf),
    {}};
PyModuleDef definition = {
    PyModuleDef_HEAD_INIT, "_winograd", "3x3 convolutions.", -1, methods, nullptr, nullptr, nullptr, nullptr};

}  // namespace
}  // namespace qdwt

PyMODINIT_FUNC PyInit__winograd() { return qdwt::create_module(qdwt::definition); }
