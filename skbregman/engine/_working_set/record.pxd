from skbregman._numerics.runtime cimport Owner


# The fields of `Fits` that have one number for each alpha, in their order.
cdef struct Summary:
    double alpha, loss, objective, residual, converged, convex, variance


cdef class Record(Owner):
    cdef readonly Py_ssize_t count
    cdef readonly bint assesses, saturated
    cdef Py_ssize_t n_outputs, n_columns, n_features
    cdef double most, overfitted, least_loss
    cdef Summary* summaries
    # Fit k has the entries from `starts[k]` to `starts[k + 1]` of these.
    cdef Py_ssize_t* starts
    cdef Py_ssize_t* coordinates
    cdef double* values
    cdef Py_ssize_t* counts

    cdef int append(self, Summary summary, const Py_ssize_t* coordinates, const double* x,
                    Py_ssize_t size) except -1 nogil
    cdef void forget(self, Py_ssize_t count) noexcept nogil
    cdef void expand(self, Py_ssize_t k, double* x) noexcept nogil
