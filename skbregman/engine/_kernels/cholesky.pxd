cdef class Cholesky:
    cdef readonly Py_ssize_t size
    cdef Py_ssize_t capacity
    cdef double* lower
    cdef Py_ssize_t[::1] members
    cdef Py_ssize_t[::1] position
    cdef Py_ssize_t[::1] gaps
    cdef double[::1] shift

    cdef int reserve(self, Py_ssize_t capacity) except -1 nogil
    cdef void clear(self) noexcept nogil
    cdef void remove(self, const unsigned char* leaving) noexcept nogil
    cdef bint append_one(self, const double* source, Py_ssize_t j, double shift) noexcept nogil
    cdef Py_ssize_t append(self, const double* gram, Py_ssize_t stride, Py_ssize_t* joining,
                           Py_ssize_t count, const double* shifts) except -1 nogil
    cdef void forward(self, double* values) noexcept nogil
    cdef void backward(self, double* values) noexcept nogil
