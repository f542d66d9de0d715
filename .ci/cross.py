"""Compile and link all the C, Cython's included, for the other platforms, from x86-64 Linux.

Usage: python .ci/cross.py [PLATFORM ...]                  all four by default
       python .ci/cross.py PLATFORM --test [ARGUMENT ...]  then run pytest, under QEMU or Wine

Needs micromamba, and `pip install cython meson ninja ziglang`. For linux-aarch64 it also needs
Debian's gcc-aarch64-linux-gnu and libc6-dev-arm64-cross; to test, qemu-user or wine and wine64.
The sources and flags are those that Meson chooses for this machine.
"""

from __future__ import annotations

import argparse
import json
import os
import shlex
import shutil
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
HOME = ROOT / "build" / "cross"
NATIVE = HOME / "native"
PYTHON = "3.11"
ZIG = f"{shlex.quote(sys.executable)} -m ziglang cc -g0 -Xclang -fopenmp -target"
# A real build leaves Python's symbols undefined, which would hide any other that is missing.
MACOS_LINK = f"{{prefix}}/lib/libpython{PYTHON}.dylib {{prefix}}/lib/libomp.dylib"
STRICT = (
    "implicit-function-declaration",
    "incompatible-pointer-types",
    "int-conversion",
    "int-to-pointer-cast",
    "overflow",
    "pointer-to-int-cast",
    "return-type",
    "shift-count-overflow",
    "unknown-pragmas",
)
TEST_TOOLS = "numpy scipy scikit-learn hypothesis pytest threadpoolctl colorama"


@dataclass(frozen=True)
class Platform:
    """In the commands, {prefix} is where the platform's own Python and OpenMP are unpacked."""

    name: str  # as conda-forge spells it
    compiler: str
    link: str
    x86: bool
    openmp: str = "llvm-openmp>=22"  # no older than Zig's Clang
    headers: str = f"-I{{prefix}}/include/python{PYTHON} -idirafter {{prefix}}/include"
    suffix: str = ".so"
    emulator: str = ""
    wheel_tags: tuple[str, ...] = ()
    environment: dict[str, str] = field(default_factory=dict)

    @property
    def home(self) -> Path:
        return HOME / self.name

    def words(self, command: str) -> list[str]:
        return [word.format(prefix=self.home / "prefix") for word in shlex.split(command)]


PLATFORMS = {
    platform.name: platform
    for platform in [
        Platform(
            "linux-aarch64",
            "aarch64-linux-gnu-gcc -fopenmp",
            "-lm",
            x86=False,
            openmp="libgomp",
            # QEMU's default processor has SVE and signed pointers, which are slow to emulate.
            emulator="qemu-aarch64 -cpu neoverse-n1 -L /usr/aarch64-linux-gnu {prefix}/bin/python",
            wheel_tags=("manylinux2014_aarch64", "manylinux_2_28_aarch64"),
        ),
        Platform("osx-arm64", f"{ZIG} aarch64-macos -mcpu=apple_m1", MACOS_LINK, x86=False),
        Platform("osx-64", f"{ZIG} x86_64-macos -mcpu=core2", MACOS_LINK, x86=True),
        Platform(
            "win-64",
            f"{ZIG} x86_64-windows-gnu -mcpu=x86_64 -DMS_WIN64=",
            "{prefix}/libs/python311.lib {prefix}/Library/lib/libomp.lib",
            x86=True,
            headers="-I{prefix}/include -idirafter {prefix}/Library/include",
            suffix=".pyd",
            emulator="wine {prefix}/python.exe",
            wheel_tags=("win_amd64",),
            # The libraries that Python and scikit-learn bring, not Wine's stand-ins for them.
            environment={
                "WINEDLLOVERRIDES": "ucrtbase,vcomp140=n",
                "WINEDEBUG": "-all",
                "WINEPREFIX": str(HOME / "wine"),
            },
        ),
    ]
}


def run(*command: str | Path) -> None:
    if subprocess.run(command).returncode:
        sys.exit(f"cross: FAILED: {shlex.join(map(str, command))}")


def generate_c() -> list[dict[str, Any]]:
    """Runs Cython, and returns Meson's description of each library and module."""
    if not (NATIVE / "build.ninja").exists():
        run("meson", "setup", NATIVE, ROOT, "-Dopenmp=enabled")
    run("ninja", "--quiet", "-C", NATIVE, "build.ninja")
    targets = json.loads((NATIVE / "meson-info" / "intro-targets.json").read_text())
    targets = [target for target in targets if target["type"] != "custom"]
    files = [Path(file) for target in targets for file, _ in c_files(target)]
    generated = [file.relative_to(NATIVE) for file in files if file.is_relative_to(NATIVE)]
    run("ninja", "--quiet", "-C", NATIVE, *generated)
    return targets


def c_files(target: dict[str, Any]) -> list[tuple[str, list[str]]]:
    """Each with its flags, less those that name this machine's Python or OpenMP."""
    return [
        (file, [flag for flag in group["parameters"] if is_portable(flag)])
        for group in target["target_sources"]
        if group.get("language") == "c"
        for file in group["sources"] + group["generated_sources"]
    ]


def is_portable(flag: str) -> bool:
    return Path(flag[2:]).is_relative_to(ROOT) if flag.startswith("-I") else flag != "-fopenmp"


def build(platform: Platform, targets: list[dict[str, Any]]) -> None:
    """Leaves an importable tmap in the platform's `stage` folder."""
    prefix = platform.home / "prefix"
    if not (prefix / "include").exists():
        os.environ["CONDA_OVERRIDE_OSX"] = "15.0"  # or it assumes a macOS too old for libomp
        options = "--yes", "--channel=conda-forge", f"--platform={platform.name}"
        run("micromamba", "create", *options, "-p", prefix, f"python={PYTHON}", platform.openmp)
    stage, objects = platform.home / "stage", platform.home / "objects"
    objects.mkdir(exist_ok=True)
    shutil.rmtree(stage, ignore_errors=True)
    shutil.copytree(ROOT / "src" / "tmap", stage / "tmap")
    compiler = platform.words(platform.compiler)
    strict = [*platform.words(platform.headers), *(f"-Werror={name}" for name in STRICT)]

    def compile_target(target: dict[str, Any]) -> list[Path]:
        outputs = []
        for file, flags in c_files(target):
            outputs.append(objects / f"{target['id']}-{Path(file).stem}.o")
            run(*compiler, *flags, *strict, "-c", file, "-o", outputs[-1])
        return outputs

    levels = [target for target in targets if target["type"] == "static library"]
    modules = [target for target in targets if target not in levels]
    levels = [level for level in levels if platform.x86 or "avx" not in level["name"]]
    loops = [file for level in levels for file in compile_target(level)]

    def link(module: dict[str, Any]) -> None:
        installed = module["install_filename"][0]
        path = stage / installed[installed.rindex("/tmap/") + 1 :].split(".")[0]
        inputs = compile_target(module) + (loops if path.name == "native" else [])
        output = path.with_suffix(platform.suffix)
        run(*compiler, "-shared", *inputs, *platform.words(platform.link), "-o", output)

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(link, modules))
    print(f"cross: {platform.name}: linked {len(modules)} modules", flush=True)


def test(platform: Platform, arguments: list[str]) -> int:
    stage, tools = platform.home / "stage", platform.home / "tools"
    if not tools.exists():
        options = [f"--platform={tag}" for tag in platform.wheel_tags]
        options += ["--quiet", "--only-binary=:all:", f"--python-version={PYTHON}"]
        run(sys.executable, "-m", "pip", "install", *options, "-t", tools, *TEST_TOOLS.split())
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    (record := stage / f"tmap_l1-{project['version']}.dist-info").mkdir()
    (record / "METADATA").write_text(f"Name: {project['name']}\nVersion: {project['version']}\n")
    separator = ":"
    if platform.suffix == ".pyd":
        separator = ";"
        shutil.copy(platform.home / "prefix/Library/bin/libomp.dll", platform.home / "prefix")
    environment = {**os.environ, **platform.environment, "PYTHONPATH": f"{stage}{separator}{tools}"}
    command = [*platform.words(platform.emulator), "-m", "pytest", *arguments]
    return subprocess.run(command, cwd=ROOT, env=environment).returncode


def main() -> int:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--test", nargs=argparse.REMAINDER)
    given = parser.parse_args()
    if set(given.names) - set(PLATFORMS):
        parser.error(f"the platforms are {', '.join(PLATFORMS)}")
    chosen = [PLATFORMS[name] for name in given.names or PLATFORMS]
    if given.test is not None and (len(chosen) > 1 or not chosen[0].emulator):
        parser.error("--test takes either linux-aarch64 or win-64")
    targets = generate_c()
    for platform in chosen:
        build(platform, targets)
    return 0 if given.test is None else test(chosen[0], given.test)


if __name__ == "__main__":
    sys.exit(main())
