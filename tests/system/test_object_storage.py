"""Every command against an S3 server, compared with the same command on a local disk."""

import gc
import gzip
import io
import json
import signal
import subprocess
import sys
import traceback
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from fsspec.asyn import sync_wrapper

import lcn_dist as lcn
from benchmarks.s3_server import BUCKET, OTHER_KEY, OTHER_SECRET, SEAWEEDFS, kinds
from lcn_dist import progress
from lcn_dist.fitting import driver
from lcn_dist.ranker.memory import Division, TableSizes
from lcn_dist.runtime.cluster import local_cluster
from lcn_dist.storage.block_array import BlockArray
from lcn_dist.storage.lease import Lease, is_held
from lcn_dist.storage.location import Location
from lcn_dist.storage.remote import WINDOW_BYTES, WINDOW_COPIES
from tests.commands import lcn as run
from tests.commands import start_lcn
from tests.faults.default_job import RESUMED, SHARED_FROM, SMALL_WORK, DefaultJob, named_by, outcome, stop_at
from tests.faults.support import Job, RemoteCluster
from tests.fitting.test_plan import peak_memory
from tests.oracles import bits, planted_edges, ranker_bits

pytestmark = [pytest.mark.system, pytest.mark.usefixtures("s3")]

ROOT = f"s3://{BUCKET}"
EDGES = planted_edges(1200, 30, 16)
TEXT = "".join(f"{a},{b}\n" for a, b in EDGES).encode()
OPTIONS = Job(None, None, panels=2, sweeps=4, unbroken=None).options
FLAGS = [f"--{name.replace('_', '-')}={value}" for name, value in OPTIONS.items()]
SECRET, TOKEN = OTHER_SECRET, "HiddenSessionToken"
# A real server refuses a token that it did not issue.
CREDENTIALS = {"key": OTHER_KEY, "secret": SECRET} | ({} if SEAWEEDFS else {"token": TOKEN})


def secrets_in(data):
    return [secret for secret in CREDENTIALS.values() if secret.encode() in data]


def flags_for(options):
    return [f"--storage-option={name}={value}" for name, value in options.items()]


@pytest.fixture(scope="module")
def files(s3_server):
    """The bucket, as another program sees it."""
    import s3fs

    files = s3fs.S3FileSystem(use_listings_cache=False)
    files.pipe_file(f"{ROOT}/edges.csv", TEXT)
    return files


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = tmp_path_factory.mktemp("local")
    (folder / "edges.csv").write_bytes(TEXT)
    lcn.import_graph(folder / "edges.csv", folder / "graph")
    lcn.fit(folder / "graph", out=folder / "run", **OPTIONS)
    return folder


@pytest.fixture(scope="module")
def stored(files):
    lcn.import_graph(f"{ROOT}/edges.csv", f"{ROOT}/graph")
    lcn.fit(f"{ROOT}/graph", out=f"{ROOT}/run", **OPTIONS)


@contextmanager
def plain_zarr(url):
    """Zarr makes an S3 client of its own, and never closes it."""
    import zarr
    from zarr.core.sync import sync

    group = zarr.open_group(url, mode="r")
    try:
        yield group
    finally:
        sync(group.store.fs._s3creator.__aexit__(None, None, None))
        type(group.store.fs)._cache.pop(group.store.fs._fs_token, None)


def assert_same_p(url, local):
    assert bits(lcn.load(url)) == bits(lcn.load(local / "run"))


def test_files_folders_and_globs_import_as_local_ones_do(files, local):
    frame = pd.DataFrame(EDGES, columns=["source", "target"])
    array, half = io.BytesIO(), TEXT.index(b"\n", len(TEXT) // 2) + 1
    np.save(array, EDGES)
    sources = {
        "parts/a.csv": TEXT[:half],
        "parts/b.csv.gz": gzip.compress(TEXT[half:]),
        "parts/_SUCCESS": b"",
        "edges.parquet": frame.to_parquet(),
        "edges.npy": array.getvalue(),
    }
    files.pipe({f"{ROOT}/{name}": data for name, data in sources.items()})
    for number, source in enumerate(("parts/", "parts/?.csv*", "edges.parquet", "edges.npy")):
        outcome = run("import", f"{ROOT}/{source}", "-o", f"{ROOT}/imported-{number}", "--json")
        assert outcome.json["fingerprint"] == lcn.info(local / "graph")["fingerprint"]
    assert not [name for name in files.find(ROOT) if "spill" in name]


def test_a_fit_has_the_p_of_a_local_one_and_plain_zarr_opens_it(stored, local):
    import zarr

    assert_same_p(f"{ROOT}/run", local)
    there, here = (run("info", f"{root}/run", "--json").json for root in (ROOT, local))
    for key in ("state", "nodes", "edges", "iterations", "log_likelihood", "holdout_auc"):
        assert there[key] == here[key]
    with plain_zarr(f"{ROOT}/run") as remote:
        groups = [remote, zarr.open_group(local / "run", mode="r")]
        np.testing.assert_array_equal(*(group[f"{group.attrs['final']}/value"][:] for group in groups))


@pytest.fixture(scope="module")
def side_files(files, local):
    labels = "node,group\n" + "".join(f"{node},g{node % 3}\n" for node in range(1200))
    for name, text in {"new.csv": "5000,1\n5000,2\n5001,7\n", "labels.csv": labels}.items():
        (local / name).write_text(text)
        files.pipe_file(f"{ROOT}/{name}", text.encode())


def on_both(command, local, s3):
    """The outputs from the bucket, with credentials given as options, and from the local folder."""
    before = len(s3.requests())
    outcomes = [run(*command.format(root).split(), *flags_for(CREDENTIALS)) for root in (ROOT, local)]
    assert [outcome.status for outcome in outcomes] == [0, 0], outcomes
    assert {request["key"] for request in s3.requests()[before:]} == {OTHER_KEY}
    assert not secrets_in(repr(outcomes).encode())
    return [outcome.out for outcome in outcomes]


@pytest.mark.usefixtures("stored", "side_files")
@pytest.mark.parametrize(
    "command",
    [
        "predict {0}/run {0}/edges.csv -o {0}/predicted.csv",
        "recommend {0}/run 1 2 --top 3 -o {0}/recommended.json",
        "embed {0}/run {0}/new.csv -o {0}/embedded.tsv",
        "communities {0}/run --truth {0}/labels.csv -o {0}/communities.csv",
        "export {0}/run -o {0}/p.parquet",
    ],
    ids=lambda command: command.split()[0],
)
def test_a_table_from_the_bucket_to_the_bucket_equals_the_local_one(command, s3, files, local):
    on_both(command, local, s3)
    name = command.rpartition("/")[2]
    assert files.cat_file(f"{ROOT}/{name}") == (local / name).read_bytes()
    assert (local / name).stat().st_size > 50


@pytest.mark.usefixtures("stored", "side_files")
def test_explain_export_and_report(s3, files, local):
    there, here = on_both("explain {0}/run 1 2 --json", local, s3)
    assert there == here
    on_both("export {0}/run -o {0}/p.zarr", local, s3)
    p = lcn.load(local / "run").to_sparse().toarray()
    with plain_zarr(f"{ROOT}/p.zarr") as group:
        np.testing.assert_array_equal(group["p"][:], p)
    on_both("export {0}/run -o {0}/p.npz", local, s3)
    np.testing.assert_array_equal(sp.load_npz(io.BytesIO(files.cat_file(f"{ROOT}/p.npz"))).toarray(), p)
    on_both("report {0}/run --labels {0}/labels.csv -o {0}/report.html", local, s3)
    page = files.cat_file(f"{ROOT}/report.html")
    assert b"1,200" in page
    assert not secrets_in(page)


@pytest.mark.usefixtures("stored", "side_files")
@pytest.mark.parametrize("more", ["--labels {0}/labels.csv --unknown {0}/new.csv", "--init {0}/run"])
def test_a_fits_other_inputs_come_from_the_bucket(more, s3, files, local):
    name = more.split()[0].lstrip("-")
    on_both(f"fit {{0}}/edges.csv -k 30 --max-iter 1 --smooth-width 0 {more} -o {{0}}/with-{name}", local, s3)
    assert bits(lcn.load(f"{ROOT}/with-{name}")) == bits(lcn.load(local / f"with-{name}"))
    assert not secrets_in(b"".join(files.cat(files.find(f"{ROOT}/with-{name}")).values()))


@pytest.mark.usefixtures("stored")
def test_evaluate(s3, files, local):
    on_both("evaluate {0}/graph -k 2 --repeats 1 --holdout 50 --max-iter 2 -o {0}/scores", local, s3)
    objects = files.cat(files.find(f"{ROOT}/scores"))
    there = pd.read_csv(io.BytesIO(objects[f"{BUCKET}/scores/evaluation.csv"]))
    here = pd.read_csv(local / "scores/evaluation.csv")
    assert len(here)
    pd.testing.assert_frame_equal(*(t.drop(columns=t.filter(like="seconds")) for t in (there, here)))
    assert objects[f"{BUCKET}/scores/auc.png"].startswith(b"\x89PNG")
    assert not secrets_in(b"".join(objects.values()))


def test_simulate_and_plan(local):
    results = []
    for root in (ROOT, local):
        drawn = run("simulate", "channels", "--nodes", 500, "-k", 5, "-o", f"{root}/drawn", "--json").json
        plan = run("plan", f"{root}/drawn", "-k", 5, "--json").json
        del plan["peak_memory_bytes"]  # An object store's client takes some.
        for stage in plan["stages"]:
            del stage["driver_memory_bytes"], stage["worker_memory_bytes"]
        results.append((drawn["fingerprint"], plan, lcn.true_p(f"{root}/drawn").toarray().tolist()))
    assert results[0] == results[1]


def test_a_driver_killed_mid_sweep_resumes_to_the_same_p(s3, files, local):
    out = f"{ROOT}/killed"
    s3.set_faults(held="/killed/generations/fit-[34]-.*/value/")
    with start_lcn("fit", f"{ROOT}/edges.csv", "-o", out, *FLAGS) as process:
        try:
            s3.wait_for_a_held_write(process)
            assert lcn.info(out)["state"] == "running"
            refused = run("resume", out)
            assert refused.status == 2
            assert f"being fitted by process {process.pid}" in refused.err
        finally:
            process.kill()
    s3.set_faults()
    assert run("info", out, "--json").json["iterations"] < 4
    assert run("resume", out, "--json").json["stop_reason"] == "max_iter"
    assert_same_p(out, local)
    assert len(files.glob(f"{out}/generations/*/zarr.json")) == 3
    assert len(files.ls(f"{out}/generations")) == 4


def test_a_fit_without_k_is_killed_in_its_search_and_among_its_levels(files, monkeypatch):
    job, out = DefaultJob(f"{ROOT}/searched", f"{ROOT}/levels", 1, 3, None), f"{ROOT}/levels"
    edges = planted_edges(2400, 30, 16)  # Enough nodes that the search's arrays go through the store.
    lcn.import_graph(edges, job.graph)
    expected = outcome(lcn.fit(edges, **job.options))
    stop_at(job, "merging", "SIGKILL")
    monkeypatch.setattr(SMALL_WORK, SHARED_FROM)
    assert RESUMED in stop_at(job, "final levels", "SIGKILL")
    assert outcome(lcn.resume(out)) == expected
    manifest = json.loads(files.cat(f"{out}/zarr.json"))["attributes"]
    kept = {name.partition("/levels/")[2] for name in files.glob(f"{out}/[gi]*/*") if "zarr.json" not in name}
    assert kept == named_by(manifest)
    with local_cluster(workers=2, threads=1, memory_limit=2**31) as client:
        assert outcome(job.fit(client=client, overwrite=True)) == expected


@pytest.fixture(scope="module")
def ranked(stored, local):
    for root in (ROOT, local):
        lcn.fit(f"{root}/graph", out=f"{root}/ranked", max_iter=3)


@pytest.mark.usefixtures("ranked")
def test_a_default_fit_has_the_ranker_of_a_local_one(local):
    assert ranker_bits(lcn.load(f"{ROOT}/ranked")) == ranker_bits(lcn.load(local / "ranked"))


@pytest.mark.usefixtures("ranked", "side_files")
@pytest.mark.parametrize(
    "command",
    [
        "predict {0}/ranked {0}/edges.csv",
        "recommend {0}/ranked --top 3",
        "similar {0}/ranked 1 2",
        "explain {0}/ranked 1 2 --json",
        "unlikely-edges {0}/ranked",
        "embed {0}/ranked {0}/new.csv --top 3",
    ],
    ids=lambda command: command.split()[0],
)
def test_the_rankers_answers_equal_the_local_ones(command, s3, local):
    there, here = on_both(command, local, s3)
    assert there == here
    assert len(here) > 50


@pytest.mark.usefixtures("ranked")
def test_tables_beyond_memory_are_fetched_at_most_twice(s3, local, monkeypatch):
    """Every batch passes over the tables, and from the third on finds them in the temporary file."""

    def recommend_and_count():
        model = lcn.load(f"{ROOT}/ranked")
        before = len(s3.requests())
        return model.recommend(threads=1), len(s3.requests()) - before

    expected = lcn.load(local / "ranked").recommend()
    _, with_room = recommend_and_count()
    monkeypatch.setattr(TableSizes, "divide", lambda *_: Division(cache_bytes=0, batch_bytes=400_000))
    found, without_room = recommend_and_count()
    pd.testing.assert_frame_equal(found, expected, check_exact=True)
    assert with_room < without_room <= 2 * with_room


@pytest.mark.usefixtures("ranked")
def test_a_model_in_memory_asks_nothing_of_the_bucket(s3, local):
    model = lcn.load(f"{ROOT}/ranked", in_memory=True)
    before = len(s3.requests())
    pd.testing.assert_frame_equal(model.recommend([1, 2]), lcn.load(local / "ranked").recommend([1, 2]))
    assert s3.requests()[before:] == []


def test_a_parquet_file_of_one_row_group_is_fetched_about_once(files, monkeypatch):
    frame = pd.DataFrame(np.random.default_rng(0).integers(2**62, size=(2, 900_000)).T % 10**5)
    data = frame.set_axis(["source", "target"], axis=1).to_parquet(use_dictionary=False, compression=None)
    files.pipe_file(f"{ROOT}/one-group.parquet", data)
    call, fetched = type(files)._call_s3, []

    async def counting(self, method, *arguments, **options):
        answer = await call(self, method, *arguments, **options)
        if method == "get_object" and options["Key"].endswith(".parquet"):
            fetched.append(answer["ContentLength"])
        return answer

    monkeypatch.setattr(type(files), "_call_s3", counting)
    monkeypatch.setattr(type(files), "call_s3", sync_wrapper(counting))
    lcn.import_graph(f"{ROOT}/one-group.parquet", f"{ROOT}/one-group")
    assert len(data) <= sum(fetched) < 1.5 * len(data)


def test_503s_and_delays_change_nothing(s3, files, local):
    before = len(s3.requests())
    s3.set_faults(busy=0.03, delayed=0.1, lost="/shaky/leases/")
    assert run("fit", f"{ROOT}/edges.csv", "-o", f"{ROOT}/shaky", *FLAGS).status == 0
    predicted = run("predict", f"{ROOT}/shaky", f"{ROOT}/edges.csv")
    assert {request["fault"] for request in s3.requests()[before:]} >= {"busy", "delayed", "lost"}
    s3.set_faults()
    assert predicted.out == run("predict", local / "run", local / "edges.csv").out != ""
    assert_same_p(f"{ROOT}/shaky", local)


def test_an_outage_is_not_taken_for_damage_and_loses_nothing(s3, stored, local, monkeypatch):
    import s3fs

    def outage(sweep):
        if sweep.sweep == 2:
            s3.set_faults(busy=1)

    out, impatient = f"{ROOT}/outage", {"config_kwargs": {"retries": {"max_attempts": 0}}}
    monkeypatch.setattr(s3fs.S3FileSystem, "retries", 1)
    monkeypatch.setattr(driver, "CHECKPOINT_SECONDS", 0)
    with pytest.raises(lcn.LcnError, match=r"busy.*repeat the command") as caught:
        lcn.fit(f"{ROOT}/graph", out=out, callback=outage, storage_options=impatient, **OPTIONS)
    assert caught.type is lcn.LcnError
    s3.set_faults()
    assert lcn.info(out)["iterations"] == 2
    lcn.resume(out)
    assert_same_p(out, local)


def test_without_the_right_to_delete_a_fit_says_so_and_can_be_resumed(s3, stored, local, monkeypatch):
    out = f"{ROOT}/undeletable"
    monkeypatch.setattr(driver, "CHECKPOINT_SECONDS", 0)
    s3.set_faults(keeping=True)
    outcome = run("fit", f"{ROOT}/graph", "-o", out, *FLAGS)
    assert (outcome.status, "must allow deleting" in outcome.err) == (2, True), outcome.err
    with pytest.raises(lcn.InputError, match="must allow deleting"):
        Location.of(f"{out}/generations").remove()
    s3.set_faults()
    lcn.resume(out)
    assert_same_p(out, local)


def test_a_store_that_refuses_conditional_writes_is_named_as_the_cause(s3, stored):
    s3.set_faults(conditions="refused")
    outcome = run("fit", f"{ROOT}/graph", "-o", f"{ROOT}/unconditional", *FLAGS)
    assert (outcome.status, "has no conditional writes" in outcome.err) == (2, True), outcome.err


@pytest.mark.skipif(bool(SEAWEEDFS), reason="Dropping a header breaks the request's signature.")
def test_a_store_that_ignores_conditional_writes_gets_a_warning(s3, stored, local):
    assert "conditional" not in run("fit", f"{ROOT}/graph", "-o", f"{ROOT}/careful", *FLAGS).err
    s3.set_faults(conditions="ignored")
    outcome = run("fit", f"{ROOT}/graph", "-o", f"{ROOT}/careless", *FLAGS)
    assert "ignores conditional writes" in outcome.err
    assert_same_p(f"{ROOT}/careless", local)


def test_a_large_object_is_never_copied_whole(stored):
    values = np.random.default_rng(0).random(10 * WINDOW_BYTES // 8 + 5)
    array, back = BlockArray(Location.of(f"{ROOT}/large"), "<f8", 1, values.size), np.empty_like(values)
    tracemalloc.start()
    try:
        array.write(0, values)
        array.read_into(0, back)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak <= WINDOW_COPIES * WINDOW_BYTES
    np.testing.assert_array_equal(back, values)
    np.testing.assert_array_equal(array.read(0, 9, start=values.size - 9), values[-9:])


def test_a_large_write_that_fails_leaves_the_old_object(files):
    def parts():
        yield bytes(3 * WINDOW_BYTES)
        raise MemoryError

    place = Location.of(f"{ROOT}/replaced")
    place.write([b"old"])
    with pytest.raises(MemoryError):
        place.write(parts())
    gc.collect()
    assert place.read() == b"old"
    assert not files.list_multipart_uploads(BUCKET)


def test_an_empty_object_is_damage_and_not_an_outage(files):
    files.pipe_file(f"{ROOT}/emptied/c.0.0", b"")
    with pytest.raises(lcn.DamagedStoreError, match="truncated"):
        BlockArray(Location.of(f"{ROOT}/emptied"), "<f8", 1, 10).read(0, 10)


def test_the_peak_memory_on_s3_is_within_the_plan():
    lcn.import_graph(planted_edges(40_000, 100, 6), f"{ROOT}/wide")
    common = (f"{ROOT}/wide", "-k", 512, "--method", "em", "--memory-limit", "1100MiB", "--threads", 2)
    plan = run("plan", *common, "--json").json
    peak = peak_memory("fit", *common, "--max-iter", 1, "-o", f"{ROOT}/wide-run")
    assert 0.55 * plan["peak_memory_bytes"] < peak <= plan["peak_memory_bytes"] <= 0.8 * 1100 * 2**20


def test_the_smallest_worker_imports_and_fits_with_the_run_in_the_bucket(files, tmp_path):
    edges, options = planted_edges(40_000, 100, 6), {"method": "em", "max_iter": 2}
    files.pipe_file(f"{ROOT}/more.csv", "".join(f"{a},{b}\n" for a, b in edges).encode())
    cluster = RemoteCluster(tmp_path)
    try:
        cluster.add_worker("--memory-limit", "512MiB")
        model = lcn.fit(f"{ROOT}/more.csv", 200, f"{ROOT}/cramped", scheduler_file=cluster.file, **options)
    finally:
        cluster.kill()
    assert bits(model) == bits(lcn.fit(edges, 200, memory_limit="512MiB", **options))


def test_a_store_that_does_not_answer_is_named(s3, monkeypatch):
    def release(note):
        notes.append(note.text)
        s3.set_faults()

    notes = []
    monkeypatch.setattr(progress, "PATIENCE_SECONDS", 1)
    s3.set_faults(held="/slow")
    with progress.listening(release):
        Location.of(f"{ROOT}/slow").write([b"1"])
    assert notes[0].endswith(f"for an answer from {ROOT}/slow.")


def test_of_two_racing_creations_one_wins():
    def create(number):
        try:
            Location.of(f"{ROOT}/race").write([bytes([number])], exclusive=True)
        except FileExistsError:
            return []
        return [number]

    with ThreadPoolExecutor(4) as pool:
        winners = [number for won in pool.map(create, range(4)) for number in won]
    assert winners == list(Location.of(f"{ROOT}/race").read())


def test_a_driver_sees_its_successors_lease_even_if_told_to_cache_listings(files):
    place = Location.of(f"{ROOT}/contested", {"use_listings_cache": True})
    lease = Lease(place)
    assert is_held(place)
    lease.require_current()
    files.pipe_file(f"{place}/leases/{lease.number + 1}/zarr.json", b"{}")
    with pytest.raises(lcn.LcnError, match="taken over"):
        lease.require_current()


def test_a_name_that_looks_like_a_glob_removes_only_itself(files):
    files.pipe({f"{ROOT}/glob/{name}/file": b"1" for name in ("run[1]", "run1", "run[1]0")})
    Location.of(f"{ROOT}/glob/run[1]").remove()
    assert files.find(f"{ROOT}/glob") == [f"{BUCKET}/glob/run1/file", f"{BUCKET}/glob/run[1]0/file"]


@pytest.mark.parametrize(
    ("root", "options", "message"),
    [
        pytest.param(
            "s3://absent",
            {},
            "the bucket absent does not exist",
            marks=pytest.mark.skipif(
                bool(SEAWEEDFS), reason="SeaweedFS creates a bucket that is written to."
            ),
        ),
        (ROOT, {"key": "HiddenWrongKey", "secret": SECRET}, "Check the credentials"),
        (ROOT, {"anon": "true"}, "Check the credentials"),
        (ROOT, {"key": OTHER_KEY}, "Partial credentials"),
        (ROOT, {"profile": "empty"}, "Unable to locate credentials. Set AWS_ACCESS_KEY_ID"),
        (ROOT, {"profile": "absent"}, "could not be found"),
        (ROOT, {"secrte": SECRET}, "'secrte'. Check the URL and its storage options"),
        (f"s3://{OTHER_KEY}:{SECRET}@{BUCKET}", {}, "with a login in its URL"),
    ],
    ids=["bucket", "wrong key", "anonymous", "half a key", "no key", "profile", "misspelt", "login"],
)
def test_mistakes_are_explained_without_secrets(root, options, message, stored, local, tmp_path, monkeypatch):
    # A profile that is asked for by name hides the credentials in the environment.
    (tmp_path / "config").write_text("[profile empty]\n")
    monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
    for command in (
        ("info", f"{root}/run"),
        ("import", f"{root}/edges.csv", "-o", tmp_path / "graph"),
        ("fit", local / "graph", "-k", 2, "-o", f"{root}/refused"),
        ("predict", local / "run", local / "edges.csv", "-o", f"{root}/refused.csv"),
    ):
        outcome = run(*command, *flags_for(options))
        assert outcome.status == 2, outcome.err
        assert message in outcome.err.splitlines()[-1]
        assert "Hidden" not in outcome.err
        assert OTHER_KEY not in outcome.err
    typed = {name: value == "true" or value for name, value in options.items()}
    with pytest.raises(lcn.InputError) as caught:
        lcn.load(f"{root}/run", storage_options=typed)
    assert "Hidden" not in "".join(traceback.format_exception(caught.value))


def test_options_can_name_the_endpoint_and_be_for_one_protocol(s3, stored):
    settings = {"s3": json.dumps(CREDENTIALS | {"endpoint_url": s3.endpoint}), "https": '{"headers": {}}'}
    assert run("info", f"{ROOT}/graph", "--json", *flags_for(settings)).json["nodes"] == 1200
    assert s3.requests()[-1]["key"] == OTHER_KEY


def test_demo():
    assert run("demo", "-o", f"{ROOT}/demo").status == 0
    assert lcn.info(f"{ROOT}/demo/run.zarr")["state"] == "finished"


def test_without_s3fs_the_package_is_named():
    script = "import sys; sys.modules['s3fs'] = None; from lcn_dist.cli.main import main; main()"
    done = subprocess.run(
        [sys.executable, "-c", script, "info", f"{ROOT}/run"], capture_output=True, text=True
    )
    assert done.returncode == 2
    assert "pip install s3fs" in done.stderr


def test_secrets_reach_the_workers_and_no_store_log_message_or_task_key(s3, files, local, tmp_path):
    from distributed import Client

    out, cluster, before = f"{ROOT}/secrets", RemoteCluster(tmp_path), len(s3.requests())
    flags = [*flags_for(CREDENTIALS), "--scheduler-file", cluster.file]
    s3.set_faults(held="/secrets/generations/fit-3-")
    try:
        cluster.add_worker()
        with start_lcn("fit", f"{ROOT}/edges.csv", "-o", out, *FLAGS, *flags) as process:
            try:
                s3.wait_for_a_held_write(process)
                process.send_signal(signal.SIGTERM)
                s3.set_faults()
                said = list(process.communicate(timeout=120))
            finally:
                process.kill()
        assert f"lcn resume {out}\n" in said[1]
        outcomes = [run("resume", out, *flags, "--json"), run("info", out, *flags_for(CREDENTIALS))]
        assert {request["key"] for request in s3.requests()[before:]} == {OTHER_KEY}
        assert_same_p(out, local)

        model = lcn.load(out, storage_options=CREDENTIALS)
        with Client(scheduler_file=str(cluster.file), set_as_default=False) as client:
            client.compute(model.p.sum()).result()
            # A task that fails is logged, with its arguments.
            files.rm(files.glob(f"{out}/generations/final-*/value/c.0.0"))
            outcomes.append(run("predict", out, f"{ROOT}/edges.csv", *flags))
            assert outcomes[-1].status == 1
            keys = client.run_on_scheduler(lambda dask_scheduler: repr(list(dask_scheduler.transition_log)))
            logs = repr([client.get_worker_logs(), client.get_scheduler_logs(), client.get_events()])
    finally:
        cluster.kill()
    assert "lcn-" in keys
    assert "is missing" in logs
    objects = files.cat(files.find(out))
    assert len(objects) > 20
    shown = [said, outcomes, keys, logs, model, model.info(), list(model.p.dask), list(objects)]
    assert not secrets_in(repr(shown).encode() + b"".join(objects.values()))


@pytest.fixture(scope="module")
def two_workers(s3_server):
    with local_cluster(workers=2, threads=1, memory_limit=2**31) as client:
        yield client


def test_a_worker_without_the_drivers_credentials_is_named_with_the_cause(stored, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("AWS_ACCESS_KEY_ID", "MADEUPBUTWRONG")
        cluster = RemoteCluster(tmp_path)
        cluster.add_worker()
    try:
        outcome = run(
            "fit", f"{ROOT}/graph", "-k", 2, "-o", f"{ROOT}/blind", "--scheduler-file", cluster.file
        )
    finally:
        cluster.kill()
    assert outcome.status == 2
    assert "The worker tcp://127.0.0.1" in outcome.err
    assert "Check the credentials" in outcome.err


@pytest.mark.parametrize(("nodes", "panels"), [(1200, 1), (1200, 3), (6000, 3)])
def test_requests_follow_blocks_and_panels(nodes, panels, s3, two_workers, monkeypatch):
    graph, marks = f"{ROOT}/counted-{nodes}-{panels}", []
    lcn.import_graph(planted_edges(nodes, 30, 16), graph)
    options = {"channels": 30, "width": 4, "smooth_width": 0, "panels": panels, "client": two_workers}
    plan = lcn.plan(graph, **options)
    monkeypatch.setattr(driver, "CHECKPOINT_SECONDS", 0)
    lcn.fit(graph, out=f"{graph}-run", max_iter=3, callback=lambda _: marks.append(s3.requests()), **options)
    counts, blocks, tasks = kinds(marks[2][len(marks[1]) :]), plan["blocks"], plan["tasks_per_sweep"]
    assert plan["panels"] == panels
    # A block of p is four objects, and of the graph two. A checkpoint adds a constant.
    assert 4 * blocks <= counts.pop("PUT") <= 4 * blocks + 10
    # Workers that hold their rows read only the scales.
    assert 0 < counts.pop("GET") <= (4 * blocks * (tasks + 1) + 2 * blocks if panels > 1 else 0) + tasks
    assert counts.total() <= 8, counts
