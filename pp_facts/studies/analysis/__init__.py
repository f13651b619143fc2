"""What solved states mean: the limits that bind, the prices, and why a state is infeasible."""
