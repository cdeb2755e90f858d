"""The public data sets that can be named in a study."""

from repsweep.data.energyscope.published import ENERGYSCOPE
from repsweep.data.eoles import EOLES
from repsweep.data.europe8 import EUROPE8

DATA_SETS = {data_set.name: data_set for data_set in (EUROPE8, EOLES, *ENERGYSCOPE)}
SYNTHETIC = "synthetic"
