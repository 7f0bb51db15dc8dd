// The module `qdwt.transform._fused`. engines/cpu.py is its only caller, and checks the tensors whose addresses it
// passes.
#include <Python.h>

#include <atomic>
#include <cstring>
#include <new>

#include "prepare.h"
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
std::atomic<Index> last_bytes{0};

std::unique_ptr<Workspace> take_workspace() {
  for (auto& slot : shelf)
    if (Workspace* kept = slot.exchange(nullptr)) return std::unique_ptr<Workspace>(kept);
  return std::make_unique<Workspace>();
}

void keep(std::unique_ptr<Workspace> workspace) {
  last_bytes = workspace->bytes();
  if (workspace->bytes() > MAX_KEPT_BYTES) return;
  for (auto& slot : shelf) workspace.reset(slot.exchange(workspace.release()));
}

// Call work(workspace) without the interpreter's lock. If memory runs out, set Python's error and return false.
template <class Work>
bool with_workspace(const Work& work) {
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
  if (failed) PyErr_NoMemory();
  return !failed;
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
    if (!PyArg_ParseTuple(PyTuple_GetItem(levels, i), "O&O&nnp", address, &level.filters, address, &level.coefficients,
                          &level.bands, &level.filter_parts, &paired))
      return nullptr;
    level.paired = paired;
    job.levels.push_back(level);
  }
  for (const Variant* variant : VARIANTS)
    if (std::strcmp(name, variant->name) == 0) return variant;
  PyErr_Format(PyExc_ValueError, "the kernel has no variant %s", name);
  return nullptr;
}

template <Direction D>
PyObject* py_transform(PyObject*, PyObject* args) {
  Job job;
  int is_double;
  const Variant* variant = parse(args, job, is_double);
  if (!variant || !with_workspace([&](Workspace& workspace) { variant->transforms[is_double][D](job, workspace); }))
    return nullptr;
  Py_RETURN_NONE;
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
  if (!with_workspace(guess)) return nullptr;
  if (!shifts.empty() && !(make_room(1) && with_workspace(as_real))) return nullptr;
  if (!is_real && !(make_room(2) && with_workspace(as_complex))) return nullptr;
  Py_RETURN_NONE;
}

PyObject* py_prepare(PyObject*, PyObject* args) {
  int is_double;
  PyObject* rest;
  if (!PyArg_ParseTuple(args, "pO!", &is_double, &PyTuple_Type, &rest)) return nullptr;
  return is_double ? prepare<double>(rest) : prepare<float>(rest);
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

PyObject* py_last_scratch(PyObject*, PyObject*) { return PyLong_FromSsize_t(last_bytes); }

PyObject* py_variants(PyObject*, PyObject*) {
  PyObject* list = PyList_New(std::size(VARIANTS));
  for (Index i = 0; list && i < Index(std::size(VARIANTS)); i++) {
    if (PyObject* item = Py_BuildValue("sn", VARIANTS[i]->name, VARIANTS[i]->vector_bytes))
      PyList_SetItem(list, i, item);
    else Py_CLEAR(list);
  }
  return list;
}

PyMethodDef methods[] = {
    {"analyse", py_transform<FORWARD>, METH_VARARGS, "Fill the coefficients from the images."},
    {"synthesise", py_transform<INVERSE>, METH_VARARGS, "Fill the images from the coefficients."},
    {"prepare", py_prepare, METH_VARARGS, "Copy a level's filters into the kernel's order."},
    {"prefer_huge_pages", py_prefer_huge_pages, METH_VARARGS, "Advise the system about memory that is to be filled."},
    {"use_pool", py_use_pool, METH_VARARGS, "Take the addresses of torch_parallel_for and GOMP_parallel, or zeros."},
    {"release", py_release, METH_NOARGS, "Free the scratch memory, and return its size in bytes."},
    {"last_scratch", py_last_scratch, METH_NOARGS, "The bytes of scratch memory that the last call held."},
    {"variants", py_variants, METH_NOARGS, "The name and the vector's bytes of each variant, fastest first."},
    {}};
PyModuleDef definition = {
    PyModuleDef_HEAD_INIT, "_fused", "The CPU kernel.", -1, methods, nullptr, nullptr, nullptr, nullptr};

}  // namespace
}  // namespace qdwt

PyMODINIT_FUNC PyInit__fused() {
  PyObject* module = PyModule_Create(&qdwt::definition);
#ifdef Py_GIL_DISABLED
  if (module) PyUnstable_Module_SetGIL(module, Py_MOD_GIL_NOT_USED);
#endif
  return module;
}
