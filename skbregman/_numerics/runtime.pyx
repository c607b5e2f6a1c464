"""What compiled code needs without the GIL: memory, arrays, and a way to be stopped."""

from contextvars import ContextVar

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBuffer_Release, PyObject_GetBuffer
from cpython.exc cimport PyErr_CheckSignals

import numpy as np

from skbregman._numerics.costs cimport WORK_BETWEEN_INTERRUPTS


cdef extern from "Python.h" nogil:
    void* PyMem_RawRealloc(void* start, size_t size)
    void PyMem_RawFree(void* start)

cdef extern from * nogil:
    """
    #ifdef __linux__
    #include <sys/mman.h>
    #endif
    /* As numpy does. Touching a large buffer for the first time then takes a third as long. */
    static void ask_for_huge_pages(char *start, size_t size) {
    #ifdef MADV_HUGEPAGE
        size_t before = (size_t) start % 4096;
        if (size >= 1 << 22) madvise(start - before, size + before, MADV_HUGEPAGE);
    #endif
    }
    """
    void ask_for_huge_pages(char* start, size_t size)

cdef enum:
    # A buffer's size is kept in so many bytes before its start.
    HEADER = 16
    # Below so many bytes, a buffer is better kept for its next use.
    LARGE_BUFFER = 32_000_000

# Signals reach only the main thread. Work in another stops once the event in this variable is set.
cancellation = ContextVar("cancellation", default=None)


def stop_if_cancelled():
    """Python code that may run for long in such a thread calls this now and then."""
    event = cancellation.get()
    if event is not None and event.is_set():
        raise KeyboardInterrupt


cdef int check_interrupt() except -1 with gil:
    PyErr_CheckSignals()
    stop_if_cancelled()
    return 0


cdef int refuse_memory(Py_ssize_t size) except -1 with gil:
    raise MemoryError(f"The solver could not get {size / 2.0**30:,.1f} GiB of memory.")


cdef class Owner:
    """An object whose pointer fields are buffers that can grow, and are freed with it."""

    def __dealloc__(self):
        cdef int k
        for k in range(self.n_fields):
            PyMem_RawFree(<char*> self.fields[k][0] - HEADER)

    cdef int reserve(self, void* field, Py_ssize_t size) except -1 nogil:
        """Let the pointer at `field` hold so many bytes. Its contents are kept."""
        cdef char* data = (<char**> field)[0]
        if data != NULL and (<Py_ssize_t*> (data - HEADER))[0] >= size:
            return 0
        cdef char* start = NULL
        if data != NULL or self.n_fields < MOST_FIELDS:
            start = <char*> PyMem_RawRealloc(NULL if data == NULL else data - HEADER, size + HEADER)
        if start == NULL:
            return refuse_memory(size)
        if data == NULL:
            self.fields[self.n_fields] = <void**> field
            self.n_fields += 1
        ask_for_huge_pages(start, size + HEADER)
        (<Py_ssize_t*> start)[0] = size
        (<char**> field)[0] = start + HEADER
        return 0

    cdef void release(self, void* field) noexcept nogil:
        """Give back the memory of a large buffer, whose contents are no longer needed."""
        cdef char* data = (<char**> field)[0]
        if data == NULL or (<Py_ssize_t*> (data - HEADER))[0] < LARGE_BUFFER:
            return
        cdef char* start = <char*> PyMem_RawRealloc(data - HEADER, HEADER)
        if start != NULL:
            (<Py_ssize_t*> start)[0] = 0
            (<char**> field)[0] = start + HEADER

    cdef int reals(self, double** field, Py_ssize_t count) except -1 nogil:
        return self.reserve(field, count * sizeof(double))

    cdef int indices(self, Py_ssize_t** field, Py_ssize_t count) except -1 nogil:
        return self.reserve(field, count * sizeof(Py_ssize_t))

    cdef int spend(self, double work) except -1 nogil:
        """Count some multiply-adds, and now and then look for Ctrl-C."""
        self.spent += work
        if self.spent > self.checked + WORK_BETWEEN_INTERRUPTS:
            self.checked = self.spent
            check_interrupt()
        return 0


cdef void* data_of(array, Py_ssize_t count, Py_ssize_t itemsize, bytes codes) except? NULL:
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT)
    cdef void* data = view.buf
    cdef bint fits = (view.itemsize == itemsize and view.len == count * itemsize
                      and view.format[view.format[0] == b"="] in codes)
    PyBuffer_Release(&view)
    if not fits:
        raise ValueError(f"Expected {count} entries of type {codes[:1]}; got {array!r}.")
    return data


cdef const double* reals_of(array, Py_ssize_t count) except? NULL:
    """The data of a contiguous array of so many floats, or NULL for None. The caller holds it."""
    return NULL if array is None else <double*> data_of(array, count, sizeof(double), b"d")


cdef const Py_ssize_t* indices_of(array, Py_ssize_t count) except? NULL:
    """As `reals_of`, for indices."""
    if array is None:
        return NULL
    return <Py_ssize_t*> data_of(array, count, sizeof(Py_ssize_t), b"lqin")


cdef object new_reals(shape, double** data):
    """An empty array, whose data is put in `data`."""
    array = np.empty(shape)
    data[0] = <double*> reals_of(array, array.size)
    return array


cdef object real_array(const double* values, Py_ssize_t count):
    cdef double* data
    array = new_reals(count, &data)
    copy(count, values, data)
    return array


cdef object index_array(const Py_ssize_t* values, Py_ssize_t count):
    array = np.empty(count, dtype=np.intp)
    memcpy(<void*> indices_of(array, count), values, count * sizeof(Py_ssize_t))
    return array
