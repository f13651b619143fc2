"""Writes these files with PyPSA itself, and its results as the reference. It needs an environment with PyPSA.

With PyPSA 1.4 it writes all but `old.zip` and `old.nc.gz`, and with PyPSA 0.27 those two.
"""

import gzip
import json
import tempfile
import zipfile
from pathlib import Path

import pandas as pd
import pypsa

HERE = Path(__file__).parent
IS_OLD = pypsa.__version__.startswith("0.")
TIMES = pd.date_range("2030-01-01 22:00", periods=3, freq="h")


def hourly(*values):
    return pd.Series(values, TIMES, dtype=float)


def flow():
    """Every kind of AC branch, with set-points for a power flow."""
    n = pypsa.Network(name="flow")
    n.set_snapshots(TIMES)
    for x, (name, kv) in enumerate({"1": 380, "02": 380, "NA": 380, "Süd": 110, "1e3": 110, "town": 20}.items()):
        n.add("Bus", name, v_nom=kv, x=6.5 + x, y=50.25, v_mag_pu_set=1.02)
    n.add("LineType", "own", f_nom=60, r_per_length=0.1, x_per_length=0.4, c_per_length=9)
    bundle = "Al/St 240/40 4-bundle 380.0"
    n.add("Line", "a", bus0="1", bus1="02", type=bundle, length=80, num_parallel=2, s_nom=3000)
    n.add("Line", "b", bus0="02", bus1="NA", type=bundle, length=50, num_parallel=0.4, s_nom=600, s_max_pu=0.7)
    n.add("Line", "c", bus0="1", bus1="NA", r=3, x=30, b=2e-4, g=1e-6, s_nom=1000)
    n.add("Line", "d", bus0="Süd", bus1="1e3", type="own", length=12, s_nom=120)
    n.add("Line", "e", bus0="Süd", bus1="1e3", type="243-AL1/39-ST1A 110.0", length=20, s_nom=120)
    impedance = {"r": 0.004, "x": 0.12, "s_nom": 200, "g": 0.002}
    n.add("Transformer", "t", bus0="02", bus1="Süd", b=-0.01, tap_ratio=1.03, phase_shift=2, **impedance)
    n.add("Transformer", "up", bus0="1e3", bus1="NA", b=-0.02, tap_ratio=0.98, phase_shift=1, model="pi", **impedance)
    n.add("Transformer", "cap", bus0="NA", bus1="Süd", b=0.03, tap_ratio=1.02, tap_side=1, **impedance)
    n.add("Transformer", "typed", bus0="1e3", bus1="town", type="40 MVA 110/20 kV", tap_position=-2, num_parallel=2)
    n.add("ShuntImpedance", "bank", bus="town", b=0.01, g=0.001)
    n.add("Generator", "slack", bus="1", control="Slack", p_nom=900, carrier="coal", marginal_cost=30)
    n.add("Generator", "pv", bus="NA", control="PV", p_nom=300, p_set=hourly(100, 150, 50), carrier="gas")
    n.add("Generator", "pq", bus="Süd", p_nom=50, p_set=20, q_set=-5, carrier="onwind")
    n.add("Load", "1", bus="02", p_set=hourly(300, 400, 200), q_set=60)
    n.add("Load", "NA", bus="town", p_set=hourly(30, 45, 20), q_set=hourly(5, 12, 3))
    n.add("Load", "feeds", bus="1e3", p_set=7, q_set=1, sign=1)
    n.add("StorageUnit", "battery", bus="1e3", p_nom=10, p_set=hourly(-8, 6, 0), q_set=1)
    if not IS_OLD:
        n.add("Line", "off", bus0="1", bus1="02", x=5, s_nom=100, active=False)
        n.add("Load", "off", bus="1", p_set=500, active=False)
    return n


def market():
    """Two AC islands and a DC bus. The AC lines are radial and lossless, so the linear OPF's cost is the AC one's."""
    n = pypsa.Network(name="market")
    n.set_snapshots(TIMES)
    n.snapshot_weightings["objective"] = [1000.0, 2760.0, 5000.0]
    n.add("Bus", ["north", "south", "isle"], v_nom=380)
    for carrier in ("DC", "gas", "heat", "H2"):
        n.add("Bus", carrier, carrier=carrier)
    n.add("Carrier", "coal", co2_emissions=0.34)
    n.add("Line", "tie", bus0="north", bus1="south", x=0.5, s_nom=200, s_max_pu=hourly(0.7, 1, 0.5))
    n.add("Generator", "wind", bus="north", carrier="offwind-ac", p_nom=400, p_max_pu=hourly(0.9, 0.1, 0.6))
    coal = {"marginal_cost": 25, "marginal_cost_quadratic": 0.02, "p_min_pu": hourly(0.1, 0, 0.2), "efficiency": 0.4}
    n.add("Generator", "coal", bus="north", carrier="coal", p_nom=150, **coal)
    n.add("Generator", "oil", bus="south", carrier="oil", p_nom=500, marginal_cost=hourly(90, 120, 100))
    n.add("Generator", "must", bus="south", carrier="waste", p_nom=30, p_set=12, marginal_cost=200)
    n.add("Generator", "off", bus="south", p_nom=500, active=False)
    n.add("Generator", "shed", bus="south", carrier="load", p_nom=1e6, sign=1e-3, marginal_cost=0.11)
    n.add("Generator", "hydro", bus="isle", carrier="hydro", p_nom=90, marginal_cost=hourly(40, 5, 150))
    n.add("Generator", "well", bus="gas", carrier="gas", p_nom=1e4, marginal_cost=30)
    n.add("Load", "city", bus="south", p_set=hourly(350, 450, 300))
    n.add("Load", "village", bus="isle", p_set=20)
    n.add("Link", "cable", bus0="isle", bus1="DC", p_nom=60, p_min_pu=-0.5, marginal_cost=1)
    n.add("Link", "converter", bus0="south", bus1="DC", p_nom=80, p_min_pu=-1)
    n.add("Link", "lossy", bus0="north", bus1="south", p_nom=40, efficiency=0.95, marginal_cost=2)
    n.add("Link", "CHP", bus0="gas", bus1="south", bus2="heat", p_nom=100, efficiency=0.5, efficiency2=0.3)
    n.add("Store", "heat sink", bus="heat", e_nom=1e6)
    n.add("Link", "electrolysis", bus0="north", bus1="H2", p_nom=50, efficiency=0.7)
    n.add("Load", "hydrogen", bus="H2", p_set=hourly(7, 14, 21))
    efficiencies = {"efficiency_store": 0.9, "efficiency_dispatch": 0.8}
    n.add("StorageUnit", "pumped", bus="north", p_nom=25, max_hours=4, state_of_charge_initial=10, **efficiencies)
    return n


def periods():
    n = pypsa.Network()
    n.set_snapshots(TIMES)
    n.investment_periods = [2030, 2040]
    n.add("Bus", "bus", v_nom=380)
    n.add("Generator", "old", bus="bus", p_nom=100, build_year=2000, lifetime=40)
    n.add("Generator", "new", bus="bus", p_nom=100, build_year=2040)
    n.add("Load", "load", bus="bus", p_set=pd.Series(range(10, 70, 10), n.snapshots, dtype=float))
    return n


def export(n, name):
    with tempfile.TemporaryDirectory() as scratch, zipfile.ZipFile(HERE / f"{name}.zip", "w", 8) as archive:
        n.export_to_netcdf(f"{scratch}/n.nc")
        (HERE / f"{name}.nc.gz").write_bytes(gzip.compress(Path(scratch, "n.nc").read_bytes(), mtime=0))
        n.export_to_csv_folder(scratch)
        for path in sorted(Path(scratch).glob("*.csv")):
            archive.writestr(zipfile.ZipInfo(f"{name}/{path.name}"), path.read_bytes(), 8)


def main():
    n = flow()
    export(n, "old" if IS_OLD else "flow")
    if IS_OLD:
        return
    n.lpf()  # a flat start is too far from a shift of 150 degrees
    assert n.pf(x_tol=1e-8, use_seed=True)["converged"].all(axis=None)
    reference = {"vm_pu": n.buses_t.v_mag_pu, "va_radian": n.buses_t.v_ang, "line_mw": n.lines_t.p0.fillna(0.0)}
    reference = {name: frame.to_dict("list") for name, frame in reference.items()}
    n = market()
    n.optimize()
    export(n, "market")
    reference |= {"objective": n.objective, "pumped_mw": n.storage_units_t.p["pumped"].tolist()}
    export(periods(), "periods")
    types = {
        "line_types": n.line_types[["r_per_length", "x_per_length", "c_per_length", "f_nom"]],
        "transformer_types": n.transformer_types[["s_nom", "vsc", "vscr", "pfe", "i0", "phase_shift", "tap_step"]],
    }
    reference |= {name: frame.T.to_dict("list") for name, frame in types.items()}
    (HERE / "reference.json").write_text(json.dumps(reference) + "\n")


if __name__ == "__main__":
    main()
