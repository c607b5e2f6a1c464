from skbregman._numerics.iterations cimport ConjugateGradients
from skbregman.engine._kernels.gram cimport Gram
from skbregman.engine._linear.restriction cimport Restriction
from skbregman.losses._kernel cimport Hessian, LossKernel
from skbregman.penalties._compiled cimport Support


cdef class Convexity(ConjugateGradients):
    cdef Restriction restriction
    cdef LossKernel kernel
    cdef Hessian rows
    # The support to test, and the share of it that belongs to one output.
    cdef Support support, part
    cdef bint convex_loss, by_output
    cdef double* matrix
    cdef double goal

    cdef int holds(self, const double* x, const double* eta, Gram known) except -1 nogil
    cdef int holds_on_part(self, Gram known) except -1 nogil
    cdef int probe(self) except -1 nogil
