"""The batched Newton power flow, and the fitness of the members that it solves."""
