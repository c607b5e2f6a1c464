# The cost model: every constant here changes how long a fit takes, and none what it must satisfy.
#
# Work is counted in the multiply-adds of a sweep, which streams one column past a vector.

cdef enum:
    # A matrix product or a blocked factorisation does so many multiply-adds in the time of one.
    BLOCKED_SPEED = 6
    # Reading a stored entry of a sparse column costs so many.
    SPARSE_ENTRY = 5
    # Copying an entry of X out of its place costs so many.
    COPY_ENTRY = 16
    # A row's loss with its derivative costs so many.
    LOSS_ROW = 30
    # Work below this takes under a tenth of a millisecond, and is not worth avoiding.
    FREE_WORK = 400_000
    # About 30 ms.
    WORK_BETWEEN_INTERRUPTS = 100_000_000
    # So many numbers stay in the cache of one core.
    CACHE = 131_072
    # The largest Gram matrix that is formed if sweeps over its columns are an alternative. It takes
    # 128 MB, and its factor about as much again. One of a quarter of that size is always worth it.
    LARGEST_GRAM = 4000
    # The same for packed columns. Sweeps over them stay in cache, and take far less memory.
    LARGEST_PACKED_GRAM = 1500
    # A thread takes so much of a pass over packed columns at once, which is about 10 ms.
    WORK_A_TASK = 100_000_000
    # A product with packed columns in single precision is so many times as fast as an exact one,
    # and is shared between threads from so many entries on, which take about a millisecond.
    ESTIMATE_SPEED = 4
    THREADED_ESTIMATE = 12_000_000
    # A factor of more rows than this is costly to try a column against.
    LARGE_FACTOR = 300
    # Independent outputs share one Hessian up to this many coordinates, and beyond that take turns.
    JOINT_OUTPUTS = 300
    # The Gram matrix of so many coordinates costs next to nothing, so a working set may grow by
    # them.
    GROWTH = 64
    # The most alphas that share one pass over X. With more, too many features are foreseen in vain.
    LARGEST_BATCH = 10
    # Nor may its sweeps cost more than so many passes, since a batch that fails wastes them.
    BATCH_PASSES = 30
    # Copying one in so many of the columns costs about a pass over X.
    COLUMNS_A_PASS = 80
    # A working set up to this size is solved exactly, which costs less than the pass that it may
    # save.
    EXACT_SIZE = 400
    # Without a Gram matrix, so many of the coordinates that move most are solved for exactly.
    RESTLESS = 48
    # A new Hessian costs a Newton step for so many coordinates. The rows and their storage are left
    # out of this, so that weights and sparse X lead through the same steps as repeated, dense rows.
    COORDINATES_A_STEP = 70
