"""Runs in the peers' own environment: `COUNT MB`. A line in names a record; a line out has the first COUNT's times.

A block of MB megabytes is freed first, after which glibc keeps twice as much for them.
"""

import io
import json
import sys
import time
from contextlib import redirect_stderr, redirect_stdout


def serve() -> None:
    import numpy as np
    from openconmo.benchmark_methods import benchmark_method
    from predictive_maintenance_mcp.diagnostics.bearing_analyzer import check_frequency_set

    np.empty(int(sys.argv[2]) << 20, np.uint8)
    labels = {"inner": "BPFI", "outer": "BPFO", "ball": "BSF", "cage": "FTF"}
    for line in sys.stdin:
        ask = json.loads(line)
        samples, rate_hz, rpm = np.load(ask["file"]), ask["rate_hz"], ask["rpm"]
        frequencies = {labels[element]: order * rpm / 60 for element, order in ask["orders"].items()}
        calls = (
            (check_frequency_set, (samples, rate_hz, frequencies, rpm)),
            (benchmark_method, (samples, rate_hz)),
        )
        times = []
        for function, arguments in calls[: int(sys.argv[1])]:
            runs = []
            for _ in range(2):
                start = time.process_time()
                with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
                    function(*arguments)
                runs.append(time.process_time() - start)
            times.append(min(runs))
        print(json.dumps(times), flush=True)


if __name__ == "__main__":
    serve()
