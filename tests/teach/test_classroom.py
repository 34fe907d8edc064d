"""Rosters, sheets for credit, and the command mark."""

import csv
import io
import json
import re
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from click.testing import CliRunner

import schurad as sa
from schurad.cli import main
from schurad.teach.assignment import SheetAssignment
from schurad.teach.classroom.roster import read_roster
from schurad.teach.classroom.variants import Secret

SECRET = Secret("tall green door")
NAMES = ["Zoë O'Brien-Dvořák", "=1+1", "<script>alert(1)</script>", "../../x\\input{y}%", "李 明"]
CLASS = ["--roster", "class.csv", "--secret", "tall green door"]


def run(*words):
    return CliRunner().invoke(main, list(map(str, words)))


def table(rows, separator=","):
    output = io.StringIO()
    csv.writer(output, delimiter=separator).writerows(rows)
    return output.getvalue()


@pytest.fixture
def course(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("class.csv").write_text(table([("Name", "ID"), *((name, k) for k, name in enumerate(NAMES, 1))]), "utf-8")


def right_answers(topic, identity):
    questions = SECRET.sheet(SheetAssignment(topic), identity, "").questions
    return {str(q.number): np.array(q.answer, object).astype(str).tolist() for q in questions}


def saved_file(page, answers, saved="2027-01-01T10:00:00.000Z"):
    data = json.loads(re.search('<script type="application/json">(.*?)</script>', page.read_text("utf-8"))[1])
    return json.dumps(data["handIn"] | {"saved": saved, "answers": answers})


def marks(*words):
    result = run("mark", *words, *CLASS, "--format", "csv")
    assert result.exit_code == 0, result.output
    return list(csv.DictReader(io.StringIO(result.stdout))), result.stderr


@pytest.mark.parametrize("separator", ",;\t|")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.filterwarnings("ignore:The table is not in UTF-8")
def test_a_roster_from_any_spreadsheet(separator, encoding):
    rows = [["Linear algebra, term 1"], ["Name:", "MA201"], [], ["Last name", "First name", "Student no.", ""]]
    rows += [["Müller; Jr.", "Zoë", "007", ""], [], ["Lee", "Sam", "8", ""], ["Lee", "Sam", "9", ""], ["", "", "", ""]]
    students = read_roster(table(rows, separator).encode(encoding), None)
    assert [(s.name, s.identity) for s in students] == [("Zoë Müller; Jr.", "7"), ("Sam Lee", "8"), ("Sam Lee", "9")]


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("name\nLovelace, Ada\nEmmy Noether", ["Lovelace, Ada", "Emmy Noether"]),
        ("sep=;\nNom;Prénom\nGermain;Sophie", ["Sophie Germain"]),
        ('Student,ID\n    Points Possible,\n"Noether, Emmy",5', ["Noether, Emmy"]),
        (
            "Class list\n\nAda Lovelace\nEmmy Noether\nSophie Germain",
            ["Ada Lovelace", "Emmy Noether", "Sophie Germain"],
        ),
        ("Class list\nAda,1\nEmmy,2", ["Ada 1", "Emmy 2"]),
    ],
)
@pytest.mark.filterwarnings("ignore:The roster has no heading")
def test_other_rosters(text, names):
    assert [student.name for student in read_roster(text.encode(), None)] == names


def test_a_doubtful_roster_is_refused_or_questioned():
    for content, message in (
        (b"name\nSam Lee\nsam  lee", "Lines 2 and 3"),
        (b"name\n", "0 students"),
        (b"PK\3\4", "CSV"),
    ):
        with pytest.raises(sa.SchuradError, match=message):
            read_roster(content, None)
    content = "name\nКовалевская".encode("cp1251")
    with pytest.warns(UserWarning, match="--encoding"):
        read_roster(content, None)
    assert read_roster(content, "cp1251")[0].name == "Ковалевская"


@pytest.mark.parametrize("topic", ["jacobian", "hessian", "lu", "cholesky", "schur", "fill"])
def test_variants_differ_and_are_equally_hard(topic):
    sheets = [SECRET.sheet(SheetAssignment(topic), str(k), "") for k in range(5)]
    assert len({(sheet.program, str(sheet.matrix)) for sheet in sheets}) == 5
    work = {(len(sheet.system.labels), sheet.system.eliminate(sheet.order).multiplications) for sheet in sheets}
    assert len(work) == 1


def test_a_secret_keeps_giving_the_same_sheets():
    """Sheets are marked long after they are set."""
    assert SECRET.sheet(SheetAssignment("jacobian"), "1", "").program.splitlines()[:2] == ["u1 = x1 * x2", "u2 = x1^2"]
    assert SECRET.sheet(SheetAssignment("hessian"), "1", "").program.splitlines()[:2] == [
        "u1 = x2 * x1",
        "u2 = u1 * x1",
    ]
    assert (
        SECRET.seal('{"topic": "lu"}', "1") == "4e2ae5532f1f89c31555" != Secret("another").seal('{"topic": "lu"}', "1")
    )


def test_a_class_from_sheets_to_marks(course):
    pages = list(map(Path, run("worksheet", "--topic", "lu", *CLASS).stdout.splitlines()))
    assert sorted(pages) == sorted(Path("lu-sheets").iterdir()) and len(pages) == 5
    for k, page in enumerate(pages, 1):
        html = page.read_text("utf-8")
        assert str(SECRET.sheet(SheetAssignment("lu"), str(k), "").seed) not in html and "green door" not in html
        assert '"keys"' not in html and "<script>alert" not in html
    Path("in").mkdir()
    right, partly = right_answers("lu", "1"), right_answers("lu", "2")
    partly["1"][3][0], partly["3"], partly["4"] = "99", ["12 13"], None
    Path("in/a.json").write_text(saved_file(pages[0], right), "utf-16")
    Path("in/a (1).json").write_text(saved_file(pages[0], {"3": right["3"]}, "2027-01-01T09:00:00.000Z"))
    Path("in/b.txt").write_text(saved_file(pages[1], partly))
    Path("in/c.json").write_text(saved_file(pages[2], right_answers("lu", "3"))[:-40])
    Path("in/d.json").write_text(saved_file(pages[0], right).replace('"student": "1"', '"student": "4"'))
    Path("in/e.png").write_bytes(b"\x89PNG\0\0\xff")
    Path("in/f.json").write_text(saved_file(pages[4], {"1": {"a": 1}, "2": [[[1]]], "3": 1e999, "4": [None], "9": 1}))
    shutil.copy(pages[4], "in/g.html")
    rows, warnings = marks("in", "missing.json")
    assert [row["name"] for row in rows] == [NAMES[0], "'=1+1", *NAMES[2:]]
    assert [row["total"] for row in rows] == ["5.00", "2.83", "", "", "0.00"]
    assert "would earn 1" in rows[0]["note"] and "question 3" in rows[1]["note"] and "99" in rows[1]["feedback 1"]
    assert "damaged" in rows[2]["note"] and "altered" in rows[3]["note"]
    assert len(warnings.splitlines()) == 5
    assert NAMES[0] in run("mark", "in", *CLASS).stdout
    wrong = run("mark", "in", "--roster", "class.csv", "--secret", "short red door")
    assert wrong.exit_code == 2 and "Is the secret" in wrong.stderr


def test_one_table_of_answers(course):
    rows = [["Week 3"], ["Student", "Q1", "Q2", "Q3", "Q4", "Question 5"]]
    for k, name in enumerate(NAMES[:2], 1):
        rows.append(
            [name.upper(), *(str(answer).replace("'", "") for answer in right_answers("jacobian", str(k)).values())]
        )
    rows.append(["Nobody", "1"])
    Path("answers.csv").write_text(table(rows, ";"), "utf-8-sig")
    found, warnings = marks("answers.csv")
    assert [row["total"] for row in found] == [
        "5.00",
        "5.00",
        "",
        "",
        "",
    ] and "'Nobody' is not on the roster" in warnings
    assert "Hardly any answer" in marks("answers.csv", "--topic", "lu")[1]
    assert "would replace" in run("mark", "answers.csv", *CLASS, "-o", "class.csv").stderr


def test_a_saved_file_brings_the_teachers_own_problem(course):
    result = run("worksheet", "--matrix", "2 1; 4 3", *CLASS, "--folder", "out")
    assert "only 1 different problem" in result.stderr
    Path("a.json").write_text(saved_file(Path(result.stdout.splitlines()[0]), {"1": "1 0; 2 1", "3": "2"}))
    assert marks("a.json")[0][0]["total"] == "2.00"


def test_names_stay_text_in_moodle_and_latex(course):
    quiz = ElementTree.fromstring(run("worksheet", "--topic", "fill", *CLASS, "--format", "moodle").stdout.encode())
    assert [q.findtext("name/text") for q in quiz[1:]] == [
        f"Worksheet on fill: {n} ({k})" for k, n in enumerate(NAMES, 1)
    ]
    assert run("worksheet", "--topic", "schur", *CLASS, "-o", "all.tex").exit_code == 0
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed")
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "-no-shell-escape", "all.tex"], capture_output=True, stdin=subprocess.DEVNULL
    )
    assert done.returncode == 0 and b"Overfull" not in done.stdout


def test_no_row_of_a_table_is_lost_or_given_to_another_student(course):
    det = right_answers("lu", "4")["3"]
    rows = ["name,id,Q1,Q3 (determinant)", f"{NAMES[0]},2,,1", 'x,3,"1 0,5', f"x,4,,{det}"]
    Path("answers.csv").write_text("\n".join(rows), "utf-8")
    found, warnings = marks("answers.csv", "--topic", "lu")
    assert [row["total"] for row in found] == ["", "", "", "1.00", ""]
    assert "could be" in found[0]["note"] and "quote" in found[2]["note"] and "no column for q2" in warnings


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('name,id\n"Bo Roy,2\nCy Wu,3', "Line 2 has a quote"),
        ("Name,ID,,Name,ID\nAnn,1,,Bo,2", "Two columns"),
        ("Name,ID\nAnn,2.02101E+11", "rounded"),
    ],
)
def test_a_roster_that_would_lose_a_student_is_refused(text, message):
    with pytest.raises(sa.SchuradError, match=message):
        read_roster(text.encode(), None)


def test_rosters_in_other_languages():
    for headings in ("Prénom;Nom de famille;Numéro d’identification", "Imię;Nazwisko;Nr albumu", "名;姓;IDナンバー"):
        [student] = read_roster(f"{headings}\nLuc;Martin;12".encode(), None)
        assert (student.name, student.id) == ("Luc Martin", "12")


def test_a_total_that_all_variants_share_earns_nothing():
    sheet = SECRET.sheet(SheetAssignment("jacobian"), "1", "")
    assert sum(sheet.questions[2].answer) == 12 and not sheet.check(3, "12").credit
