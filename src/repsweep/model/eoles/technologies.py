"""The 33 technologies, under the names of the data files, and their constants as the authors ran them."""

from repsweep.data.eoles import VEHICLES, WEATHER

RESERVE_PROVIDERS = ("lake", "nuclear", "phs", "battery", "ocgt", "ccgt", "ccgt-ccs")
ELECTRICITY = (*WEATHER, *RESERVE_PROVIDERS)
METHANE = ("methanization", "pyrogaseification", "ngas", "methanation")
GAS = (*METHANE, "electrolysis", "gastank")
HEAT = ("resistive", "hpc", "hpd", "boilerc", "boilerd", "ites", "ctes")
CENTRAL_HEAT = ("hpc", "boilerc", "ctes")
NETWORK = "heat-net"
ELECTRIC_VEHICLES = tuple(v for v in VEHICLES if v.startswith("ev_"))
GAS_VEHICLES = tuple(v for v in VEHICLES if v.startswith("ice_"))
DISPATCHED = (*RESERVE_PROVIDERS, *GAS, *HEAT, *VEHICLES)
TECHNOLOGIES = (*WEATHER, *DISPATCHED, NETWORK)

# Output for each unit of input.
FROM_GAS = {"ocgt": 0.45, "ccgt": 0.63, "ccgt-ccs": 0.53, "boilerc": 0.9, "boilerd": 0.9}
FROM_ELECTRICITY = {"electrolysis": 0.8, "methanation": 0.6352, "resistive": 0.9, "hpd": 3.5, "hpc": 3.5}

# Efficiencies of charging and of discharging.
STORES = {"phs": (0.95, 0.9), "battery": (0.9, 0.95), "gastank": (1.0, 0.99), "ites": (1.0, 0.9), "ctes": (1.0, 0.75)}
SEASONAL = ("gastank", "ctes")
SHORT_TERM = ("phs", "battery", "ites")

FIXED_GW = {"river": 7.5, "lake": 12.855, "phs": 9.3}
FIXED_GWH = {"phs": 180.0, "gastank": 134_600.0}

# Tonnes of CO2 for each MWh of output, which is also kt for each GWh.
EMISSIONS = {"ngas": 0.2295, "ccgt-ccs": -0.292}
