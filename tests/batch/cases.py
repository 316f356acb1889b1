"""Profiles for tests, and what each of their rows should give."""

import copy

import numpy as np
import pandas as pd
import pytest

import pp_laurent
from validation.compare import newton_reference


def around(net, table, column, rows, spread=0.5, seed=0, index=None):
    """The net's own values, each times an independent random factor."""
    factors = np.random.default_rng(seed).uniform(1 - spread, 1 + spread, (rows, len(net[table])))
    return pd.DataFrame(net[table][column].to_numpy() * factors, index, net[table].index)


def random_loads(net, rows, **options):
    return {
        ("load", c): around(net, "load", c, rows, seed=seed, **options) for seed, c in enumerate(("p_mw", "q_mvar"))
    }


def set_row(net, profiles, row):
    for (table, column), profile in profiles.items():
        if profile.ndim == 1:
            net[table][column] = profile.iloc[row]
        elif len(profile.columns):
            net[table].loc[profile.columns, column] = profile.iloc[row]


def every_output(net, **options):
    net = copy.deepcopy(net)
    pp_laurent.runpp(net, **options)
    tables = {name: frame for name, frame in net.items() if name.startswith("res_") and len(frame)}
    return [f"{name}.{column}" for name, frame in tables.items() for column in frame.select_dtypes("number")]


def by_runpp(net, **options):
    pp_laurent.runpp(net, "ds", tolerance_mva=1e-10, **options)
    return net


def assert_rows_match(net, profiles, result, rows, solve=newton_reference, **options):
    """Each of these rows equals a single power flow of its scenario, by default pandapower's."""
    net = copy.deepcopy(net)
    for row in rows:
        set_row(net, profiles, row)
        single = solve(net, **options)
        assert result.converged.iloc[row]
        for name, frame in result.items():
            table, column = name.split(".")
            assert frame.columns.equals(single[table].index)
            bound = 1e-7 if column.startswith("vm") and column.endswith("pu") else 1e-5
            expected = pytest.approx(single[table][column].to_numpy(float), abs=bound, rel=bound, nan_ok=True)
            assert frame.iloc[row].to_numpy() == expected, f"{name}, row {row}"
