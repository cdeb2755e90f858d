"""What a store remembers of the data and the libraries behind its results."""

import json
from dataclasses import replace
from datetime import datetime

from support.stores import fill, planned

from repsweep import Inputs, Series, open_results
from repsweep.store.provenance import data_changes, installations
from repsweep.store.writer import Store


def checksums(start):
    return Inputs({"load": Series(["north"], [[1], [2]])}, start=start).checksums()


def test_the_same_numbers_from_another_start_are_other_data():
    stored = checksums(datetime(2019, 1, 1))
    assert data_changes(stored, checksums(datetime(2019, 1, 1))) == []
    assert data_changes(stored, checksums(datetime(2019, 7, 1))) == [
        "the data's start time was 2019-01-01 00:00:00 and is now 2019-07-01 00:00:00"
    ]
    assert data_changes(checksums(None), stored) == [
        "the data's start time was not given and is now 2019-01-01 00:00:00"
    ]


def test_a_run_that_recorded_no_start_time_is_compared_without_it():
    current = checksums(datetime(2019, 1, 1))
    assert data_changes({"series load": current["series load"]}, current) == []
    assert data_changes({"series load": "0"}, current) == ["the data have changed (series load)"]


def test_a_resume_keeps_the_versions_of_earlier_results(tmp_path):
    plan = planned(tmp_path, ensemble={"price": [1, 2]})
    first = json.loads(fill(plan, lambda p, t: {"cost": 1} if p["price"] == 1 else None).versions)
    upgraded = first | {"numpy": "99"}
    for versions in (upgraded, upgraded, first):
        layout = planned(tmp_path, ensemble={"price": [1, 2]}).layout
        Store(plan.run, replace(layout, attrs=layout.attrs | {"versions": json.dumps(versions)}))
    results = open_results(plan.run)
    assert json.loads(results.versions) == first
    history = [(entry.versions, entry.solved_before) for entry in installations(results.attrs)]
    assert history == [(first, 0), (upgraded, 3), (first, 3)]
