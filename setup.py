"""Builds the compiled modules. All other packaging is in pyproject.toml."""

import os
import sys
from glob import glob
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

KERNEL = "sharedmap_mpi/mapping/kernel"
BOTTLENECK = "sharedmap_mpi/mapping/bottleneck"
REPAIR = "sharedmap_mpi/mapping/repair"
# Fused multiply-adds round differently, so one seed would differ between processors.
CPP_FLAGS = ["-std=c++17", "-O3", "-g0", "-DNDEBUG", "-ffp-contract=off", "-pthread"]
HELPER = "sharedmap_mpi/launch/native"
RECORDER = "sharedmap_mpi/profile/recorder/native"


class Program(Extension):
    """An executable that is installed inside the package."""


class BuildExtensionsAndPrograms(build_ext):
    def run(self):
        super().run()
        # The package builds the recorder, which needs the same name and flags at run time.
        sys.path.insert(0, os.getcwd())
        from sharedmap_mpi.profile.recorder.library import build_for_install

        build_for_install(Path("" if self.inplace else self.build_lib, RECORDER))

    def get_ext_filename(self, fullname):
        if isinstance(self.ext_map.get(fullname), Program):
            return os.path.join(*fullname.split("."))
        return super().get_ext_filename(fullname)

    def build_extension(self, ext):
        if not isinstance(ext, Program):
            return super().build_extension(ext)
        objects = self.compiler.compile(
            ext.sources, self.build_temp, extra_postargs=ext.extra_compile_args
        )
        flags = os.environ.get("LDFLAGS", "").split()
        self.compiler.link_executable(objects, self.get_ext_fullpath(ext.name), extra_preargs=flags)


setup(
    cmdclass={"build_ext": BuildExtensionsAndPrograms},
    ext_modules=[
        Extension(
            "sharedmap_mpi.mapping.kernel._native",
            sources=[f"{KERNEL}/_native.pyx"],
            depends=sorted(glob(f"{KERNEL}/*.hpp")),
            include_dirs=[KERNEL],
            language="c++",
            extra_compile_args=CPP_FLAGS,
            extra_link_args=["-pthread"],
        ),
        Extension(
            "sharedmap_mpi.mapping.bottleneck._tabu",
            sources=[f"{BOTTLENECK}/_tabu.pyx"],
            depends=[f"{BOTTLENECK}/tabu.hpp", f"{KERNEL}/control.hpp"],
            include_dirs=[BOTTLENECK],
            language="c++",
            extra_compile_args=CPP_FLAGS,
        ),
        Extension(
            "sharedmap_mpi.mapping.repair._anneal",
            sources=[f"{REPAIR}/_anneal.pyx"],
            depends=[f"{REPAIR}/anneal.hpp", f"{KERNEL}/control.hpp"],
            include_dirs=[REPAIR],
            language="c++",
            extra_compile_args=CPP_FLAGS,
        ),
        Extension(
            "sharedmap_mpi.traffic.formats._loops",
            sources=["sharedmap_mpi/traffic/formats/_loops.pyx"],
            extra_compile_args=["-O3", "-g0"],
        ),
        Program(
            "sharedmap_mpi.launch.rank-helper",
            sources=sorted(glob(f"{HELPER}/*.c")),
            depends=[f"{HELPER}/helper.h"],
            extra_compile_args=["-std=gnu11", "-O2", "-g0"],
        ),
    ],
)
