"""The arithmetic of the inequality rows, a vector of them at a time. `Rows` defines the symbols."""

from pp_facts.kernels.jit import inner
from pp_facts.kernels.opf.workspace import Rows
from pp_facts.kernels.simd import LANES, fill, largest, load, magnitude, maximum, store, total

# An excess that is paid for keeps few digits, since its step divides by a y near zero. Nothing depends on more.
_PAID_DIGITS = 0.01


@inner
def weigh(rows: Rows, count: int, give: float) -> float:
    """Set weight = 1/(s/z + e/y + give), and return the duality gap Σ s·z + e·y.

    `give` caps the weight of an equality, which would otherwise drown the rest of the matrix.
    """
    gap = fill(0.0)
    for r in range(0, count, LANES):
        s = load(rows.s, r)
        z = load(rows.z, r)
        y = load(rows.y, r)
        e = load(rows.e, r) * load(rows.soft, r)
        store(rows.weight, r, z * y / (s * y + e * z + give * z * y))
        gap += s * z + e * y
    return total(gap)


@inner
def residuals(rows: Rows, count: int) -> tuple[float, float, float]:
    """The largest |h + s − e|, the largest h that counts, and the penalty Σ (z + y)·e."""
    residual = worst = penalty = fill(0.0)
    for r in range(0, count, LANES):
        h = load(rows.h, r)
        e = load(rows.e, r) * load(rows.soft, r)
        counts = load(rows.counts, r)
        residual = maximum(residual, magnitude(h + load(rows.s, r) - e) - _PAID_DIGITS * e * (1.0 - counts))
        worst = maximum(worst, h * counts)
        penalty += e * (load(rows.z, r) + load(rows.y, r))
    return largest(residual), largest(worst), total(penalty)


@inner
def aim(rows: Rows, count: int, mu: float, correction: float) -> None:
    """Aim s·z and e·y at mu, less `correction` times the products of the last direction.

    ds and de keep the targets, divided by z and y, until `follow` completes them.
    """
    for r in range(0, count, LANES):
        z = load(rows.z, r)
        dz = correction * load(rows.dz, r)
        slack = (mu - load(rows.ds, r) * dz) / z
        excess = load(rows.soft, r) * (mu + load(rows.de, r) * dz) / load(rows.y, r)
        store(rows.offset, r, z + load(rows.weight, r) * (load(rows.h, r) + slack - excess))
        store(rows.ds, r, slack)
        store(rows.de, r, excess)


@inner
def follow(rows: Rows, count: int) -> tuple[float, float]:
    """Complete the direction from `slope`; return the inverse of the longest primal and dual steps."""
    primal = dual = fill(0.0)
    for r in range(0, count, LANES):
        s = load(rows.s, r)
        z = load(rows.z, r)
        e = load(rows.e, r)
        soft = load(rows.soft, r)
        dz = load(rows.offset, r) - z + load(rows.weight, r) * load(rows.slope, r)
        z_share = dz / z
        y_share = soft * dz / load(rows.y, r)
        ds = load(rows.ds, r) - s - s * z_share
        de = load(rows.de, r) - soft * e + e * y_share
        store(rows.ds, r, ds)
        store(rows.dz, r, dz)
        store(rows.de, r, de)
        primal = maximum(primal, maximum((0.0 - ds) / s, (0.0 - de) / e))
        dual = maximum(dual, maximum(0.0 - z_share, y_share))
    return largest(primal), largest(dual)


@inner
def gap_after(rows: Rows, count: int, primal: float, dual: float) -> float:
    gap = fill(0.0)
    for r in range(0, count, LANES):
        dz = dual * load(rows.dz, r)
        gap += (load(rows.s, r) + primal * load(rows.ds, r)) * (load(rows.z, r) + dz)
        gap += load(rows.soft, r) * (load(rows.e, r) + primal * load(rows.de, r)) * (load(rows.y, r) - dz)
    return total(gap)


@inner
def advance(rows: Rows, count: int, primal: float, dual: float) -> None:
    for r in range(0, count, LANES):
        dz = dual * load(rows.dz, r)
        store(rows.s, r, load(rows.s, r) + primal * load(rows.ds, r))
        store(rows.e, r, load(rows.e, r) + primal * load(rows.de, r))
        store(rows.z, r, load(rows.z, r) + dz)
        store(rows.y, r, load(rows.y, r) - load(rows.soft, r) * dz)
