"""Run the tests marked `kernels` with bounds checks, and fail unless they reach every kernel.

Compiled kernels index bare pointers, so elsewhere a stray index may pass unseen. Arguments go to
pytest.
"""

import os
import sys
import tempfile
from importlib import import_module

import pytest
from checkout import ROOT, modules


def main() -> int:
    # An empty cache, so that each kernel is compiled too. One process, so that all are seen here.
    with tempfile.TemporaryDirectory() as cache:
        os.environ |= {"SRN_KERNELS": "checked", "SRN_CACHE_DIR": cache}
        os.chdir(ROOT)
        if status := pytest.main(["-m", "kernels", *sys.argv[1:]]):
            return status
    for name in modules():
        import_module(name)
    from srn.native.kernel import Kernel

    ours = [kernel for kernel in Kernel.every if kernel.function.__module__.startswith("srn.")]
    missed = [kernel.function for kernel in ours if True not in kernel.loaded]
    print(f"{len(ours) - len(missed)} of {len(ours)} kernels ran with bounds checks")
    for function in missed:
        name = f"{function.__module__}.{function.__qualname__}"
        print(f"{name} did not: put @pytest.mark.kernels on a quick test that runs it")
    return int(bool(missed) or not ours)


if __name__ == "__main__":
    sys.exit(main())
