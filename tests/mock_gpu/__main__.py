import atexit
import os
import runpy
import sys
import traceback

from tests.mock_gpu.driver import install

install()
sys.argv = sys.argv[1:]
try:
    runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
    status = 0
except SystemExit as request:
    status = int(request.code or 0)
except BaseException:
    traceback.print_exc()
    status = 1
atexit._run_exitfuncs()
# CuPy's destructors would call the driver after the interpreter that implements it is gone.
sys.stdout.flush()
sys.stderr.flush()
os._exit(status)
