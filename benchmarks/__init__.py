"""Every figure in the docs comes from a module here: `python -m benchmarks [NAME...]`."""

import os

for _variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_variable] = "1"
