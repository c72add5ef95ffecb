// Gives the bindings, which all instruction sets share, the name of one set's module.
#include <Python.h>

PyObject* PyInit_core(void);

PyMODINIT_FUNC AODL_ENTRY(void) { return PyInit_core(); }
