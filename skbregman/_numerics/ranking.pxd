cdef Py_ssize_t rank(double* scores, Py_ssize_t size, Py_ssize_t count,
                     Py_ssize_t* out) noexcept nogil
