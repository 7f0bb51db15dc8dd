// The module `qdwt.transform._fused`. engines/cpu.py is its only caller, and checks the tensors whose addresses it passes.
#include <Python.h>

#include <atomic>
#include <cstring>
#include <new>

#include "filters.h"
#include "team.h"
#include "workspace.h"

namespace qdwt {
namespace {

#ifdef QDWT_X86
const Variant* const VARIANTS[] = {&avx512, &avx2, &baseline};
#else
const Variant* const VARIANTS[] = {&baseline};
#endif

// Workspaces that no call is using. They change hands without a lock, which a `fork` could leave locked for ever.
std::atomic<Workspace*> shelf[4];
constexpr Index MAX_KEPT_BYTES = 32 << 20;

std::unique_ptr<Workspace> take_workspace() {
  for (auto& slot : shelf)
    if (Workspace* kept = slot.exchange(nullptr)) return std::unique_ptr<Workspace>(kept);
  return std::make_unique<Workspace>();
}

void keep(std::unique_ptr<Workspace> workspace) {
  if (workspace->bytes() > MAX_KEPT_BYTES) return;
  for (auto& slot : shelf) workspace.reset(slot.exchange(workspace.release()));
}

// Call work(workspace) without the interpreter's lock.
template <class Work>
PyObject* with_workspace(const Work& work) {
  bool failed = false;
  Py_BEGIN_ALLOW_THREADS;
  try {
    auto workspace = take_workspace();
    work(*workspace);
    keep(std::move(workspace));
  } catch (const std::bad_alloc&) {
    failed = true;
  }
  Py_END_ALLOW_THREADS;
  if (failed) return PyErr_NoMemory();
  Py_RETURN_NONE;
}

// For the format "O&".
int address(PyObject* number, void* result) {
  void* pointer = PyLong_AsVoidPtr(number);
  std::memcpy(result, &pointer, sizeof pointer);
  return pointer || !PyErr_Occurred();
}

const Variant* parse(PyObject* args, Job& job, int& is_double) {
  const char* name;
  PyObject* levels;
  if (!PyArg_ParseTuple(args, "spO&O&(nnn)nO!n", &name, &is_double, address, &job.image, address, &job.low, &job.batch,
                        &job.height, &job.width, &job.members, &PyTuple_Type, &levels, &job.threads))
    return nullptr;
  for (Index i = 0; i < PyTuple_Size(levels); i++) {
    Level level;
    int paired;
    if (!PyArg_ParseTuple(PyTuple_GetItem(levels, i), "O&O&np", address, &level.filters, address, &level.coefficients,
                          &level.bands, &paired))
      return nullptr;
    level.paired = paired;
    job.levels.push_back(level);
  }
  for (const Variant* variant : VARIANTS)
    if (std::strcmp(name, variant->name) == 0) return variant;
  PyErr_Format(PyExc_ValueError, "the kernel has no variant %s", name);
  return nullptr;
}

PyObject* py_analyse(PyObject*, PyObject* args) {
  Job job;
  int is_double;
  const Variant* variant = parse(args, job, is_double);
  return variant ? with_workspace([&](Workspace& workspace) { variant->analyse[is_double](job, workspace); }) : nullptr;
}

PyObject* py_synthesise(PyObject*, PyObject* args) {
  Job job;
  int is_double;
  const Variant* variant = parse(args, job, is_double);
  return variant ? with_workspace([&](Workspace& workspace) { variant->synthesise[is_double](job, workspace); }) : nullptr;
}

PyObject* py_arrange(PyObject*, PyObject* args) {
  void *filters, *strips;
  Index count, rows, columns, lanes;
  int is_double;
  if (!PyArg_ParseTuple(args, "pO&O&(nnn)n", &is_double, address, &filters, address, &strips, &count, &rows, &columns, &lanes))
    return nullptr;
  return with_workspace([&](Workspace& workspace) {
    const auto as = [&](auto scalar) {
      using T = decltype(scalar);
      arrange(static_cast<const T*>(filters), static_cast<T*>(strips), count, workspace.plan<T>(rows), columns, lanes);
    };
    is_double ? as(double{}) : as(float{});
  });
}

PyObject* py_prefer_huge_pages(PyObject*, PyObject* args) {
  void* data;
  Index bytes;
  if (!PyArg_ParseTuple(args, "O&n", address, &data, &bytes)) return nullptr;
  prefer_huge_pages(data, bytes);
  Py_RETURN_NONE;
}

PyObject* py_use_pool(PyObject*, PyObject* args) {
  if (!PyArg_ParseTuple(args, "O&O&", address, &pool.torch_parallel_for, address, &pool.gomp_parallel)) return nullptr;
  Py_RETURN_NONE;
}

PyObject* py_release(PyObject*, PyObject*) {
  Index bytes = 0;
  for (auto& slot : shelf)
    if (const std::unique_ptr<Workspace> kept{slot.exchange(nullptr)}) bytes += kept->bytes();
  return PyLong_FromSsize_t(bytes);
}

PyObject* py_variants(PyObject*, PyObject*) {
  PyObject* list = PyList_New(std::size(VARIANTS));
  for (Index i = 0; list && i < Index(std::size(VARIANTS)); i++) {
    if (PyObject* item = Py_BuildValue("sn", VARIANTS[i]->name, VARIANTS[i]->vector_bytes)) PyList_SetItem(list, i, item);
    else Py_CLEAR(list);
  }
  return list;
}

PyMethodDef methods[] = {
    {"analyse", py_analyse, METH_VARARGS, "Fill the coefficients from the images."},
    {"synthesise", py_synthesise, METH_VARARGS, "Fill the images from the coefficients."},
    {"arrange", py_arrange, METH_VARARGS, "Copy a level's filters into the kernel's order."},
    {"prefer_huge_pages", py_prefer_huge_pages, METH_VARARGS, "Advise the system about memory that is to be filled."},
    {"use_pool", py_use_pool, METH_VARARGS, "Take the addresses of torch_parallel_for and GOMP_parallel, or zeros."},
    {"release", py_release, METH_NOARGS, "Free the scratch memory, and return its size in bytes."},
    {"variants", py_variants, METH_NOARGS, "The name and the vector's bytes of each variant, fastest first."},
    {}};
PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_fused", "The CPU kernel.", -1, methods, nullptr, nullptr, nullptr, nullptr};

}  // namespace
}  // namespace qdwt

PyMODINIT_FUNC PyInit__fused() {
  PyObject* module = PyModule_Create(&qdwt::definition);
#ifdef Py_GIL_DISABLED
  if (module) PyUnstable_Module_SetGIL(module, Py_MOD_GIL_NOT_USED);
#endif
  return module;
}
