"""The published folders for Colombia and Turkey."""

from repsweep.data.download import DataSet, RemoteFile

CREDIT = (
    "EnergyScope TD, Apache-2.0 licence. Cite Limpens, Moret, Jeanmart and Maréchal (2019), "
    "doi:10.1016/j.apenergy.2019.113729, and the other works in its NOTICE file"
)
_ROOT = (
    "https://raw.githubusercontent.com/energyscope/EnergyScope_coupling_GEMMES/"
    "a9ae24313419ad3390d1c131fed9cacd92018c4c/EnergyScope-TD/Data"
)
_SHA256 = {
    "CO_2021": {
        "Demand.csv": "841ba52b8164914acb3f7ddb6127641dfaac09a778102701392068ddf054c15a",
        "END_USES_CATEGORIES.csv": "8a3544c251dddb2f813e1928a4e4d7a7ce01cac81ffa543b26abd6b69fadca4a",
        "Layers_in_out.csv": "bdccbdde0a54b3925135cf2dc994f54c624ddf080cdd844078b72e264472c636",
        "Resources.csv": "76a1910efc72951c5673bb13c4bcf148e74e949044706b65b4a7e2101afe8fae",
        "Storage_characteristics.csv": "fdc4c932ac96383d308e233c4e9e6152401eac49a09adf85178dd9d88ababa29",
        "Storage_eff_in.csv": "30a7e26315e3254ef92ee4c005a6cd3ff0be6b85d4365225443c4dd2e74d5e62",
        "Storage_eff_out.csv": "a1823fa56faa2b43881b47b2d971d2cecab14cb63595df012d1cb20720b81570",
        "Technologies.csv": "41a2c0b5aee6a4727b62ea8baa1e78e223aeec85eab29a1c90c2cca3a164fc5c",
        "Time_series.csv": "fc239fd91a7158d663886b13099bd6fe9b9ff3a4940918abfe7003c8c841e917",
        "misc.json": "437ecb00d4f66ddfdc67d9c5a2b684cff6a9ede44027c8e8326d81b6a33d4ca1",
    },
    "CO_2035": {
        "Demand.csv": "1110c1c4883d4559f57db2b79daaba13783b310a057603d1ce1712599defb5f9",
        "END_USES_CATEGORIES.csv": "8a3544c251dddb2f813e1928a4e4d7a7ce01cac81ffa543b26abd6b69fadca4a",
        "Layers_in_out.csv": "7d54358b7d61bb8a66737c815b286c0bdabf39f32b651cfcc590fb4e5ca64b36",
        "Resources.csv": "628a42af138f2339a2e37395b657f6cf5be6c4fdfff51a4c3ac11744253930f8",
        "Storage_characteristics.csv": "20fa00a4299d595c5e4b610b3ad557f5f1d4c311681e4dd473e890520d3ae4cc",
        "Storage_eff_in.csv": "30a7e26315e3254ef92ee4c005a6cd3ff0be6b85d4365225443c4dd2e74d5e62",
        "Storage_eff_out.csv": "a1823fa56faa2b43881b47b2d971d2cecab14cb63595df012d1cb20720b81570",
        "Technologies.csv": "8aca8c7dd0fa0f757063d857ffea19b31d9024e6ae953b84423f36e25ddf7f54",
        "Time_series.csv": "98f21abe55a18de727563fffb3842fb9bd44b516105c8989ed7bb4ed6a7986e5",
        "misc.json": "cbf17bea4074702bec8bb2a7b482584541ccef40425002d10f94e9cd1fc210fd",
    },
    "TK_2035": {
        "Demand.csv": "23154fd4725d247692fa5fc9eeef12dad4bc24f255cc604026e2409dd19159b3",
        "END_USES_CATEGORIES.csv": "8a3544c251dddb2f813e1928a4e4d7a7ce01cac81ffa543b26abd6b69fadca4a",
        "Layers_in_out.csv": "46b7093f2dc909918ee96c46aa117dd5b66e79d24fe09ce17cf4b971586aa81d",
        "Resources.csv": "0291501582eb25e86c4a2b0067f33f99cf46c1099fd1bbaa80045a7aa14379c0",
        "Storage_characteristics.csv": "20fa00a4299d595c5e4b610b3ad557f5f1d4c311681e4dd473e890520d3ae4cc",
        "Storage_eff_in.csv": "30a7e26315e3254ef92ee4c005a6cd3ff0be6b85d4365225443c4dd2e74d5e62",
        "Storage_eff_out.csv": "a1823fa56faa2b43881b47b2d971d2cecab14cb63595df012d1cb20720b81570",
        "Technologies.csv": "081ee8b7cec651090b7cbea2a693c4e3087e606cec545355e9459d319b6eb988",
        "Time_series.csv": "1f96192d823d69569ef0acdef2532d67be6ee505429d2abeb60f387652370f72",
        "misc.json": "5edce7e7775659f66aa1179bc557e8505464ede4f1bb85d35416972b3ab966de",
    },
}
ENERGYSCOPE = tuple(
    DataSet(
        name=f"energyscope/{folder}",
        credit=CREDIT,
        files=tuple(
            RemoteFile(name, f"{_ROOT}/{folder.replace('_', '%20')}/{name}", sha256) for name, sha256 in files.items()
        ),
    )
    for folder, files in _SHA256.items()
)
