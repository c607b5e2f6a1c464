from skbregman.design._block cimport Block, Columns


cdef class StoredColumns(Columns):
    cdef Py_ssize_t n_stored, n_features, n_offset
    cdef const Py_ssize_t* rows
    cdef const Py_ssize_t* offset_columns
    cdef const double* center
    cdef const double* factor
    cdef const double* curvature
    cdef list arrays

    cdef bint is_offset(self, Py_ssize_t j, double limit) noexcept nogil
    cdef const double* spread(self, const double* values, Py_ssize_t count,
                              Block spare) except? NULL nogil
    cdef int finish(self, const double* values, Py_ssize_t count, double* out,
                    Block spare) except -1 nogil
    cdef int by_panels(self, const Py_ssize_t* columns, Py_ssize_t size, const double* values,
                       Py_ssize_t count, double* out, Block spare) except -1 nogil


cdef inline void* address(array):
    return <void*> <size_t> array.__array_interface__["data"][0]
