from skbregman.design._block cimport Block
from skbregman.design._stored cimport StoredColumns


cdef class ComputedColumns(StoredColumns):
    cdef int write(self, const Py_ssize_t* columns, Py_ssize_t count, Py_ssize_t start,
                   Py_ssize_t height, double* out, Block spare) except -1 nogil


cdef class PanelBlock(Block):
    cdef Block panel

    cdef int write(self, const Py_ssize_t* places, Py_ssize_t count, Py_ssize_t start,
                   Py_ssize_t height, double* out) except -1 nogil
    cdef Py_ssize_t load(self, const Py_ssize_t* places, Py_ssize_t count,
                         Py_ssize_t start) except -1 nogil
