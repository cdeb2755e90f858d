"""Optima of published networks. Those on reduced timelines are PyPSA's and HiGHS', after a reduction by other means.

The files are copies of these, from repositories on GitHub:

    PyPSA/PyPSA                       model-energy-hourly, ac-dc-meshed, storage-hvdc, scigrid-de
    SPSUnipi/pypsa2smspp              italy-5, which is base_s_5_elec_1h.nc
    Chaitanya-Chaurasia/PyPSA-Project nigeria-11-hourly and -4h, which are elec_s_10_ec.nc and elec_s_10_ec_lcopt….nc
    pypsa-meets-earth/pypsa-earth     morocco-14, which is elec_s_15_ec_lcopt_Co2L-3H.nc
    AntaresSimulatorTeam/PyPSA-to-GEMS-Converter    france-50, france-80-week, belgium-6, infeasible-4
"""

from functools import lru_cache

import numpy as np
import pytest
from support.existing import Built, network_model

QUICK = [
    ("ac-dc-meshed", "full", 18441021.5),
    ("storage-hvdc", "full", 15881838.6),
    ("belgium-6", "full", 41184006),
    ("model-energy-hourly", 6, 7852850598),
    ("model-energy-hourly", "cyclic", 7088947856),
    ("model-energy-hourly", "linked", 7189245514),
]
SLOW = [
    ("model-energy-hourly", "full", 8.038295e9),
    ("model-energy-hourly", 3, 7997175400),
    ("scigrid-de", "full", 6684817.33),
    ("italy-5", 24, 1.082074507e10),
    ("italy-5", "cyclic", 1.253348884e10),
    ("italy-5", "full", 1.25940756e10),
    ("nigeria-11-4h", "full", 1.32897875e9),
    ("nigeria-11-hourly", "cyclic", 2058260821),
    ("nigeria-11-hourly", "full", 2051323853),
    ("france-50", "full", 1.27011401e10),
    ("france-80-week", "full", 267261398),
    ("morocco-14", 24, 5513035957),
    ("morocco-14", "cyclic", 9668937132),
]


@lru_cache(maxsize=1)
def built(path):
    return Built(network_model(str(path)))


@pytest.mark.parametrize(
    ("name", "timeline", "optimum"), [*QUICK, *(pytest.param(*case, marks=pytest.mark.slow) for case in SLOW)]
)
def test_optimum(data_folder, name, timeline, optimum):
    model = built(data_folder("pypsa") / f"{name}.nc")
    if timeline == "full":
        reduction = None
    elif isinstance(timeline, int):
        reduction = model.merged(round(timeline / model.inputs.step_hours))
    else:
        # The 11th day of each stretch of 31 stands for it.
        reduction = model.days(np.arange(model.n_steps // model.per_day) // 31 * 31 + 10, timeline)
    assert model.cost(reduction) == pytest.approx(optimum, rel=1e-6)
