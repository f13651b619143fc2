"""The areas and zones of a net's buses."""

import pandas as pd
from pandapower import pandapowerNet


def area_column(net: pandapowerNet) -> str:
    """The column of net.bus that tells its areas apart. pandapower has only `zone`; MATPOWER and PSS/E have both."""
    return "area" if "area" in net.bus and net.bus.area.nunique() > 1 else "zone"


def region_names(net: pandapowerNet, column: str) -> pd.Series:
    """By bus: its area or zone as text, and empty for none. The number 2.0 is "2"."""
    values = net.bus[column] if column in net.bus else pd.Series(None, net.bus.index, object)
    return values.astype(object).map(_as_text)


def _as_text(value: object) -> str:
    if pd.isna(value):
        return ""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value).strip()
