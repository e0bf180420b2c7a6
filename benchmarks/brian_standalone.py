"""What the Brian2 scripts share. Like them, it runs in Brian2's own environment."""

import json
import sys

import brian2 as b2
import numpy as np


def prepare() -> None:
    b2.prefs.core.default_float_dtype = np.float32
    b2.prefs.devices.cpp_standalone.extra_make_args_unix = ["-j2"]
    b2.BrianLogger.log_level_error()
    b2.set_device("cpp_standalone", build_on_run=False)


def serve(network: b2.Network, monitor: b2.SpikeMonitor, seconds: float, folder: str) -> None:
    """Answers each line with the seconds for each simulated second, and the rate in Hz."""
    network.run(seconds * b2.second, namespace={})
    b2.device.build(folder, run=False, with_output=False)
    for _ in sys.stdin:
        b2.device.run(with_output=False)
        rate = float(np.mean(monitor.count[:])) / seconds
        print(json.dumps([b2.device._last_run_time / seconds, rate]), flush=True)
