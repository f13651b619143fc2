"""The AC OPF: a primal-dual interior point in polar form. docs/solvers.md gives the method."""
