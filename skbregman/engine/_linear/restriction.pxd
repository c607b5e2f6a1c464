from skbregman._numerics.runtime cimport Owner
from skbregman.design._block cimport Block
from skbregman.losses._kernel cimport Hessian


cdef class Restriction(Owner):
    cdef Block block
    cdef Py_ssize_t n_rows, n_outputs, n_columns, size
    # Coordinate `chosen[j]` is the column at `places[j]` of the block, for the output `outputs[j]`.
    cdef Py_ssize_t* chosen
    cdef Py_ssize_t* places
    cdef Py_ssize_t* outputs
    # The place in the block of each column of the design, or −1; and 0, 1, 2, … up to `size`.
    cdef Py_ssize_t* place_of
    cdef Py_ssize_t* identity
    # Room to work in. After `keep`, `lists` has the old places of the columns that were kept.
    cdef Py_ssize_t* lists
    cdef double* table
    cdef double* vectors

    cdef int add(self, const Py_ssize_t* coordinates, Py_ssize_t count) except -1 nogil
    cdef int keep(self, const Py_ssize_t* order, Py_ssize_t count) except -1 nogil
    cdef int predict(self, const double* values, Py_ssize_t count, double* out) except -1 nogil
    cdef int pull(self, const double* slopes, Py_ssize_t count, double* out) except -1 nogil
    cdef int multiply(self, Hessian rows, const double* values, Py_ssize_t count,
                      double* out) except -1 nogil
    cdef int bend(self, Hessian rows, const Py_ssize_t* index, Py_ssize_t start, Py_ssize_t count,
                  double* out, Py_ssize_t stride) except -1 nogil
