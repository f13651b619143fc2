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
    """Add a thyristor-controlled series capacitor to `net.facts_tcsc`, and return its index.

    Args:
        net: the net to change.
        element: a row of `net[et]`. A branch holds one device in service at most.
        et: "line", "trafo" or "impedance".
        side: the end at which it stands. By default "from" or "hv"; or "to" or "lv".
        compensation: its setting. The branch's reactance x becomes x·(1 − compensation).
        min_compensation: the lowest setting, by default −0.2.
        max_compensation: the highest setting, by default 0.7.
        set_p_mw: an active power into the branch to hold in a power flow.
        name: a label.
        index: that of the new row. By default the next free one.
        in_service: whether it is connected.
        controllable: whether an OPF may move the setting inside its range.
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
    """Add a thyristor-controlled phase shifter to `net.facts_tcpst`, and return its index.

    Args:
        net: the net to change.
        element: a row of `net[et]`. A branch holds one device in service at most.
        et: "line", "trafo" or "impedance".
        side: the end at which it stands. By default "from" or "hv"; or "to" or "lv".
        shift_degree: its setting. A positive one delays the voltage that the branch sees, and lowers the flow into it.
        min_shift_degree: the lowest setting, by default −5.
        max_shift_degree: the highest setting, by default 5.
        set_p_mw: an active power into the branch to hold in a power flow.
        model: "ideal", or "booster", which adds a voltage in quadrature and so raises the magnitude too.
        name: a label.
        index: that of the new row. By default the next free one.
        in_service: whether it is connected.
        controllable: whether an OPF may move the setting inside its range.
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
    """Add a unified power flow controller to `net.facts_upfc`, and return its index.

    Args:
        net: the net to change.
        element: a row of `net[et]`. A branch holds one device in service at most.
        et: "line", "trafo" or "impedance".
        side: the end at which it stands. By default "from" or "hv"; or "to" or "lv".
        vm_series_pu: the voltage that it inserts.
        va_series_degree: that voltage's angle from the bus voltage.
        q_shunt_mvar: what its shunt part absorbs.
        max_vm_series_pu: the largest series voltage, by default 0.1.
        max_q_shunt_mvar: the largest shunt power of either sign, by default 30.
        set_p_mw: an active power into the branch to hold in a power flow, together with `set_q_mvar`.
        set_q_mvar: the same for reactive power, without the shunt part's.
        set_vm_pu: a voltage of its bus that the shunt part holds.
        compensation: the setting of a decoupled one, as of a TCSC.
        min_compensation: its lowest, by default −0.2.
        max_compensation: its highest, by default 0.7.
        model: "coupled", or "decoupled" for a TCSC beside an SVC.
        name: a label.
        index: that of the new row. By default the next free one.
        in_service: whether it is connected.
        controllable: whether an OPF may move the setting inside its range.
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
    """Add a static var compensator to `net.facts_svc`, and return its index.

    Args:
        net: the net to change.
        bus: where it stands.
        q_mvar: its setting: what it absorbs at 1 pu.
        min_q_mvar: the lowest setting, by default −100.
        max_q_mvar: the highest setting, by default 100.
        set_vm_pu: a voltage to hold in a power flow.
        slope_pu_per_mvar: by how much that voltage rises for each Mvar that it absorbs.
        regulated_bus: the bus whose voltage it holds. By default its own.
        model: "susceptance" absorbs `q_mvar`·v², and "constant_q" absorbs `q_mvar` at any voltage.
        name: a label.
        index: that of the new row. By default the next free one.
        in_service: whether it is connected.
        controllable: whether an OPF may move the setting inside its range.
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
    """Add a static synchronous compensator to `net.facts_statcom`, and return its index. It absorbs `q_mvar`·v.

    Args:
        net: the net to change.
        bus: where it stands.
        q_mvar: its setting: what it absorbs at 1 pu.
        min_q_mvar: the lowest setting, by default −100.
        max_q_mvar: the highest setting, by default 100.
        set_vm_pu: a voltage to hold in a power flow.
        slope_pu_per_mvar: by how much that voltage rises for each Mvar that it absorbs.
        regulated_bus: the bus whose voltage it holds. By default its own.
        name: a label.
        index: that of the new row. By default the next free one.
        in_service: whether it is connected.
        controllable: whether an OPF may move the setting inside its range.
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
    """Add a static synchronous series compensator to `net.facts_sssc`, and return its index.

    It cannot oppose more than the voltage that drives its current. The optional column `init_current_degree` is a first
    guess at that current's angle from the bus voltage.

    Args:
        net: the net to change.
        element: a row of `net[et]`. A branch holds one device in service at most.
        et: "line", "trafo" or "impedance".
        side: the end at which it stands. By default "from" or "hv"; or "to" or "lv".
        vm_series_pu: its setting: a voltage at right angles to the current. A positive one raises the flow.
        max_vm_series_pu: the largest setting of either sign, by default 0.1.
        set_p_mw: an active power into the branch to hold in a power flow.
        name: a label.
        index: that of the new row. By default the next free one.
        in_service: whether it is connected.
        controllable: whether an OPF may move the setting inside its range.
    """
    return create(net, "sssc", locals())
