"""The reader names its options as terms, so that a front end can word them without touching the user's text."""

import ast
import inspect
import pickle
import re
from pathlib import Path

import pandas as pd
import pytest

import skrel.io
from skrel.exceptions import InputError
from skrel.io import read_register

OPTIONS = set(inspect.signature(read_register).parameters)
FIELD = re.compile(r"\{(\w+)=\w*\}")


def flags(text):
    return text.worded(lambda term: "--" + term.name.replace("_", "-"))


def plain_options(source):
    """What reads as an option in a string, other than a real one in a template of `with_options`."""
    nodes = list(ast.walk(ast.parse(source)))
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    templates = {node.args[0] for node in nodes if getattr(getattr(node, "func", None), "id", "") == "with_options"}
    found = [ast.unparse(template) for template in templates if not isinstance(template, ast.Constant)]
    for node in nodes:
        if isinstance(node, ast.Constant) and isinstance(node.value, str) and node not in docstrings:
            if node in templates:
                found += [name for name in FIELD.findall(node.value) if name not in OPTIONS]
            words = FIELD.sub("", node.value) if node in templates else node.value
            found += [name for name in re.findall(r"(\w+)=", words) if name in OPTIONS]
        if isinstance(node, ast.JoinedStr):  # f"{role}="
            after_values = [part.value for part in node.values[1:] if isinstance(part, ast.Constant)]
            found += [words for words in after_values if words.startswith("=")]
    return found


def test_no_option_is_named_in_plain_text():
    files = Path(skrel.io.__file__).parent.rglob("*.py")
    found = {str(path): plain_options(path.read_text(encoding="utf-8")) for path in files}
    assert len(found) > 1
    assert {name: options for name, options in found.items() if options} == {}


@pytest.mark.parametrize(
    "source",
    [
        'remedy = "Set count= to it."',
        'remedy = "Set {count=} to it."',
        'remedy = f"Set {role}= to it."',
        'with_options("Set {counts=} to it.")',
        'with_options("Set {count=} or by=.")',
        'with_options(f"Set {{count=}} to {name}.")',
    ],
)
def test_each_plain_option_is_seen(source):
    assert plain_options(source)


def test_an_error_words_its_options_and_leaves_the_users_text(read):
    with pytest.raises(InputError) as raised:
        read("Age,Status,Note (count=3) {by=}\n1,F,x\n2,S,x", count="by=")
    error = pickle.loads(pickle.dumps(raised.value))
    assert error.cause == "There is no column 'by='."
    assert error.remedy == "Set count= to one of 'Age', 'Status', 'Note (count=3) {by=}'."
    assert str(error) == error.text == f"{error.cause} {error.remedy}"
    assert flags(error.remedy) == "Set --count to one of 'Age', 'Status', 'Note (count=3) {by=}'."


def test_many_faults_keep_each_remedy_beside_its_cause(read):
    with pytest.raises(InputError) as raised:
        read("Age,Status\n1,F\n2,S\n-3,S\n4,odd")
    error = raised.value
    summary, unknown, negative = error.cause.splitlines()
    label, correct, skip = error.remedy.splitlines()
    assert negative == "The age is negative at line 4."
    assert str(error).splitlines() == [summary, f"{unknown} {label}", f"{negative} {correct}", skip]
    assert [term.name for term in error.text.terms] == ["failed", "retired", "skip_bad_rows"]


def test_a_note_has_a_cause_and_a_remedy(read):
    content = "Installed,Failure date,Status,Note (count=3)\n1980,2001,Scrapped,x\n1981,,In service,x"
    scrapped, unused = pickle.loads(pickle.dumps(read(content, as_of=2020))).notes
    assert scrapped.cause == "1 removed unit(s) have a date in 'Failure date', and count as failed."
    assert flags(scrapped).endswith(" name their status with --retired.")
    assert flags(unused) == unused.cause == "Columns that were not used for the lives: 'Note (count=3)'."
    assert unused.remedy == ""


def test_the_name_of_a_logs_column_does_not_make_its_dates_ambiguous():
    register = pd.DataFrame({"ID": ["a", "b"], "Installed": ["25/01/1980", "26/01/1981"]})
    log = pd.DataFrame({"ID": ["a", "b"], "Failure date (ambiguous)": ["25/03/2001", "03/25/2002"]})
    with pytest.raises(InputError, match="In the log: .* not a date in the order of the others") as raised:
        read_register(register, failures=log, as_of=2020)
    assert flags(raised.value.remedy) == "Set --date-order to 'dmy', 'mdy' or 'ymd'."
