from skbregman.design._block cimport Block
from skbregman.engine._kernels.gram cimport Gram
from skbregman.engine._kernels.quadratic cimport Quadratic
from skbregman.losses._kernel cimport Hessian


cdef Quadratic tasks_quadratic(Gram gram, Block block, Hessian hessian)
