"""The equipment that a grid owns already, and that an OPF may move: taps, shunts, slack voltages and dclines."""
