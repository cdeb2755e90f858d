"""A study and its plan, as a notebook shows them."""

from support.studies import toy_study

import repsweep


def test_a_study_and_its_plan_show_as_tables_in_which_text_stays_text(tmp_path):
    ensemble = {"price": list(range(1, 21)), "trouble": ["<b>x</b>"]}
    study = repsweep.Study.from_file(toy_study(tmp_path, ensemble=ensemble, redispatch={}))
    shown = study._repr_html_()
    for text in ("20 scenarios × 3 timelines", "1, 2, 3, …, 20 (20 values)", "n_periods = 1, 2", "[redispatch]"):
        assert text in shown
    assert "&lt;b&gt;x&lt;/b&gt;" in shown

    preview = repsweep.plan(study, tmp_path / "<i>", measure=False)
    assert "120 cases, 0 already done, 120 to solve." in str(preview)
    assert preview._repr_html_().count("<td>20</td>") == 6
    assert "<i>" not in preview._repr_html_()
    assert not (tmp_path / "<i>").exists()
