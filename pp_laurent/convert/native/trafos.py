"""Two- and three-winding transformers as two-winding legs with their taps applied."""

import warnings
from dataclasses import dataclass

import numpy as np

from pp_laurent.convert.native.characteristics import characteristic_rows
from pp_laurent.convert.options import ModelOptions
from pp_laurent.convert.tables import Tables
from pp_laurent.model.arrays import Bools, Complexes, Floats

_LOOKUP = "trafo_characteristic_table"
WINDINGS = ("hv", "mv", "lv")


@dataclass
class Legs:
    """An ideal transformer from hv to lv, then a T of impedances on the lv side. Values are per unit on 1 MVA."""

    kv: Floats
    """Shape (2, legs): the hv and lv windings' voltages at the present tap."""
    shift_degree: Floats
    """From the vector group."""
    tap_shift_degree: Floats
    leakage: Complexes
    hv_share: Complexes
    """The part of `leakage` on the hv side of the magnetising branch."""
    magnetising: Complexes

    @property
    def shift_radians(self) -> Floats:
        return np.radians(self.shift_degree + self.tap_shift_degree)

    def admittances(self, node_kv: Floats, options: ModelOptions) -> Complexes:
        """Shape (2, 2, legs), between nodes with these voltage bases."""
        if options.trafo_model == "t":
            hv, lv = self.hv_share, self.leakage - self.hv_share
            series = 1 / (self.leakage + hv * lv * self.magnetising)
            at_hv, at_lv = series * (1 + lv * self.magnetising), series * (1 + hv * self.magnetising)
        else:
            series = 1 / self.leakage
            at_hv = at_lv = series + self.magnetising / 2
        hv_scale, lv_scale = node_kv / self.kv
        across, turn = -series * hv_scale * lv_scale, np.exp(1j * self.shift_radians)
        return np.array([[at_hv * hv_scale**2, across * turn], [across * turn.conj(), at_lv * lv_scale**2]])


def magnetising_mva(tables: Tables, table: str, sn_mva: Floats, used: Bools) -> Complexes:
    iron = tables.finite(table, "pfe_kw", used) / 1000
    total = tables.finite(table, "i0_percent", used) / 100 * sn_mva
    return iron - 1j * np.sqrt(np.maximum(total**2 - iron**2, 0.0))


def short_circuit_pu(tables: Tables, table: str, vk: str, vkr: str, used: Bools) -> Complexes:
    """The impedance on the transformer's rating, from its two columns or from its characteristic table."""
    tabled = used & tables.flags(table, "tap_dependency_table", False)
    z, r = (tables.finite(table, column, used & ~tabled) / 100 for column in (vk, vkr))
    if tabled.any():
        rows = characteristic_rows(tables, table, "tap_pos", _LOOKUP, tabled)
        z[tabled], r[tabled] = (tables.numbers(_LOOKUP, column)[rows] / 100 for column in (vk, vkr))
    tables.refuse(table, used & (z == 0), "gives the transformer no impedance", vk)
    tables.refuse(table, used & (np.abs(r) > np.abs(z)), f"exceeds {vk}", vkr)
    return r + 1j * np.sign(z) * np.sqrt(z**2 - r**2)


def _tap_effect(tables: Tables, table: str, tap: str, used: Bools, at_star: Bools) -> tuple[Floats, Floats]:
    """The factor on the tapped winding's voltage, and the angle in degrees by which the tap turns it."""
    kind = tables.texts(table, f"{tap}_changer_type")
    steps = tables.numbers(table, f"{tap}_pos") - tables.numbers(table, f"{tap}_neutral", np.nan)
    percent, degree = (tables.numbers(table, f"{tap}_step_{unit}", np.nan) for unit in ("percent", "degree"))
    rise = steps * percent / 100
    tables.refuse(table, used & (np.isinf(rise) | np.isinf(degree)), "has an infinite tap position or step")
    inert = used & at_star & np.isnan(degree) & (np.abs(rise) > 0)
    if inert.any():
        name = tables.label(table, int(np.argmax(inert)))
        warnings.warn(f"{name}: as in pandapower, a tap at the star point needs tap_step_degree to act", stacklevel=2)
    rise, degree = np.where(np.isnan(rise) | inert, 0.0, rise), np.where(np.isnan(degree), 0.0, degree)
    turned = 1 + np.where((kind == "Ratio") | (kind == "Symmetrical"), rise * np.exp(1j * np.radians(degree)), 0.0)
    factor, angle = np.abs(turned), np.degrees(np.angle(turned))
    ideal = used & (kind == "Ideal")
    if ideal.any():
        problem = f"and {tap}_step_percent are both set for an ideal phase shifter"
        tables.refuse(table, ideal & (degree != 0) & (np.abs(percent) > 0), problem, f"{tap}_step_degree")
        tables.refuse(table, ideal & at_star, "cannot be used with an ideal phase shifter", "tap_at_star_point")
        tables.finite(table, f"{tap}_pos", ideal)
        angle[ideal] = np.where(degree != 0, steps * degree, 2 * np.degrees(np.arcsin(rise / 2)))[ideal]
    tabled = used & tables.flags(table, "tap_dependency_table", False)
    if tap == "tap" and tabled.any():
        rows = characteristic_rows(tables, table, "tap_pos", _LOOKUP, tabled)
        factor[tabled], angle[tabled] = (tables.numbers(_LOOKUP, c)[rows] for c in ("voltage_ratio", "angle_deg"))
    return factor, angle


def _group_shift(tables: Tables, table: str, column: str, used: Bools, options: ModelOptions) -> Floats:
    return tables.finite(table, column, used) if options.calculate_voltage_angles else np.zeros(len(used))


def two_winding_legs(tables: Tables, used: Bools, options: ModelOptions) -> Legs:
    table = "trafo"
    kv = np.array([tables.positive(table, column, used) for column in ("vn_hv_kv", "vn_lv_kv")])
    rating = tables.positive(table, "sn_mva", used)
    parallel = tables.positive(table, "parallel", used, 1.0)
    tables.positive(table, "df", used, 1.0)
    tap_shift = np.zeros(len(used))
    for tap in ("tap", "tap2"):
        if tables.raw(table, f"{tap}_pos") is not None:
            side = tables.texts(table, f"{tap}_side")
            on_side = np.array([side == "hv", side == "lv"])
            factor, angle = _tap_effect(tables, table, tap, used & (on_side[0] | on_side[1]), np.zeros_like(used))
            kv = kv * np.where(on_side, factor, 1.0)
            tap_shift += np.where(on_side[0], angle, np.where(on_side[1], -angle, 0.0))
    leakage = short_circuit_pu(tables, table, "vk_percent", "vkr_percent", used) / (rating * parallel)
    magnetising = magnetising_mva(tables, table, rating, used) * parallel
    r_share, x_share = (
        tables.finite(table, f"leakage_{part}_ratio_hv", used & (magnetising != 0), 0.5)
        for part in ("resistance", "reactance")
    )
    hv_share = np.where(magnetising != 0, leakage.real * r_share + 1j * leakage.imag * x_share, 0.0)
    return Legs(
        kv, _group_shift(tables, table, "shift_degree", used, options), tap_shift, leakage, hv_share, magnetising
    )


def star_of(pairs: Complexes) -> Complexes:
    """The hv, mv and lv legs' impedances, from those between hv and mv, mv and lv, and lv and hv."""
    return (pairs + np.roll(pairs, 1, axis=0) - np.roll(pairs, -1, axis=0)) / 2


def three_winding_legs(tables: Tables, leg_used: Bools, options: ModelOptions) -> Legs:
    """The star equivalent, with the star point at the hv winding's voltage."""
    table, used = "trafo3w", np.logical_or.reduce(leg_used.reshape(3, -1))
    rated_kv = np.array([tables.positive(table, f"vn_{side}_kv", used) for side in WINDINGS])
    rating = np.array([tables.positive(table, f"sn_{side}_mva", used) for side in WINDINGS])
    pairs = np.array([short_circuit_pu(tables, table, f"vk_{s}_percent", f"vkr_{s}_percent", used) for s in WINDINGS])
    leakage = star_of(pairs / np.minimum(rating, np.roll(rating, -1, axis=0)))
    tables.refuse(table, used & (leakage == 0).any(axis=0), "its vk values leave one winding without impedance")
    winding = np.array(WINDINGS)[:, None]
    loss_side = tables.texts(table, "loss_side", options.trafo3w_losses)
    magnetising = np.where(loss_side == winding, magnetising_mva(tables, table, rating, used), 0.0)

    tapped = tables.texts(table, "tap_side") == winding
    at_star = tables.flags(table, "tap_at_star_point", False)
    factor, angle = _tap_effect(tables, table, "tap", used & tapped.any(axis=0), at_star)
    # The terminal is the hv end of the hv leg, and the lv end of the others. A tap at the star point acts inversely.
    at_hv_end = (winding == "hv") != at_star
    factor = np.where(at_star, 1 / factor, factor)
    kv = np.array([np.tile(rated_kv[0], (3, 1)), rated_kv])
    kv *= np.where([tapped & at_hv_end, tapped & ~at_hv_end], factor, 1.0)
    tap_shift = np.where(tapped, np.where(winding == "hv", angle, -angle), 0.0)
    shift = [
        np.zeros(len(used)),
        *(_group_shift(tables, table, f"shift_{side}_degree", used, options) for side in ("mv", "lv")),
    ]
    leakage = leakage.ravel()
    return Legs(kv.reshape(2, -1), np.ravel(shift), tap_shift.ravel(), leakage, leakage / 2, magnetising.ravel())
