"""Commands that Quayline prints, and command lines that it reads."""

import subprocess
import sys

import pytest

from broker.options import shell_word, split_arguments


@pytest.mark.parametrize(
    ("word", "shown"),
    [
        ("runs/a-1", "runs/a-1"),
        ("my runs", '"my runs"'),
        ("O'Neil's", "\"O'Neil's\""),
        ("a&b", '"a&b"'),
    ],
)
def test_a_word_gets_double_quotes_which_every_shell_knows(word, shown):
    assert shell_word(word) == shown


@pytest.mark.skipif(sys.platform == "win32", reason="It needs sh.")
@pytest.mark.parametrize(
    "word", ["a b", r"C:\my runs\x", "$HOME `id`", 'say "it\'s"', "end\\", "", "*"]
)
def test_sh_reads_a_word_back(word):
    assert subprocess.check_output(f"printf %s {shell_word(word)}", shell=True, text=True) == word


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (r"--out C:\temp\ --in ..\a#1", ["--out", "C:\\temp\\", "--in", r"..\a#1"]),
        (r'"\\server\my share\x"', [r"\\server\my share\x"]),
        (r"my\ file 'a b'", ["my file", "a b"]),
    ],
)
def test_arguments_keep_a_windows_paths_backslashes(text, words):
    assert split_arguments(text) == words
