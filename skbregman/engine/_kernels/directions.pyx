"""Newton directions on the support by conjugate gradients, where no exact factor can follow it.

That is so without a Gram matrix, and under a penalty on blocks. Such a penalty curves across each
block by its slope over the block's norm, so its Hessian changes at every step.
"""

from libc.math cimport INFINITY, sqrt
from scipy.linalg.cython_blas cimport dtrsv
from scipy.linalg.cython_lapack cimport dpotrf

from skbregman._numerics.costs cimport BLOCKED_SPEED, FREE_WORK, LARGEST_GRAM
from skbregman._numerics.runtime cimport copy, larger, zero
from skbregman._numerics.simd cimport simd_axpy, simd_dot
from skbregman.penalties._builtin cimport has_kink

cdef enum:
    # The most iterations for one direction.
    STEPS = 100
    # A new direction costs many iterations where products are estimated, or blocks have several
    # coordinates. There, one in this many blocks may cross zero before a direction is cut short.
    CROSSER_SHARE = 200

# A direction leaves this share of the gradient. The curvature changes too much for less to help.
cdef double FORCING = 0.02


cdef class Directions(ConjugateGradients):
    """For coordinates that are each on their own. The diagonal is the preconditioner."""

    def __init__(self):
        self.support, self.flat = Support(), 1e-10

    cdef int find_support(self, const Spec* spec) except -1 nogil:
        self.spec, self.last_work = spec, INFINITY
        self.support.choose(spec, self.model.x)
        self.resize(self.support.size)
        self.reals(&self.image, 2 * self.model.width)
        self.search_image = self.image + self.model.width
        return 0

    cdef double choose(self, const Spec* spec) except -1 nogil:
        """Find the support, and the negative gradient as `rest`. Return its largest entry."""
        cdef Py_ssize_t k
        cdef double worst = 0
        self.find_support(spec)
        for k in range(self.size):
            self.rest[k] = -self.model.gradient(self.support.index[k]) - self.support.slopes[k]
            worst = larger(self.rest[k] * self.rest[k], worst)
        self.model.settle()
        return sqrt(worst)

    cdef double crossing(self, Py_ssize_t a) noexcept nogil:
        """The multiple of `step` at which a block of the support has come back level with zero."""
        cdef Py_ssize_t k
        cdef double rate = 0
        for k in range(self.support.starts[a], self.support.starts[a + 1]):
            rate += self.support.unit[k] * self.step[k]
        if rate < 0 and has_kink(self.spec, self.support.terms[a]):
            return self.support.norms[a] / -rate
        return INFINITY

    cdef void precondition(self) noexcept nogil:
        cdef Py_ssize_t k
        cdef double diagonal
        for k in range(self.size):
            diagonal = self.model.diagonal[self.support.index[k]] + larger(self.support.along[k], 0)
            self.eased[k] = self.rest[k] / diagonal if diagonal > 0 else 0

    cdef int multiply(self) except -1 nogil:
        cdef double before = self.model.work
        zero(self.model.width, self.search_image)
        if self.model.estimates:
            self.model.estimate(self.support.index, self.size, self.search, self.bent)
        else:
            self.model.multiply(self.support.index, self.size, self.search, self.search_image,
                                self.bent)
        self.support.add_product(self.search, self.bent)
        return self.spend(self.model.work - before)

    cdef bint is_enough(self, double length) noexcept nogil:
        """A direction is cut short once it takes more than the allowed blocks through zero."""
        cdef Py_ssize_t crossers = 0, a
        cdef bint alone = self.support.count == self.size
        cdef bint dear = self.model.estimates or not alone
        cdef Py_ssize_t allowed = 1 + dear * self.support.count // CROSSER_SHARE
        simd_axpy(self.model.width, length, self.search_image, self.image)
        for a in range(self.support.count):
            if not (alone and self.support.unit[a] * self.step[a] >= -self.support.norms[a]):
                crossers += Directions.crossing(self, a) < 1
        return (not self.remainder() > self.goal or crossers > allowed
                or self.model.work > self.last_work)

    cdef double remainder(self) noexcept nogil:
        """The mean norm of the blocks of `rest`, since tolerances are for the norm of a block.

        A mean lets a few flat directions stay unsolved.
        """
        cdef Py_ssize_t a, k
        cdef double total = 0, squares
        for a in range(self.support.count):
            squares = 0
            for k in range(self.support.starts[a], self.support.starts[a + 1]):
                squares += self.rest[k] * self.rest[k]
            total += sqrt(squares)
        return total / self.support.count

    cdef int aim(self, const Spec* spec, const double* x) except -1 nogil:
        """In place of `choose` and `solve`, take the step that leads the support to a point."""
        cdef Py_ssize_t k
        self.find_support(spec)
        for k in range(self.size):
            self.step[k] = x[self.support.index[k]] - self.model.x[self.support.index[k]]
        return self.find_image()

    cdef int find_image(self) except -1 nogil:
        zero(self.model.width, self.image)
        self.model.add_all(self.support.index, self.size, self.step, self.image)
        return 0

    cdef int solve(self, double tol) except -1 nogil:
        """After `choose`, put a direction in `step`, and its effect on the state in `image`."""
        self.goal = larger(FORCING * self.remainder(), tol / 2)
        zero(self.model.width, self.image)
        self.iterate(STEPS)
        return self.find_image() if self.model.estimates else 0


cdef class BlockDirections(Directions):
    """A factor of an earlier Hessian is the preconditioner, once iterations have cost as much.

    It leaves out the penalty's concavity. A block that it lacks uses its own curvature.
    """

    cdef int reset(self) except -1 nogil:
        cdef Py_ssize_t j
        self.order, self.debt = 0, 0
        self.indices(&self.place, self.model.size)
        for j in range(self.model.size):
            self.place[j] = -1
        return self.reals(&self.spare, self.model.size)

    cdef int factorise(self) except -1 nogil:
        cdef Py_ssize_t size = self.size, k
        cdef const Py_ssize_t* index = self.support.index
        cdef int info, order = <int> size
        self.reset()
        self.reals(&self.factor, size * size)
        zero(size * size, self.factor)
        for k in range(size):
            self.model.entries(index[k], index + k, size - k, self.curvatures.zeros,
                               self.factor + k * size + k)
        self.support.add_hessian(0, self.factor)
        for k in range(size):
            # This makes a flat direction a very long step.
            self.factor[k * size + k] += 1e-11 * self.factor[k * size + k] + 1e-300
        dpotrf("L", &order, self.factor, &order, &info)
        self.order = order * (info == 0)
        for k in range(self.order):
            self.place[index[k]] = k
        return 0

    cdef void precondition(self) noexcept nogil:
        cdef Py_ssize_t a, k, start, size
        cdef const Py_ssize_t* index = self.support.index
        cdef int one = 1
        cdef double radial, overlap, across
        cdef double* spare = self.spare
        if self.order:
            zero(self.order, spare)
            for k in range(self.size):
                if self.place[index[k]] >= 0:
                    spare[self.place[index[k]]] = self.rest[k]
            dtrsv("L", "N", "N", &self.order, self.factor, &self.order, spare, &one)
            dtrsv("L", "T", "N", &self.order, self.factor, &self.order, spare, &one)
            self.model.work = self.model.work + <double> self.order * self.order
            for k in range(self.size):
                if self.place[index[k]] >= 0:
                    self.eased[k] = spare[self.place[index[k]]]
        for a in range(self.support.count):
            start = self.support.starts[a]
            size, across = self.support.starts[a + 1] - start, larger(self.support.across[a], 0)
            if self.place[index[start]] >= 0:
                continue
            copy(size, self.rest + start, self.eased + start)
            copy(size, self.support.unit + start, spare)
            self.curvatures.solve(self.support.terms[a], across, self.eased + start)
            self.curvatures.solve(self.support.terms[a], across, spare)
            # The Sherman-Morrison formula takes the curvature across the block off its own line.
            radial = across - larger(self.support.along[a], 0)
            overlap = larger(1 - radial * simd_dot(size, spare, self.support.unit + start), 1e-14)
            simd_axpy(size, radial * simd_dot(size, spare, self.rest + start) / overlap, spare,
                      self.eased + start)

    cdef int solve(self, double tol) except -1 nogil:
        cdef Py_ssize_t a
        cdef double size = self.size, factorising = size * size * size / (5 * BLOCKED_SPEED), began
        # To the factorisation come about ten solves with the factor.
        cdef double cost = factorising + 10 * size * size
        if not self.model.direct or self.size > LARGEST_GRAM:
            cost = INFINITY
        for a in range(self.support.count):
            self.curvatures.largest(self.model, self.support.terms[a], INFINITY)
        if self.debt + FREE_WORK / 4 >= cost:
            self.factorise()
            self.model.work = self.model.work + factorising
            self.spend(factorising)
        began = self.model.work
        self.last_work = began + cost
        Directions.solve(self, tol)
        self.debt += self.model.work - began
        return 0
