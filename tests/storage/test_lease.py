import time

import pytest

from lcn_dist import InputError, LcnError
from lcn_dist.storage import lease
from lcn_dist.storage.location import Location


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setattr(lease, "RENEW_SECONDS", 0.05)
    monkeypatch.setattr(lease, "EXPIRY_SECONDS", 1.5)
    return Location.of(tmp_path)


def move_to_another_host(monkeypatch):
    monkeypatch.setattr(lease, "_process_table", lambda: "elsewhere")


def test_a_live_lease_is_refused_from_any_host_and_a_released_one_is_free(run, monkeypatch):
    with lease.leased(run):
        with pytest.raises(InputError, match="being fitted"):
            lease.Lease(run)
        move_to_another_host(monkeypatch)
        with pytest.raises(InputError, match="being fitted"):
            lease.Lease(run)
    assert not lease.is_held(run)
    assert lease.Lease(run).number == 2


def test_a_silent_lease_on_another_host_expires_and_its_holder_is_fenced_off(run, monkeypatch):
    silent, began = lease.Lease(run), time.monotonic()
    move_to_another_host(monkeypatch)
    successor = lease.Lease(run)
    assert time.monotonic() - began >= 1.5
    silent.renew()
    with pytest.raises(LcnError, match="taken over"):
        silent.require_current()
    assert successor.is_current()
