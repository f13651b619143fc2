"""The AC optimal power flow, by a primal-dual interior point in polar form.

The problem
-----------
The variables x are each node's angle θ and magnitude v, the units p, and each control's settings u and size r.

    minimise    f(x) = Σ units (c1·p + c2·p²) + Σ nodes (cost·v + cost2·v² + deviation_price·|v − 1|)
                       + Σ controls (price·r + slope·u0 + curvature·u0²/2)
    subject to  g(x) = 0    the active and the reactive balance of each node
                h(x) ≤ 0    bounds on v, p and u; flows and angles of branches; |u| ≤ r; set-points, as pairs

`kernels/records.py` defines each term. A row of h that stands for a limit of the grid is soft: it may be broken by
an excess e at a high price ρ. So an infeasible problem has a solution too, which shows the limits at fault.
The kink in |v − 1| = 2·max(v − 1, 0) − (v − 1) is such a row too: v ≤ 1, at twice the deviation's price.

With slacks s and the barrier parameter μ, the iteration solves

    minimise    f(x) + ρ·Σ e − μ·Σ (ln s + ln e)
    subject to  g(x) = 0,   h(x) + s − e = 0

for a falling μ. With the multipliers λ of g, z of h, and y = ρ − z of e ≥ 0, its KKT conditions are

    ∇f + ∇gᵀ·λ + ∇hᵀ·z = 0,   g = 0,   h + s − e = 0,   s·z = μ,   e·y = μ.

What is eliminated
------------------
1. Δs, Δe and Δz, row by row (`barrier.py`). With W = 1 / (s/z + e/y), Newton's system becomes

       [ ∇²L + ∇hᵀ·W·∇h   ∇gᵀ ] [ Δx ]       [ ∇f + ∇gᵀ·λ + ∇hᵀ·offset ]
       [ ∇g                0  ] [ Δλ ]  =  − [ g                       ]

2. The units, each of which has a diagonal pivot and touches two nodes at most (`assembly.py`).
   One that follows the voltage touches the nodes' v too (`dependence.py`).
3. The controls, each in a small dense matrix over its two nodes (`controls.py`). A device takes the tap of its
   branch into that matrix. Taps and stepped shunts are continuous here.

What is left has one 4×4 block (θ, v, λp, λq) for each node and branch, on the pattern of Ybus, which `kernels/ldl.py`
factors. It must have two negative eigenvalues a node. If it has not, a multiple of the identity is added to ∇²L.
Further limits and costs over any variables can border that matrix (`border.py`), and so can limits on sums of flows
(`meters.py`).

The files
---------
`solver.py` makes ever more careful attempts at a state. Each is laid out (`layout.py`), started (`start.py`) and
iterated (`interior.py`), with the directions of `newton.py`, in the memory of `workspace.py`.

Sources
-------
- Mehrotra, "On the Implementation of a Primal-Dual Interior Point Method": the predictor and corrector.
- Wächter and Biegler, "On the Implementation of an Interior-Point Filter Line-Search Algorithm for Large-Scale
  Nonlinear Programming": the correction of the inertia, and the start of an elastic problem.
- Wang, Murillo-Sánchez, Zimmerman and Thomas, "On Computational Issues of Market-Based Optimal Power Flow": the
  reduced system of an OPF.
"""
