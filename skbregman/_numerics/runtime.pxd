from libc.string cimport memcpy, memset

cdef enum:
    MOST_FIELDS = 32


cdef class Owner:
    cdef void** fields[MOST_FIELDS]
    cdef int n_fields
    # The work that it has counted: in all, and up to the last look for Ctrl-C.
    cdef double spent, checked

    cdef int reserve(self, void* field, Py_ssize_t size) except -1 nogil
    cdef void release(self, void* field) noexcept nogil
    cdef int reals(self, double** field, Py_ssize_t count) except -1 nogil
    cdef int indices(self, Py_ssize_t** field, Py_ssize_t count) except -1 nogil
    cdef int spend(self, double work) except -1 nogil


cdef inline void copy(Py_ssize_t count, const double* source, double* target) noexcept nogil:
    memcpy(target, source, count * sizeof(double))


cdef inline void zero(Py_ssize_t count, double* target) noexcept nogil:
    memset(target, 0, count * sizeof(double))


cdef inline double larger(double a, double b) noexcept nogil:
    return a if a > b else b


cdef inline double smaller(double a, double b) noexcept nogil:
    return a if a < b else b


cdef const double* reals_of(array, Py_ssize_t count) except? NULL
cdef const Py_ssize_t* indices_of(array, Py_ssize_t count) except? NULL
cdef object new_reals(shape, double** data)
cdef object real_array(const double* values, Py_ssize_t count)
cdef object index_array(const Py_ssize_t* values, Py_ssize_t count)
