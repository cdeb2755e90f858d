"""A small system as tables, and ways to save them."""

import numpy as np
import pandas as pd

from repsweep.data.options import SystemOptions
from repsweep.model.europe import Europe


def system(start="2021-12-12", steps=480, freq="h", regions=("north", "south"), tz=None):
    """Demand in the thousands with decimals, so that separators matter."""
    rng, time = np.random.default_rng(0), pd.date_range(start, periods=steps, freq=freq, tz=tz, name="time")
    sites = pd.DataFrame(
        [(f"{k} {r}", k, r, 250.5) for r in regions for k in ("wind", "solar")],
        columns=["site", "technology", "region", "potential [GW]"],
    ).set_index("site")
    demand = rng.uniform(5000, 9000, (steps, len(regions))).round(2)
    tables = {
        "demand": pd.DataFrame(demand, time, [f"{r} [MW]" for r in regions]),
        "capacity_factors": pd.DataFrame(rng.random((steps, len(sites))).round(4), time, list(sites.index)),
        "sites": sites,
    }
    if len(regions) > 1:
        tables["lines"] = pd.DataFrame({"from": regions[:-1], "to": regions[1:], "km": 1200.5}).set_index("from")
    return tables


def save(folder, tables, change=lambda text: text, encoding="utf-8", **options):
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        (folder / f"{name}.csv").write_bytes(change(table.to_csv(lineterminator="\n", **options)).encode(encoding))
    return folder


def read(source, **options):
    model = Europe()
    model.options = SystemOptions(**options)
    return model.read(source)


def assert_holds(inputs, tables):
    """The inputs have exactly the tables' numbers, whatever the letter case of their names."""
    for name, table, divisor in (("demand", "demand", 1000), ("capacity_factor", "capacity_factors", 1)):
        series, frame = inputs.series[name], tables[table].sort_index(axis=1)
        assert [label.lower() for label in series.labels] == [c.removesuffix(" [MW]").lower() for c in frame]
        np.testing.assert_allclose(series.values, frame.to_numpy() / divisor, rtol=1e-12)
    assert [site["potential"] for site in inputs.tables["sites"].values()] == [250.5] * len(tables["sites"])
    assert [line["km"] for line in inputs.tables["lines"].values()] == [1200.5] * len(tables.get("lines", ()))
