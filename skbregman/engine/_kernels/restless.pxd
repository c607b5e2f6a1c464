from skbregman.engine._kernels.sweeps cimport Sweeper


cdef Sweeper scalar_sweeper(double floor, bint accelerate, bint bounded)
