"""What a newcomer meets: pasted text, other encodings, limits, completion and passwords."""

import pytest
from click.shell_completion import ShellComplete
from harness import STUDIES

import autores
from autores import InputError
from autores._api.replay import _without_password
from autores._cli import cli
from autores._report import question, terminal
from autores._spec.data import read_column

WALK = (STUDIES / "walk.toml").read_text("utf-8")


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        (f"```toml\n{WALK}```\n", "Markdown fence"),
        (WALK.replace("kind = ", "kind\u00a0= ", 1), "no-break space"),
        (WALK.replace("kind = ", "kind =\u00a0", 1), "no-break space"),
        (WALK.replace("kind = ", "\u200bkind = ", 1), "zero width space"),
    ],
    ids=["fence", "before", "after", "invisible"],
)
def test_what_pasting_leaves_is_named(tmp_path, text, advice):
    (file := tmp_path / "pasted.toml").write_text(text, "utf-8")
    with pytest.raises(InputError, match=advice):
        autores.load(file)


def in_gbk(folder, comment=""):
    text = f'# {comment}\nname = "破产概率"\n{WALK.encode("ascii", "ignore").decode()}'
    (file := folder / "gbk.toml").write_bytes(text.encode("gbk"))
    return file


def test_a_name_that_could_be_in_several_encodings_is_shown_in_each(tmp_path):
    [warning] = autores.load(in_gbk(tmp_path))._warnings
    assert "'破产概率' in GBK, or " in warning


def test_it_is_read_in_the_encoding_of_the_machine(tmp_path, monkeypatch):
    monkeypatch.setattr("locale.getencoding", lambda: "cp936")
    assert autores.load(in_gbk(tmp_path)).name == "破产概率"


def test_or_in_that_which_enough_text_shows(tmp_path):
    comment = "这个模型计算保险公司在一年之内破产的概率。"
    comment += "每次索赔的金额是随机的。我们想知道需要多少资本。"
    study = autores.load(in_gbk(tmp_path, comment))
    assert study.name == "破产概率"
    assert "encoding was guessed" in study._warnings[0]
    assert not autores.load(STUDIES / "walk.toml")._warnings


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("".join(",".join([cell] * 17_000) + "\n" for cell in ("x", "1")), "16,384 columns"),
        ("a note\n" * 250 + "x\n1\n2\n", "named in row 251, and a header must be within"),
    ],
    ids=["wide", "low"],
)
def test_a_limit_on_data_is_named(tmp_path, text, message):
    (file := tmp_path / "data.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_column(file, "x")


@pytest.mark.parametrize("words", [["estimate"], ["show"], ["report", "x", "-o"], ["tune", "--db"]])
def test_the_shell_is_left_to_complete_file_names(words):
    found = ShellComplete(cli, {}, "autores", "_AUTORES_COMPLETE").get_completions(words, "ru")
    assert [item.type for item in found] == ["file"]


@pytest.mark.parametrize(
    ("shown", "usable"),
    [
        ("postgresql://me:***@host/db", "postgresql://me@host/db"),
        ("postgresql://host/db?password=***&user=me", "postgresql://host/db?user=me"),
        ("postgresql://host/db?password=***", "postgresql://host/db"),
        ("autores.db", "autores.db"),
    ],
)
def test_a_command_holds_no_starred_password(shown, usable):
    assert _without_password(shown) == usable


def test_a_method_that_confirmed_is_not_called_untried():
    check = {"method": "branching", "estimate": 4.9e-9, "std_error": 1.47e-10}
    standing = {"method": "branching", "efficiency": None, "verdict": "not tried: no need"}
    rows = terminal.standing_rows({"methods": [standing], "confirmed_by": [check]})
    assert rows[1][2] == "confirms the winner, with 4.90e-9 ± 6%"


def test_a_question_gives_the_value_of_its_horizon():
    definition = {"measure": {"kind": "reach", "target": "down", "time": "mission"}}
    assert "a time of <code>mission = 720</code>" in question.asked(definition, {"mission": 720.0})
