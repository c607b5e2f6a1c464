from skbregman.engine._kernels.sweeps cimport Sweeper


cdef Sweeper block_sweeper(double floor, bint accelerate, bint bounded, bint exact)
