"""Has CMake build the package's C++ module. All else is in pyproject.toml."""

import os
import re
import subprocess
import sys
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

ROOT = Path(__file__).parent.resolve()


class BuildWithCMake(build_ext):
    def build_extension(self, extension: Extension) -> None:
        options = {
            "CMAKE_BUILD_TYPE": "Release",
            "CMAKE_CXX_FLAGS_RELEASE": "-O2 -DNDEBUG",
            "CMAKE_UNITY_BUILD": "ON",
            "CMAKE_UNITY_BUILD_BATCH_SIZE": 12,
            "CMAKE_LIBRARY_OUTPUT_DIRECTORY": Path(self.get_ext_fullpath(extension.name)).parent.resolve(),
            "CMAKE_PREFIX_PATH": ";".join(sys.path),  # Where pip has put pybind11.
            "Python_EXECUTABLE": sys.executable,
            "VARENA_BUILD_PYTHON": "ON",
            "VARENA_WITH_SHARED": "ON",
            "VARENA_WITH_TBB": "OFF",
            "VARENA_BUILD_CLI": "OFF",
            "VARENA_INSTALL": "OFF",
        }
        defined = [f"-D{name}={value}" for name, value in options.items()]
        subprocess.run(["cmake", "--fresh", "-S", ROOT, "-B", self.build_temp, *defined], check=True)
        jobs = os.environ.get("CMAKE_BUILD_PARALLEL_LEVEL") or str(len(os.sched_getaffinity(0)))
        subprocess.run(["cmake", "--build", self.build_temp, "--parallel", jobs], check=True)


setup(
    version=re.findall(r"VERSION (\d+\.\d+\.\d+)", (ROOT / "CMakeLists.txt").read_text(encoding="utf-8"))[0],
    ext_modules=[Extension("varena._native", [])],
    cmdclass={"build_ext": BuildWithCMake},
)
