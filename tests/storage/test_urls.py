import fsspec
import pytest

from lcn_dist.errors import InputError
from lcn_dist.storage.location import Location
from lcn_dist.storage.redaction import redacted
from tests.commands import lcn as run


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("sftp://ann:hunter2@host/a", "sftp://host/a"),
        ("sftp://ann:hun@ter2@host:22/a", "sftp://host:22/a"),
        ("s3://KEY:sec/ret+@bucket/a", "s3://bucket/a"),
        ("https://host/a.csv?X-Amz-Signature=a/b", "https://host/a.csv"),
        ("https://host/a.csv?token", "https://host/a.csv"),
        ("abfs://box/a?sv=1&sig=x", "abfs://box/a"),
        ("abfs://box@account.dfs.core.windows.net/a", "abfs://box@account.dfs.core.windows.net/a"),
        ("abfs://ann:hunter2@account/a", "abfs://account/a"),
        ("ftp://token@host/a", "ftp://host/a"),
        ("zip://a.csv::https://ann:pw@host/a.zip?sig=x", "zip://a.csv::https://host/a.zip"),
        ("http://host:8000/a@b.csv", "http://host:8000/a@b.csv"),
        ("s3://bucket/part-?.csv", "s3://bucket/part-?.csv"),
    ],
)
def test_a_url_is_shown_without_its_secrets(url, shown):
    assert str(Location.of(url)) == shown
    assert repr(Location.of(url, {"secret": "hunter2"})) == f"Location({shown!r})"


def test_other_libraries_messages_lose_their_secrets():
    options = {"secret": "topsecret", "client_kwargs": {"headers": {"Token": "abc\ndef"}}}
    said = "topsecret 'abc\\ndef' pass word sig=123 at 'https://a:b@other/x?sig=9'"
    assert redacted(said, "https://ann:pass%20word@host/a?sig=123", options) == (
        "<secret> '<Token>' <login> <query> at 'https://other/x'"
    )


class HttpError(Exception):
    code = 401


class HttpResponseError(Exception):
    status_code = 403


@pytest.mark.parametrize(
    "error",
    [
        OSError("Forbidden: b/bucket/o"),
        HttpError("Invalid token"),
        HttpResponseError("Not authorized"),
        type("DefaultCredentialsError", (Exception,), {})("None were found"),
        ValueError("unable to connect to account for Must provide a connection_string with credentials!!"),
    ],
)
def test_the_refusals_of_gcsfs_and_adlfs_are_blamed_on_the_credentials(error):
    class Refusing(fsspec.AbstractFileSystem):
        cachable = False

        def info(self, path, **_):
            raise error

    fsspec.register_implementation("refusing", Refusing, clobber=True)
    filesystem, path = Location.of("refusing://bucket/a").filesystem()
    with pytest.raises(InputError, match=r"Check the credentials, and what they allow there\.$"):
        filesystem.info(path)


def test_a_usage_error_does_not_repeat_a_password():
    outcome = run("info", "first", "sftp://ann:hunter2@host/run")
    assert outcome.status == 2
    assert "sftp://host/run" in outcome.err


def test_a_file_system_with_folders_gets_them_made_and_removed(tmp_path):
    folder = Location.of(f"local://{tmp_path}/a[1]")
    (folder / "b/c").write([b"text"])
    assert (tmp_path / "a[1]/b/c").read_bytes() == b"text"
    folder.remove()
    assert not list(tmp_path.iterdir())
