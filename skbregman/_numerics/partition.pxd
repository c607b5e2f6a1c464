cdef class Partition:
    cdef readonly Py_ssize_t size, count, widest
    cdef readonly object index, first, counts
    # Part b is ``members[starts[b] : starts[b + 1]]``.
    cdef Py_ssize_t[::1] members, starts
