"""Compile the Cython kernels. All other packaging settings are in pyproject.toml."""

import os
import sys
from pathlib import Path

import Cython
from Cython.Build import cythonize
from setuptools import Extension, setup

CHECKED = os.environ.get("SKBREGMAN_BOUNDSCHECK") == "1"
BUILD = f"build/{Cython.__version__}{'-checked' if CHECKED else ''}"
# -fopenmp-simd honours the vectorisation pragmas and links no OpenMP runtime.
# Without traps and errno, a loop that chooses between two formulas can be vectorised.
FLAGS = ["-O3", "-g0", "-fopenmp-simd", "-fno-math-errno", "-fno-trapping-math"]

extensions = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        include_dirs=["skbregman/_numerics", source.parent.as_posix()],
        depends=[header.as_posix() for header in Path("skbregman").rglob("*.h")],
        extra_compile_args=[] if sys.platform == "win32" else FLAGS,
    )
    for source in sorted(Path("skbregman").rglob("*.pyx"))
]

setup(
    ext_modules=cythonize(
        extensions,
        build_dir=f"{BUILD}/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
        },
    ),
    options={"build": {"build_base": BUILD}, "build_ext": {"parallel": os.cpu_count()}},
)
