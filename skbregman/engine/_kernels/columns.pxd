cimport cython

from skbregman.design._block cimport Block
from skbregman.engine._kernels.quadratic cimport Quadratic
from skbregman.losses._kernel cimport Hessian


# A coordinate's column. If it is sparse, `weighted` has its entries times the weights of their
# rows. If it is `packed`, `data` has only its four values.
cdef struct Column:
    const double* data
    const double* weighted
    const int* rows
    Py_ssize_t length, output
    bint packed
    double center, cost, stiffness


@cython.final
cdef class ColumnQuadratic(Quadratic):
    cdef Block block
    cdef Hessian hessian
    # Coordinate j is the column at `places[j]` of the block, for the output `outputs[j]`.
    cdef const Py_ssize_t* places
    cdef const Py_ssize_t* outputs
    # The residual of each coordinate where the Hessian was taken, or NULL if that is exact.
    cdef const double* residuals
    cdef Py_ssize_t n_rows, n_outputs, tail, springs
    cdef bint coupled, centered
    cdef Column* columns
    cdef double* weighted
    # The weights and their reciprocals; and the one weight, if there is only one.
    cdef double* weights
    cdef double* reciprocals
    cdef double uniform
    # The Hessian's rows, summed with the entries of each coordinate's column of A, and with ones.
    cdef double* overlap
    cdef double* total
    cdef double* initial
    # The places of the columns of an `estimate`.
    cdef Py_ssize_t* used

    cdef double packed_square(self, Py_ssize_t j) noexcept nogil
    cdef int sum_rows(self) except -1 nogil
    cdef int lay_out(self) except -1 nogil
    cdef double coupling(self, Py_ssize_t j, const double* state) noexcept nogil
