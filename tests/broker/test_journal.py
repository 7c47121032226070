import msgspec
import pytest

from broker.errors import InputError
from broker.journal import MAGIC, JournalReader, JournalWriter, Round
from broker.wire import Envelope

RECORDS = [Round(time_ms, 0, [Envelope("a", "K", 1, msgspec.Raw(b"\x01"))]) for time_ms in range(3)]


@pytest.fixture
def path(tmp_path):
    writer = JournalWriter(tmp_path / "journal.bin")
    for record in RECORDS:
        writer.write(record)
    writer.close()
    return tmp_path / "journal.bin"


def test_a_journal_cut_anywhere_reads_up_to_the_last_whole_record(path):
    whole = path.read_bytes()
    record_bytes = (len(whole) - len(MAGIC)) // 3
    for size in range(len(whole) + 1):
        path.write_bytes(whole[:size])
        reader = JournalReader(path)
        count, rest = divmod(max(0, size - len(MAGIC)), record_bytes)
        assert list(reader) == RECORDS[:count]
        assert (reader.damage is not None) == (rest > 0)


def test_any_changed_byte_is_noticed(path):
    whole = path.read_bytes()
    record_bytes = (len(whole) - len(MAGIC)) // 3
    for at in range(len(MAGIC), len(whole)):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 0x10]) + whole[at + 1 :])
        reader = JournalReader(path)
        assert list(reader) == RECORDS[: (at - len(MAGIC)) // record_bytes]
        assert reader.damage


def test_another_kind_of_file_is_refused(path):
    path.write_text("station,flow")
    with pytest.raises(InputError, match="not a journal"):
        list(JournalReader(path))
