// What the extensions' Python bindings have in common. Include it first, in place of Python.h.
#pragma once

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include <cstring>
#include <new>

#include "memory.h"
#include "team.h"

// From Python 3.12 on, these return an immortal object without taking a reference, even under the stable ABI. Python
// 3.11 runs the same binary, has no immortal objects, and aborts once the count reaches zero. Use `none()` or
// `PyBool_FromLong`.
#undef Py_RETURN_NONE
#undef Py_RETURN_TRUE
#undef Py_RETURN_FALSE
#undef Py_RETURN_NOTIMPLEMENTED
#undef Py_RETURN_RICHCOMPARE

namespace qdwt {

// A new reference to None, taken by the running interpreter.
inline PyObject* none() { return Py_BuildValue(""); }

// For the format "O&": an integer as a pointer.
inline int address(PyObject* number, void* result) {
  void* pointer = PyLong_AsVoidPtr(number);
  std::memcpy(result, &pointer, sizeof pointer);
  return pointer || !PyErr_Occurred();
}

// Call work(workspace) without the interpreter's lock. If memory runs out, set Python's error and return false.
template <class Workspace, class Work>
bool with_workspace(Shelf<Workspace>& shelf, const Work& work) {
  bool failed = false;
  Py_BEGIN_ALLOW_THREADS;
  try {
    auto workspace = shelf.take();
    work(*workspace);
    shelf.keep(std::move(workspace));
  } catch (const std::bad_alloc&) {
    failed = true;
  }
  Py_END_ALLOW_THREADS;
  if (failed) PyErr_NoMemory();
  return !failed;
}

// The variants that are built for this processor, fastest first, of a kernel that has all three.
#ifdef QDWT_X86
#define EVERY_VARIANT &avx512, &avx2, &baseline
#else
#define EVERY_VARIANT &baseline
#endif

// The variant that Python names, or null with Python's error set.
template <class Variant, std::size_t COUNT>
const Variant* find_variant(const Variant* const (&variants)[COUNT], const char* name) {
  for (const Variant* variant : variants)
    if (std::strcmp(name, variant->name) == 0) return variant;
  PyErr_Format(PyExc_ValueError, "the extension has no variant %s", name);
  return nullptr;
}

// The methods that `Extension` in __init__.py calls.

inline PyObject* py_use_pool(PyObject*, PyObject* args) {
  if (!PyArg_ParseTuple(args, "O&O&", address, &pool.torch_parallel_for, address, &pool.gomp_parallel)) return nullptr;
  return none();
}

inline PyObject* py_prefer_huge_pages(PyObject*, PyObject* args) {
  void* data;
  Index bytes;
  if (!PyArg_ParseTuple(args, "O&n", address, &data, &bytes)) return nullptr;
  prefer_huge_pages(data, bytes);
  return none();
}

template <auto& SHELF>
PyObject* py_release(PyObject*, PyObject*) {
  return PyLong_FromSsize_t(SHELF.release());
}

template <auto& SHELF>
PyObject* py_last_scratch(PyObject*, PyObject*) {
  return PyLong_FromSsize_t(SHELF.last_bytes());
}

template <auto& VARIANTS>
PyObject* py_variants(PyObject*, PyObject*) {
  PyObject* list = PyList_New(std::size(VARIANTS));
  for (Index i = 0; list && i < Index(std::size(VARIANTS)); i++) {
    if (PyObject* item = Py_BuildValue("sn", VARIANTS[i]->name, VARIANTS[i]->vector_bytes))
      PyList_SetItem(list, i, item);
    else Py_CLEAR(list);
  }
  return list;
}

#define USE_POOL_METHOD \
  {"use_pool", qdwt::py_use_pool, METH_VARARGS, "Take the addresses of torch_parallel_for and GOMP_parallel, or zeros."}

#define EXTENSION_METHODS(variants, shelf)                                                                     \
  USE_POOL_METHOD,                                                                                             \
      {"prefer_huge_pages", py_prefer_huge_pages, METH_VARARGS, "Advise the system about memory to be filled."}, \
      {"release", py_release<shelf>, METH_NOARGS, "Free the scratch memory, and return its size in bytes."},   \
      {"last_scratch", py_last_scratch<shelf>, METH_NOARGS, "The bytes of scratch memory of the last call."},  \
      {"variants", py_variants<variants>, METH_NOARGS, "Each variant's name and vector bytes, fastest first."}

// A module that does not need the interpreter's lock.
inline PyObject* create_module(PyModuleDef& definition) {
  PyObject* module = PyModule_Create(&definition);
#ifdef Py_GIL_DISABLED
  if (module) PyUnstable_Module_SetGIL(module, Py_MOD_GIL_NOT_USED);
#endif
  return module;
}

}  // namespace qdwt
