"""The devices that a study may choose from."""

import copy
import zlib
from collections.abc import Iterable
from typing import Any, TypeAlias

from pp_facts.elements.kinds import KINDS, SIDES, kind_named, row_faults
from pp_facts.elements.tables import with_neutral_settings
from pp_facts.errors import InputError, check_number, listed
from pp_facts.investment.output_profiles import Profile, ProfileLike, as_profile

PAPER_KINDS = ("tcsc", "tcpst", "upfc", "svc")
NO_BRANCH = -1
_SHARES_SHOWN = 12


class Candidates:
    """Devices of one kind that may be built. A branch holds one device, and a bus one of each kind.

    Args:
        kind: "tcsc", "tcpst", "upfc", "sssc", "svc" or "statcom"; the rivals "reconductor", "circuit", "capacitor" and
            "reactor"; or the plants "pv" and "wind".
        sites: indices of `net[et]` or (table, index) pairs for a series kind, and indices of `net.bus` for the others.
            By default all lines, or all buses.
        max_count: the most devices of this group.
        et: the table of a series kind's sites: "line", "trafo" or "impedance".
        side: the end of the branch at which a series device stands: "from", "to", "hv" or "lv".
        profile: what a plant gives in each scenario, as a share of its rating. A list has one share for each scenario:
            for reduced ones each of `.full`, and after `with_growth` one year's. A Series or dict goes by the
            scenarios' times or names. The name or index of an sgen follows its available power, over its `sn_mva`, its
            power in the net, or its peak if that is higher. The plant is never curtailed, and its running cost counts
            at its mean output. `Plan.apply` writes that mean output, and warns.
        **columns: the range columns and the `model` of the kind's table, such as `max_compensation=0.5`. A range that
            is not given is that of the `Economics`. "reconductor" takes a `rating_factor`, by default 1.5. "capacitor"
            takes `min_q_mvar`, by default −30, and "reactor" `max_q_mvar`. "pv" and "wind" take `max_p_mw`, by default
            8, and the `plant_factor` that they give without a profile. Those four come in multiples of `step`, from
            `smallest` on: plants by default in steps of 0.1 MW, from 0.1 and 0.2 MW.
    """

    profile: Profile | None = None

    def __init__(
        self,
        kind: str,
        sites: Iterable[int | tuple[str, int]] | None = None,
        max_count: int | None = None,
        *,
        et: str = "line",
        side: str | None = None,
        profile: ProfileLike | None = None,
        **columns: Any,
    ) -> None:
        spec = kind_named(kind)
        allowed = spec.range_columns | set(spec.positive) | ({"model"} & set(spec.defaults))
        if unknown := set(columns) - allowed:
            raise InputError(
                f"Candidates({kind!r}) has no column {listed(sorted(unknown))}. It takes {listed(sorted(allowed), 12)}."
            )
        if faults := row_faults(spec, with_neutral_settings(spec, columns)):
            raise InputError(f"Candidates({kind!r}): {'; '.join(faults)}.")
        if max_count is not None:
            check_number("max_count", max_count, whole=True)
        if (
            et not in SIDES
            or side not in (None, "from", "to", "hv", "lv")
            or (not spec.series and (side or et != "line"))
        ):
            raise InputError(
                f"et is one of {listed(SIDES)} and side one of from, to, hv, lv; both are for series kinds only."
            )
        if spec.is_line and (side or et != "line"):
            raise InputError(f"Candidates({kind!r}) are for whole lines. Leave out et and side.")
        if profile is not None and ("plant_factor" not in spec.numbers or "plant_factor" in columns):
            raise InputError(
                f'Candidates({kind!r}): a profile is for "pv" and "wind", in place of plant_factor. Leave one out.'
            )
        self.profile = None if profile is None else as_profile(profile)
        self.kind = spec.name
        self.max_count = None if max_count is None else int(max_count)
        self.et = et
        self.side = side
        self.columns = columns
        self.sites: list[tuple[str, int]] | None = None
        if sites is not None:
            self.sites = [self._site(site) for site in (sites if isinstance(sites, Iterable) else [sites])]

    def _site(self, site: Any) -> tuple[str, int]:
        series = KINDS[self.kind].series
        names_its_table = isinstance(site, tuple | list) and len(site) == 2
        table, index = site if names_its_table else (self.et if series else "bus", site)
        tables = ["line"] if KINDS[self.kind].is_line else list(SIDES) if series else ["bus"]
        if table not in tables:
            raise InputError(f"A {self.kind} cannot stand on a {table!r}. Its sites are in {listed(tables)}.")
        check_number(f"A site of a {self.kind}", index, whole=True)
        return table, int(index)

    def _at(self, site: Any) -> "Candidates":
        """Such a device at that one site."""
        one = self._anywhere()
        one.sites = [self._site(site)]
        one.et = one.sites[0][0] if KINDS[self.kind].series else self.et
        return one

    def _anywhere(self) -> "Candidates":
        anywhere = copy.copy(self)
        anywhere.sites = anywhere.max_count = None
        return anywhere

    def _with(self, max_count: int | None, **columns: Any) -> "Candidates":
        changed = copy.copy(self)
        changed.max_count = max_count
        changed.columns = self.columns | columns
        return changed

    def to_dict(self) -> dict[str, Any]:
        """The arguments that make these candidates."""
        return {
            "kind": self.kind,
            "sites": self.sites,
            "max_count": self.max_count,
            "et": self.et,
            "side": self.side,
            **self.columns,
            **({} if self.profile is None else {"profile": self.profile}),
        }

    def __repr__(self) -> str:
        shown = {name: repr(value) for name, value in self.to_dict().items() if value is not None}
        if isinstance(self.profile, list | dict) and len(self.profile) > _SHARES_SHOWN:  # others must look different
            shown["profile"] = f"<{len(self.profile):,} shares, {zlib.crc32(shown['profile'].encode()):08x}>"
        return f"Candidates({', '.join(f'{name}={text}' for name, text in shown.items())})"


DevicesLike: TypeAlias = str | Candidates | Iterable[str | Candidates]


def as_candidates(devices: DevicesLike | None) -> tuple[Candidates, ...]:
    """Copies, so that later changes to a user's do not reach a plan."""
    if devices is None:
        devices = PAPER_KINDS
    elif isinstance(devices, str | Candidates) or not isinstance(devices, Iterable):
        devices = [devices]
    groups = tuple(copy.deepcopy(entry) if isinstance(entry, Candidates) else Candidates(entry) for entry in devices)
    if not groups:
        raise InputError("devices is empty. Name at least one kind, or call evaluate to study the net as it stands.")
    return groups
