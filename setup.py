"""Builds the compiled modules. All other packaging is in pyproject.toml."""

from glob import glob

from setuptools import Extension, setup

KERNEL = "sharedmap_mpi/mapping/kernel"

setup(
    ext_modules=[
        Extension(
            "sharedmap_mpi.mapping.kernel._native",
            sources=[f"{KERNEL}/_native.pyx"],
            depends=sorted(glob(f"{KERNEL}/*.hpp")),
            include_dirs=[KERNEL],
            language="c++",
            # Fused multiply-adds round differently, so one seed would differ between processors.
            extra_compile_args=[
                "-std=c++17",
                "-O3",
                "-g0",
                "-DNDEBUG",
                "-ffp-contract=off",
                "-pthread",
            ],
            extra_link_args=["-pthread"],
        ),
        Extension(
            "sharedmap_mpi.traffic.formats._loops",
            sources=["sharedmap_mpi/traffic/formats/_loops.pyx"],
            extra_compile_args=["-O3", "-g0"],
        ),
    ]
)
