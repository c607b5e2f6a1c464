from libc.stdint cimport uint8_t
from libc.string cimport memcmp

from skbregman._numerics.runtime cimport Owner
from skbregman._numerics.simd cimport simd_axpy, simd_axpy3, simd_dot, simd_dot3


cdef extern from "two_bits.h" nogil:
    double packed_dot(Py_ssize_t n, const double* values, const uint8_t* bits, const double* y)
    double packed_dot3(Py_ssize_t n, const double* values, const uint8_t* bits, const double* w,
                       const double* y)
    void packed_axpy(Py_ssize_t n, double a, const double* values, const uint8_t* bits, double* y)
    void packed_axpy3(Py_ssize_t n, double a, const double* values, const uint8_t* bits,
                      const double* w, double* y)
    void packed_read(Py_ssize_t start, Py_ssize_t n, const double* values, const uint8_t* bits,
                     double* out)
    void packed_take(Py_ssize_t n, const Py_ssize_t* rows, const uint8_t* bits, uint8_t* out)


# Column j is ``data[starts[j] : starts[j + 1]]`` less `center[j]`. Sparse entries have their rows
# beside them, in order if they fill all `n_rows`. Dense columns have NULL for that, and are already
# centred. If it `packs`, a dense column that is shorter than `n_rows` is *packed*: it has its four
# values, and then two bits for each row, which choose among them.
cdef struct Held:
    Py_ssize_t n_rows
    bint packs
    double* data
    int* rows
    Py_ssize_t* starts
    double* center


cdef class Block


cdef class Columns:
    cdef readonly Py_ssize_t n_rows, n_columns
    # The work of one product with all the columns.
    cdef double pass_cost
    # Whether every entry is stored, and whether a product with a few columns takes a whole pass.
    cdef bint dense, remote
    # If the columns come in *clusters* of near copies, of which a fit needs few: for each column,
    # the first of its cluster. Otherwise NULL.
    cdef const Py_ssize_t* clusters

    cdef int products(self, const double* values, Py_ssize_t count, double* out,
                      Block spare) except -1 nogil
    cdef int gather(self, const Py_ssize_t* columns, Py_ssize_t count, Block block) except -1 nogil
    cdef Block new_block(self)


cdef class Block(Owner):
    cdef Columns source
    cdef Py_ssize_t n_rows, size, n_held
    cdef Py_ssize_t* chosen
    cdef Held held
    cdef bint lazy
    # Whether it has `estimate`.
    cdef bint estimates
    # Room to work in, and a block for the same purpose.
    cdef double* left
    cdef double* right
    cdef Py_ssize_t* places
    cdef Block spare

    cdef int add(self, const Py_ssize_t* columns, Py_ssize_t count) except -1 nogil
    cdef int keep(self, const Py_ssize_t* order, Py_ssize_t count) except -1 nogil
    cdef int hold(self) except -1 nogil
    cdef double* make_room(self, Py_ssize_t count, Py_ssize_t entries) except NULL nogil
    cdef int make_spare(self) except -1 with gil
    cdef int all_products(self, const double* values, Py_ssize_t count, double* out) except -1 nogil
    cdef int combine(self, const double* coef, Py_ssize_t count, double* out) except -1 nogil
    cdef int products(self, const double* values, Py_ssize_t count, double* out) except -1 nogil
    cdef int cross(self, const double* weights, const Py_ssize_t* first, Py_ssize_t n_first,
                   const Py_ssize_t* second, Py_ssize_t n_second, double* out,
                   Py_ssize_t stride) except -1 nogil
    cdef int estimate(self, const double* weights, const Py_ssize_t* places, Py_ssize_t count,
                      const double* coef, double* out) except -1 nogil
    cdef double product_cost(self) noexcept nogil
    cdef double gram_cost(self) noexcept nogil
    cdef bint prefers_gram(self, Py_ssize_t size, double sweeps) noexcept nogil


cdef inline double stored_dot(Py_ssize_t count, const double* data, const int* rows,
                              const double* values) noexcept nogil:
    """The product of a vector with some entries, which are in these rows, or if NULL, in all."""
    cdef Py_ssize_t k = 0
    cdef double even = 0, odd = 0
    if rows == NULL:
        return simd_dot(count, data, values)
    while k + 1 < count:
        even += data[k] * values[rows[k]]
        odd += data[k + 1] * values[rows[k + 1]]
        k += 2
    return even + odd + (data[k] * values[rows[k]] if k < count else 0)


cdef inline void stored_axpy(Py_ssize_t count, double factor, const double* data, const int* rows,
                             double* out) noexcept nogil:
    """Add a multiple of such entries to a vector."""
    cdef Py_ssize_t k
    if rows == NULL:
        simd_axpy(count, factor, data, out)
    else:
        for k in range(count):
            out[rows[k]] += factor * data[k]


cdef inline bint is_plain(const Held* held) noexcept nogil:
    """Whether the data is a matrix that BLAS can read."""
    return held.rows == NULL and not held.packs


cdef inline const int* rows_of(const Held* held, Py_ssize_t j) noexcept nogil:
    """Those of a column's entries, or NULL if it has them all."""
    if held.packs or held.starts[j + 1] - held.starts[j] == held.n_rows:
        return NULL
    return held.rows + held.starts[j]


cdef inline const uint8_t* bits_of(const Held* held, Py_ssize_t j) noexcept nogil:
    """Those of a packed column, or NULL."""
    if held.packs and held.starts[j + 1] - held.starts[j] < held.n_rows:
        return <const uint8_t*> (held.data + held.starts[j] + 4)
    return NULL


cdef inline double held_dot(const Held* held, Py_ssize_t j, const double* values) noexcept nogil:
    cdef Py_ssize_t start = held.starts[j]
    if bits_of(held, j) != NULL:
        return packed_dot(held.n_rows, held.data + start, bits_of(held, j), values)
    return stored_dot(held.starts[j + 1] - start, held.data + start, rows_of(held, j), values)


cdef inline double held_dot3(const Held* held, Py_ssize_t j, const double* weights,
                             const double* values) noexcept nogil:
    cdef Py_ssize_t k, start = held.starts[j], stop = held.starts[j + 1]
    cdef double total = 0
    if bits_of(held, j) != NULL:
        return packed_dot3(held.n_rows, held.data + start, bits_of(held, j), weights, values)
    if rows_of(held, j) == NULL:
        return simd_dot3(stop - start, held.data + start, weights, values)
    for k in range(start, stop):
        total += held.data[k] * weights[held.rows[k]] * values[held.rows[k]]
    return total


cdef inline void held_axpy(const Held* held, Py_ssize_t j, double factor,
                           double* out) noexcept nogil:
    cdef Py_ssize_t start = held.starts[j]
    if bits_of(held, j) != NULL:
        packed_axpy(held.n_rows, factor, held.data + start, bits_of(held, j), out)
    else:
        stored_axpy(held.starts[j + 1] - start, factor, held.data + start, rows_of(held, j), out)


cdef inline void held_axpy3(const Held* held, Py_ssize_t j, double factor, const double* weights,
                            double* out) noexcept nogil:
    cdef Py_ssize_t k, start = held.starts[j], stop = held.starts[j + 1]
    if bits_of(held, j) != NULL:
        packed_axpy3(held.n_rows, factor, held.data + start, bits_of(held, j), weights, out)
    elif rows_of(held, j) == NULL:
        simd_axpy3(stop - start, factor, held.data + start, weights, out)
    else:
        for k in range(start, stop):
            out[held.rows[k]] += factor * held.data[k] * weights[held.rows[k]]


cdef inline bint is_uniform(Py_ssize_t count, const double* values) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(1, count):
        if values[i] != values[0]:
            return False
    return True


cdef inline Py_ssize_t own_corner(const Py_ssize_t* first, Py_ssize_t n_first,
                                  const Py_ssize_t* second, Py_ssize_t n_second) noexcept nogil:
    """Where `first` begins in `second`, if that ends in it. Otherwise, the end of `second`."""
    cdef Py_ssize_t known = n_second - n_first
    if known >= 0 and not memcmp(first, second + known, n_first * sizeof(Py_ssize_t)):
        return known
    return n_second
