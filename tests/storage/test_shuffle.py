"""The exchange through the store, against a dictionary of what was sent."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lcn_dist.errors import DamagedStoreError
from lcn_dist.storage.location import Location
from lcn_dist.storage.shuffle import open_shuffle

PARTIES = st.tuples(st.integers(0, 12), st.integers(0, 12))
MESSAGES = st.lists(st.lists(st.integers(0, 2**32 - 1), max_size=20), max_size=4)


@pytest.mark.parametrize("remote", [False, True])
@given(sent=st.dictionaries(PARTIES, MESSAGES))
def test_each_receiver_gets_what_each_sender_sent_it(tmp_path_factory, remote, sent):
    folder = tmp_path_factory.mktemp("scratch")
    scratch = Location.of(f"memory://{folder.name}" if remote else folder)

    with open_shuffle(scratch) as shuffle:
        for parties, arrays in sent.items():
            shuffle.send(*parties, [np.array([7], np.uint32)])  # As by a task that ran before.
            shuffle.send(*parties, (np.array(words, np.uint32) for words in arrays))
        received = {parties: [words.tolist() for words in shuffle.receive(*parties)] for parties in sent}

    assert received == sent
    assert not scratch.children()


def test_no_cut_and_no_flipped_bit_changes_what_is_received(tmp_path):
    arrays = [[1, 2, 3], [], [4]]
    with open_shuffle(Location.of(tmp_path)) as shuffle:
        shuffle.send(0, 1, (np.array(words, np.uint32) for words in arrays))
        (file,) = tmp_path.glob("*/0/1")
        whole = file.read_bytes()

        # The last four bytes are the checksum of the end mark, which has no data to guard.
        flipped = [whole[:at] + bytes([whole[at] ^ 64]) + whole[at + 1 :] for at in range(len(whole) - 4)]
        cut = [whole[:at] for at in range(len(whole))]
        for damaged in flipped + cut:
            file.write_bytes(damaged)
            with pytest.raises(DamagedStoreError, match="Repeat the command"):
                list(shuffle.receive(0, 1))

        with pytest.raises(DamagedStoreError, match="missing"):
            list(shuffle.receive(0, 2))


def test_arrays_of_another_type_are_refused_and_a_failure_leaves_no_file(tmp_path):
    with pytest.raises(TypeError), open_shuffle(Location.of(tmp_path)) as shuffle:
        shuffle.send(0, 0, [np.zeros(3, np.uint32), np.zeros(3)])
    assert not list(tmp_path.iterdir())
