from simulations.models import Study
from simulations.runner.orders import start_study
from simulations.studies.options import StudyOptions
from sites.roles import Role
from tests.support.users import client_of, make_user, text

STUDIES = "/admin/simulations/study/"
TYPED = '{"rates_per_minute": [5, -4, 3], "agents": 9}'


def form(site, **fields):
    return {"site": site.pk, "seed": 1, "volume": 1, "staffing": 1, "scenario": TYPED} | fields


def test_a_bad_scenario_gets_its_cause_beside_the_field_and_is_kept(analyst, site):
    response = analyst.post(f"{STUDIES}add/", form(site, name="custom"))
    assert response.context["form"].errors == {
        "scenario": ["rates_per_minute cannot be negative, but has -4."]
    }
    assert "[5, -4, 3]" in text(response)


def test_options_that_a_preset_does_not_have_are_ignored(analyst, site):
    analyst.post(f"{STUDIES}add/", form(site, name="table1", volume=2, staffing="x"))
    order = Study.objects.get().order
    assert (order["volume"], order["staffing"], order["scenario"]) == (1, 1, None)


def test_a_supervisor_reads_studies_and_neither_starts_nor_cancels_them(site):
    study = start_study(site, StudyOptions(name="table1"))
    supervisor = client_of(make_user("supervisor", Role.SUPERVISOR, site))
    assert "Cancel the study" not in text(supervisor.get(f"{STUDIES}{study.pk}/change/"))
    assert "Table 1" in text(supervisor.get(STUDIES))
    for path in ("add/", f"{study.pk}/cancel/"):
        assert supervisor.post(STUDIES + path, form(site, name="table1")).status_code == 403


def test_another_site_s_study_is_out_of_reach(analyst, other_site, tiny_table, finish):
    pk = finish(start_study(other_site, StudyOptions(name="table2")).pk).pk
    for path in (f"{pk}/change/", f"{pk}/files/results.csv", f"add/?like={pk}"):
        assert analyst.get(STUDIES + path).status_code == 404
    assert analyst.post(f"{STUDIES}{pk}/cancel/").status_code == 404
    assert "site" in analyst.post(f"{STUDIES}add/", form(other_site)).context["form"].errors


def test_the_list_s_queries_do_not_grow_with_its_rows(analyst, site, django_assert_max_num_queries):
    for _ in range(30):
        start_study(site, StudyOptions(name="table1"), site.members.get())
    with django_assert_max_num_queries(15):
        assert text(analyst.get(STUDIES)).count("Table 1") >= 30


def test_the_list_leads_with_one_s_own_centre_and_folds_the_paper_s(site, administrator):
    def listed(query=""):
        page = administrator.get(STUDIES + query)
        names = [study.name for study in page.context["cl"].result_list]
        return names, "Show the paper's studies (1)" in page.text

    order = {"quick": True, "seed": 1, "volume": 1, "staffing": 1, "scenario": None}
    site.studies.create(name="table3", order=order)
    assert listed() == (["table3"], False)
    site.studies.create(name="fitted", order=order)
    assert listed() == (["fitted"], True)
    assert listed("?about=paper") == (["table3"], False)
