"""fastcred warm."""

import time
from typing import Annotated

from typer import Option

from fastcred.core.options import Options

from .common import show

PORTABLE = "Compile for any processor of this architecture, as an image needs. Such kernels are somewhat slower."


def warm(
    portable: Annotated[bool, Option("--portable", help=PORTABLE)] = False,
    threads: Annotated[int | None, Option(min=1, metavar="N", help="All cores by default.")] = None,
    progress: Annotated[bool, Option(help="Show a bar, on a terminal.")] = True,
) -> None:
    """Compile every kernel now, so that no later run has to."""
    from fastcred.core.compiling import compile_kernels
    from fastcred_kernels import jit, signatures

    names, started = signatures.kernel_names(), time.monotonic()
    names.sort(key=lambda name: "." not in name)  # the models' kernels take longest, and so go first
    compile_kernels(names, Options(threads=threads, progress=progress), portable)
    served = "any processor of this architecture" if portable else "this kind of processor"
    show([f"{len(names)} kernels are ready for {served}, after {time.monotonic() - started:.0f} s.\n"])
    show([f"They are in {jit.cache_folder()}, which may now be read-only.\n"])
