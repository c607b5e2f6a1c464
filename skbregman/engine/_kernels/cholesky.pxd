from skbregman._numerics.runtime cimport Owner


cdef class Cholesky(Owner):
    cdef Py_ssize_t size, capacity, covered
    cdef double* lower
    cdef Py_ssize_t* members
    cdef Py_ssize_t* position
    cdef Py_ssize_t* gaps
    cdef double* shift
    # A flag for each coordinate, which `remove` reads.
    cdef unsigned char* leaving

    cdef int cover(self, Py_ssize_t count) except -1 nogil
    cdef void renumber(self, const Py_ssize_t* order, Py_ssize_t count) noexcept nogil
    cdef int enlarge(self, Py_ssize_t capacity) except -1 nogil
    cdef void clear(self) noexcept nogil
    cdef void remove(self) noexcept nogil
    cdef bint append_one(self, const double* source, Py_ssize_t j, double shift) noexcept nogil
    cdef Py_ssize_t append(self, const double* gram, Py_ssize_t stride, Py_ssize_t* joining,
                           Py_ssize_t count, const double* shifts) except -1 nogil
    cdef int eliminate(self, Py_ssize_t start, Py_ssize_t middle, Py_ssize_t end) except -1 nogil
    cdef int factorise(self, Py_ssize_t start, Py_ssize_t end, const double* gram,
                       Py_ssize_t stride) except -1 nogil
    cdef void forward(self, double* values) noexcept nogil
    cdef void backward(self, double* values) noexcept nogil
