"""Power flows: pandapower's with devices in it, the kernels' in batches, and the replay that checks an OPF."""
