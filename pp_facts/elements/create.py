"""`create_*`: add a device to a net. An argument left at None takes the default of its table."""

from pandapower import pandapowerNet

from pp_facts.elements.tables import create


def create_tcsc(
    net: pandapowerNet,
    element: int,
    et: str = "line",
    *,
    side: str | None = None,
    compensation: float | None = None,
    min_compensation: float | None = None,
    max_compensation: float | None = None,
    set_p_mw: float | None = None,
    name: str | None = None,
    index: int | None = None,
    in_service: bool = True,
    controllable: bool = True,
) -> int:
    """Add a thyristor-controlled series capacitor to `net.facts_tcsc`.

    The branch's reactance x becomes x·(1 − compensation), from −0.2 to 0.7 by default.
    `element` is a row of `net[et]`: "line", "trafo" or "impedance". The device stands at `side`, by
    default the from or hv end. With `set_p_mw` it holds the power that enters the branch there.
    `controllable` lets the OPF move the setting inside its range. Returns the index of the new row.
    """
    return create(net, "tcsc", locals())


def create_tcpst(
    net: pandapowerNet,
    element: int,
    et: str = "line",
    *,
    side: str | None = None,
    shift_degree: float | None = None,
    min_shift_degree: float | None = None,
    max_shift_degree: float | None = None,
    set_p_mw: float | None = None,
    model: str = "ideal",
    name: str | None = None,
    index: int | None = None,
    in_service: bool = True,
    controllable: bool = True,
) -> int:
    """Add a thyristor-controlled phase shifter to `net.facts_tcpst`.

    The branch sees its bus's voltage delayed by `shift_degree`, within ±5° by default. `model="booster"`
    adds a voltage in quadrature instead, which also raises the magnitude.
    `element` is a row of `net[et]`: "line", "trafo" or "impedance". The device stands at `side`, by
    default the from or hv end. With `set_p_mw` it holds the power that enters the branch there.
    `controllable` lets the OPF move the setting inside its range. Returns the index of the new row.
    """
    return create(net, "tcpst", locals())


def create_upfc(
    net: pandapowerNet,
    element: int,
    et: str = "line",
    *,
    side: str | None = None,
    vm_series_pu: float | None = None,
    va_series_degree: float | None = None,
    q_shunt_mvar: float | None = None,
    max_vm_series_pu: float | None = None,
    max_q_shunt_mvar: float | None = None,
    set_p_mw: float | None = None,
    set_q_mvar: float | None = None,
    set_vm_pu: float | None = None,
    compensation: float | None = None,
    min_compensation: float | None = None,
    max_compensation: float | None = None,
    model: str = "coupled",
    name: str | None = None,
    index: int | None = None,
    in_service: bool = True,
    controllable: bool = True,
) -> int:
    """Add a unified power flow controller to `net.facts_upfc`.

    It adds `vm_series_pu` (up to 0.1 by default) at `va_series_degree` from the bus voltage, and absorbs
    `q_shunt_mvar` (within ±30). `model="decoupled"` is a TCSC, set by `compensation`, beside an SVC.
    `element` is a row of `net[et]`: "line", "trafo" or "impedance". The device stands at `side`, by
    default the from or hv end. With `set_p_mw` and `set_q_mvar` it holds the power that the bus
    supplies to the branch, the shunt part aside. With `set_vm_pu` that part holds the bus's voltage.
    `controllable` lets the OPF move the setting inside its range. Returns the index of the new row.
    """
    return create(net, "upfc", locals())


def create_svc(
    net: pandapowerNet,
    bus: int,
    *,
    q_mvar: float | None = None,
    min_q_mvar: float | None = None,
    max_q_mvar: float | None = None,
    set_vm_pu: float | None = None,
    slope_pu_per_mvar: float | None = None,
    regulated_bus: int | None = None,
    model: str = "susceptance",
    name: str | None = None,
    index: int | None = None,
    in_service: bool = True,
    controllable: bool = True,
) -> int:
    """Add a static var compensator to `net.facts_svc`.

    It absorbs `q_mvar`·v², within ±100 Mvar at 1 pu by default; with `model="constant_q"`, `q_mvar` at
    any voltage. With `set_vm_pu` it holds the voltage of its bus, or of `regulated_bus`, at that set-point plus
    `slope_pu_per_mvar` times the power that it absorbs.
    `controllable` lets the OPF move the setting inside its range. Returns the index of the new row.
    """
    return create(net, "svc", locals())


def create_statcom(
    net: pandapowerNet,
    bus: int,
    *,
    q_mvar: float | None = None,
    min_q_mvar: float | None = None,
    max_q_mvar: float | None = None,
    set_vm_pu: float | None = None,
    slope_pu_per_mvar: float | None = None,
    regulated_bus: int | None = None,
    name: str | None = None,
    index: int | None = None,
    in_service: bool = True,
    controllable: bool = True,
) -> int:
    """Add a static synchronous compensator to `net.facts_statcom`.

    It absorbs `q_mvar`·v, within ±100 Mvar at 1 pu by default. With `set_vm_pu` it holds the voltage of its bus, or
    of `regulated_bus`, at that set-point plus `slope_pu_per_mvar` times the power that it absorbs.
    `controllable` lets the OPF move the setting inside its range. Returns the index of the new row.
    """
    return create(net, "statcom", locals())


def create_sssc(
    net: pandapowerNet,
    element: int,
    et: str = "line",
    *,
    side: str | None = None,
    vm_series_pu: float | None = None,
    max_vm_series_pu: float | None = None,
    set_p_mw: float | None = None,
    name: str | None = None,
    index: int | None = None,
    in_service: bool = True,
    controllable: bool = True,
) -> int:
    """Add a static synchronous series compensator to `net.facts_sssc`.

    It adds `vm_series_pu` at right angles to the current, within ±0.1 by default. A positive one acts as
    a capacitor and raises the flow.
    `element` is a row of `net[et]`: "line", "trafo" or "impedance". The device stands at `side`, by
    default the from or hv end. With `set_p_mw` it holds the power that enters the branch there.
    `controllable` lets the OPF move the setting inside its range. Returns the index of the new row.
    """
    return create(net, "sssc", locals())
