from skbregman._numerics.runtime cimport Owner

cdef enum:
    # In place of a damping, this asks for the Hessian as it is, even if it is indefinite.
    EXACT = -1


cdef class Hessian(Owner):
    cdef readonly Py_ssize_t n_rows, n_outputs
    cdef readonly bint couples_outputs, couples_rows
    # The diagonal and the factors, each with a run of rows for each output.
    cdef double* weights
    cdef double* factors
    cdef double* shared

    cdef void multiply(self, const double* change, double* out) noexcept nogil


cdef class LossKernel(Owner):
    cdef readonly Py_ssize_t n_rows, n_outputs
    cdef const double* weights
    cdef object row_weights

    cdef double evaluate(self, const double* eta, double* slope) except? -1 nogil
    cdef Hessian new_hessian(self)
    cdef int bend(self, const double* eta, double damping, Hessian out) except -1 nogil
