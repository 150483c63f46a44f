"""Nothing but the register tells a blind design's places."""

import json
import shutil
from collections import Counter
from pathlib import Path

import pytest
from small_study import GROUPS, Study, two_conditions

from psybci import api
from psybci.errors import PsybciError
from psybci.storage.register import journal
from psybci.storage.register.entries import SecretDrawn, VisitBegan, VisitLog
from psybci.storage.register.study import Register
from psybci.studies.design import load_design, make_counted_ids
from psybci.studies.enrolment import Enrolment
from psybci.studies.schedule import make_blind_codes, order_conditions

BOTH = "\n".join(GROUPS)
RELEASED = Path(__file__).parents[1] / "released" / "2bb274b"


def blind_design(folder, **values):
    return load_design(Study(folder, blind=True, **values).design)


def studies(design, folder, count=200):
    """The same design under many fixed secrets, with nothing stored."""
    return [Enrolment(design, Register(folder), False, str(n)) for n in range(count)]


def groups_of(study):
    return [place.group for place in study.places.values()]


def begin_visit(study, subject):
    about = {"design": study.design.name, "group": study.place_of(subject).group}
    rest = {"visit": 1, "started": "now", "seed": 0, "steps": [], "settings": {}}
    log = VisitLog(subject=subject, simulated=False, **about, **rest)
    with study.register.changing() as register:
        register.add(VisitBegan(log=log), register.person(subject))


def test_a_fresh_folder_and_a_rehearsal_have_other_groups(tmp_path):
    study = Study(tmp_path, blind=True, groups=BOTH, participants=60)

    def look(out, source):
        found = api.plan(study.design, out=tmp_path / out, source=source, unblind=True)
        return tuple(row["group"] for row in found["schedule"])

    looks = [("a", "sim"), ("a", "brainflow:cyton"), ("b", "brainflow:cyton")]
    seen = [look(*each) for each in looks]
    assert len(set(seen)) == 3 and look(*looks[1]) == seen[1]


@pytest.mark.parametrize(("n_people", "n_groups"), [(2, 2), (4, 2), (7, 2), (20, 2), (20, 3)])
def test_groups_and_orders_are_even(tmp_path, n_people, n_groups):
    names = [f"g{number}" for number in range(n_groups)]
    groups = "\n".join(f"[groups.{name}]" for name in names)
    given = {"groups": groups, "participants": n_people, "conditions": two_conditions()}
    for study in studies(blind_design(tmp_path, **given), tmp_path, 30):
        sizes = [groups_of(study).count(name) for name in names]
        assert max(sizes) - min(sizes) <= 1
        rows = Counter((place.group, place.row) for place in study.places.values())
        assert all(abs(rows[name, 0] - rows[name, 1]) <= 1 for name in names)


def test_one_group_tells_no_other_and_a_study_that_ends_early_is_nearly_even(tmp_path):
    design = blind_design(tmp_path, groups=BOTH, participants=20)
    dealt = [groups_of(study) for study in studies(design, tmp_path)]
    for first in range(20):
        for second in range(first):
            assert 60 <= sum(each[first] == each[second] for each in dealt) <= 140
    for n_done in range(2, 19):
        leads = {abs(2 * each[:n_done].count("plain") - n_done) for each in dealt}
        # With blocks of one size, the groups would always be level at the end of each.
        assert len(leads) > 1 and max(leads) <= 5


@pytest.mark.parametrize("order", ["balanced-latin", "random"])
def test_one_persons_order_and_codes_tell_nobody_elses(tmp_path, order):
    design = blind_design(tmp_path, conditions=two_conditions(), top=f'order = "{order}"')
    orders, codes = set(), set()
    for study in studies(design, tmp_path, 40):
        pair = study.place_of("01"), study.place_of("02")
        orders.add(tuple(order_conditions(design, place, 1)[0] for place in pair))
        codes.add(tuple(make_blind_codes(design, place)["a"] for place in pair))
    assert len(orders) == len(codes) == 4


def test_those_who_are_added_one_at_a_time_are_no_pair(tmp_path):
    design, pairs = blind_design(tmp_path, groups=BOTH), set()
    for number in range(25):
        for count in (4, 5, 6, 12):
            grown = design.model_copy(update={"participants": make_counted_ids(count)})
            study = Enrolment(grown, Register(tmp_path / str(number)), False, str(number)).enrol()
        pairs.add(tuple(groups_of(study)[4:6]))
        assert groups_of(study).count("plain") == 6
    assert len(pairs) == 4


@pytest.mark.parametrize("how", ["unblinded", "begun", "taken off the list"])
def test_a_replacement_does_not_inherit_a_group_that_can_be_known(tmp_path, how):
    design, same = blind_design(tmp_path, groups=BOTH, visits=2), []
    for number in range(25):
        study = Enrolment(design, Register(tmp_path / str(number)), False, str(number)).enrol()
        known = study.place_of("03").group
        if how == "begun":
            begin_visit(study, "03")
        else:
            study.unblind("03", "A headache.")
        if how == "taken off the list":
            study.design = design.model_copy(update={"participants": ("01", "02", "13", "04")})
        else:
            study.replace("03", "13", "Dropped out.")
        same.append(study.reread().place_of("13").group == known)
    assert 5 <= sum(same) <= 21


def test_the_place_of_someone_who_never_came_is_passed_on_and_stays_hidden(tmp_path):
    study = Study(tmp_path, blind=True, groups=BOTH)
    before = study.places()
    api.replace(study.design, "03", "13", "Never came.", out=study.out)
    assert study.places()["13", 1] == before["03", 1]
    with pytest.raises(PsybciError, match="13 has their place"):
        api.unblind(study.design, "Curious.", subject="03", out=study.out)


def test_a_visit_does_what_was_shown_before_it_and_nothing_else_tells_the_secret(tmp_path):
    study = Study(tmp_path, blind=True, groups=BOTH, conditions=two_conditions())
    shown = study.plan(source="sim", unblind=True)["schedule"]
    study.edit(participants=["02", "09", "01"], top="seed = 3")
    visit = study.visit("01")
    (log,) = Register(study.out).person("01").logs
    done = [step.name for step in log.steps if step.kind == "online"]
    assert (log.group, done) == (shown[0]["group"], shown[0]["conditions"])
    (drawn,) = Register(study.out).list_entries(SecretDrawn)
    assert drawn.secret not in json.dumps([visit, study.plan(), api.history(study.out)])
    files = (path for path in study.out.rglob("*") if path.is_file())
    assert [path.parent for path in files if drawn.secret.encode() in path.read_bytes()] == [
        study.out
    ]


def test_a_plan_stores_nothing_and_its_warnings_test_no_group(tmp_path):
    study = Study(tmp_path, blind=True, conditions=two_conditions())
    assert {tuple(row["conditions"]) for row in study.plan()["schedule"]} == {("hidden",)}
    assert not study.out.exists()
    study.edit(groups=BOTH)
    study.places()
    warnings = []
    for name in ("plain", "tinted"):
        study.edit(groups=BOTH.replace(f"{name}]", f'{name}]\nparticipants = ["01"]'))
        warnings.append(sorted(study.plan()["warnings"]))
    assert warnings[0] == warnings[1]


def test_two_computers_agree_even_if_both_began_before_they_synced(tmp_path, monkeypatch):
    here, there = (Study(tmp_path / n, blind=True, groups=BOTH, participants=30) for n in "ab")
    first = here.places()
    monkeypatch.setattr("platform.node", lambda: "laptop")
    there.places()
    shutil.copytree(here.out, there.out, dirs_exist_ok=True)
    shutil.copytree(there.out, here.out, dirs_exist_ok=True)
    for study in (here, there):
        study.edit(participants=60)
    assert first.items() <= here.places().items() and here.places() == there.places()
    assert "two computers" in " ".join(there.plan()["warnings"])


def test_a_released_register_goes_on_and_is_then_refused_by_that_release(tmp_path, monkeypatch):
    out = shutil.copytree(RELEASED / "study", tmp_path / "study")
    design = load_design(RELEASED / "masked.toml")
    before = Enrolment(design, Register(out), True).places
    grown = design.model_copy(update={"participants": make_counted_ids(10)})
    places = Enrolment(grown, Register(out), True).enrol().places
    assert before.items() <= places.items()
    assert [each.subject for each in places.values() if each.concealed] == ["07", "08", "09", "10"]
    monkeypatch.setattr(journal, "VERSION", 1)
    with pytest.raises(PsybciError, match="Upgrade"):
        api.history(shutil.copytree(out, tmp_path / "copy"))
