"""A message names keywords in Python, and flags on the command line."""

import pickle

import pytest

import lcn_dist as lcn
from lcn_dist.errors import with_flags
from lcn_dist.flags import KEYWORDS, with_keywords
from tests import commands
from tests.compatibility.surface import command_line


@pytest.mark.parametrize(
    ("written", "shown"),
    [
        ("--max-iter is -1. Give more.", "`max_iter` is -1. Give more."),
        ("Give -k 8, or leave out --init.", "Give `channels=8`, or leave out `init`."),
        ("More memory (--memory-limit), or --tol 1e-5.", "More memory (`memory_limit`), or `tol=1e-5`."),
        ("Pass the file's --encoding, or --no-header.", "Pass the file's `encoding`, or `header=False`."),
        ("Use --method fast, or --overwrite.", 'Use `method="fast"`, or `overwrite=True`.'),
        ("Pass --columns a,b or --columns 1,2.", 'Pass `columns` a,b or `columns="1,2"`.'),
        ("Pass --format or --columns to choose.", "Pass `format` or `columns` to choose."),
        ("It needs --storage-option anon=true.", 'It needs `storage_options={"anon": True}`.'),
        ("Put ' before 2 names. --raw keeps them.", "Put ' before 2 names. `raw=True` keeps them."),
        ("--method is 'a --top b'. See --seed.", "`method` is 'a --top b'. See `seed`."),
    ],
)
def test_flags_become_keywords(written, shown):
    assert with_keywords(written) == shown
    assert with_keywords(shown) == shown


@pytest.mark.parametrize(
    "text",
    [
        'Found "x --top y".',
        'Found "a "b" --top y".',
        r"No node 'it\'s --top 3' is known.",
        "/data/--top is missing, and so are /data/a--seed, /my --top/x and /my --top.csv.",
        "Run `dask worker --memory-limit 4GiB`, or sbatch --mem 4G.",
    ],
)
def test_quoted_text_paths_and_other_programs_flags_stay(text):
    assert with_keywords(text) == text


def test_every_flag_has_its_keyword():
    flags = {word for line in command_line() for word in line.split() if word.startswith("-")}
    assert flags - {"--json", "--version"} == set(KEYWORDS), "List each flag in lcn_dist/flags.py."


def test_one_mistake_and_one_warning_in_both_places(tmp_path):
    (file := tmp_path / "edges.csv").write_text("1,2\n2,3\n")
    with pytest.raises(lcn.InputError, match=r"^`max_iter` is -1"):
        lcn.fit(file, 2, max_iter=-1)
    assert (
        "--max-iter is -1" in commands.lcn("fit", file, "-k", 2, "-o", tmp_path / "a", "--max-iter", -1).err
    )
    file.write_bytes("source,target\nJosé,Zoë\n".encode("cp1252"))
    with pytest.warns(lcn.LcnWarning, match="Pass `encoding`"):
        lcn.import_graph(file, tmp_path / "b")
    assert "Pass --encoding" in commands.lcn("import", file, "-o", tmp_path / "c").err


def test_an_error_keeps_both_forms_when_it_is_quoted_on_a_worker(client):
    def task():
        try:
            raise lcn.InputError("Lower --width.")
        except lcn.InputError as error:
            raise lcn.InputError(f"{error} Or lower -k.") from None

    with pytest.raises(lcn.InputError) as raised:
        client.submit(task).result()
    for error in (raised.value, pickle.loads(pickle.dumps(raised.value))):
        assert str(error) == "Lower `width`. Or lower `channels`."
        assert with_flags(error) == "Lower --width. Or lower -k."
