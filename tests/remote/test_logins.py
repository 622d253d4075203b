"""Logins of sources, on servers that check them. The data are synthetic."""

import gc
import traceback
import uuid
from urllib.parse import parse_qs, quote, urlsplit

import cloudpickle
import pytest
from distributed import Client
from numpy.testing import assert_array_equal

from etcloud import EtcloudError, inspect, read
from etcloud.cli import main
from etcloud.jobs.spec.job import load_job
from etcloud.sources.files.access import Storage
from etcloud.sources.options import ReadOptions
from etcloud.store.folder import Folder
from tests.remote.servers import Gated, basic, contents, product

SECRET = "hunter2-hunter2"
SAS = f"st=2020-05-06T00%3A00%3A00Z&sp=rl&sig={SECRET}%2Fa%2B%3D"
NAMES = ["et.nc", "two.zarr"]


def wanting(authorization):
    return lambda request: None if request.headers["Authorization"] == authorization else 401


def wanting_sas(request):
    return None if urlsplit(request.path).query == SAS else 403


def refusal(url, **login):
    """The message. Neither it nor an error behind it may hold the secret."""
    with pytest.raises(EtcloudError) as caught:
        read(url, **login).load()
    assert SECRET not in "".join(traceback.format_exception(caught.value, limit=0))
    return str(caught.value)


def check(dataset):
    gc.collect()
    assert SECRET.encode() not in cloudpickle.dumps(dataset)
    assert_array_equal(dataset.et, product().et)


@pytest.fixture
def netrc(tmp_path, monkeypatch):
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    return (tmp_path / "netrc").write_text


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    ("gate", "token", "more"),
    [
        (wanting(f"Bearer {SECRET}"), SECRET, {}),
        (wanting(basic("edh", SECRET)), SECRET, {"token_user": "edh"}),
        (wanting_sas, f"?{SAS}", {}),
    ],
    ids=["bearer", "basic", "sas"],
)
def test_a_token_named_by_its_variable(server, monkeypatch, name, gate, token, more):
    server.gate, url, login = gate, f"{server.url}/data/{name}", {"token_env": "MY_TOKEN", **more}
    assert "HTTP 40" in (message := refusal(url))
    assert "`token_env`" in message
    assert "MY_TOKEN is not set" in refusal(url, **login)
    monkeypatch.setenv("MY_TOKEN", f"{token}-expired")
    assert "The token in MY_TOKEN was sent" in refusal(url, **login)
    monkeypatch.setenv("MY_TOKEN", token)
    check(read(url, **login))


@pytest.mark.parametrize("name", NAMES)
def test_a_login_written_in_the_url(server, name):
    server.gate = wanting(basic("edh", f"{SECRET}/@"))
    url = f"{server.url}/data/{name}"
    check(read(url.replace("//", f"//edh:{SECRET}%2F%40@")))
    assert "a valid login is needed (HTTP 401" in refusal(url.replace("//", f"//edh:{SECRET}@"))
    server.gate = wanting_sas
    check(read(f"{url}?{SAS}"))
    assert "access is denied (HTTP 403" in refusal(f"{url}?{SAS}x")
    server.gate = lambda request: None
    assert "does not exist" in refusal(f"{url}x?{SAS}")


def test_a_login_in_the_url_serves_the_workers_of_an_open_client(server, client):
    server.gate = wanting_sas
    with Client(client.scheduler.address):
        lazy = read(f"{server.url}/data/two.zarr?{SAS}")
        assert SECRET.encode() not in cloudpickle.dumps(lazy)
        assert_array_equal(lazy.compute().et, product().et)


def test_urls_that_differ_only_in_their_queries_stay_apart(server):
    def subset(request):
        asked = parse_qs(urlsplit(request.path).query)
        if asked.get("api_key") != [SECRET + asked["start"][0]]:
            return 401
        day = product().isel(time=slice(first := int(asked["start"][0]), first + 2))
        return 200, {}, bytes(day.to_netcdf(engine="scipy"))

    server.gate = subset
    check(read([f"{server.url}/subset?start={at}&api_key={SECRET}{at}" for at in (0, 2)]))


def test_a_login_that_lacks_a_file_is_no_missing_chunk(server, tmp_path, monkeypatch):
    (tmp_path / "config").write_text(f"[profile p]\ncredential_process = {tmp_path}/gone")
    monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
    options = ReadOptions(path="s3://data/two.zarr", profile="p", endpoint=server.url)
    with pytest.raises(EtcloudError, match="access is denied"):
        Storage(options).tags(options.path, ["et/0.0.0"])


def test_other_failures_do_not_repeat_a_login_in_the_url():
    assert "cannot be reached" in refusal(f"http://me:{SECRET}@127.0.0.1:9/et.nc?{SAS}")
    assert "unknown key" in refusal(f"http://me:{SECRET}@127.0.0.1:9/et.nc?{SAS}", nonsense=1)
    assert "profile" in refusal(f"s3://KEY:{SECRET}@data/et.nc")


@pytest.mark.parametrize("name", NAMES)
def test_inspect_logs_in_and_repeats_no_secret(server, monkeypatch, capsys, name):
    url, server.gate = f"{server.url}/data/{name}", wanting(basic("edh", SECRET))
    monkeypatch.setenv("EDH_TOKEN", SECRET)
    assert main(["inspect", url]) == 2
    assert "a valid login is needed" in "".join(capsys.readouterr())
    assert main(["inspect", url, "--token-env", "EDH_TOKEN", "--token-user", "edh"]) == 0
    assert "token_env: EDH_TOKEN" in capsys.readouterr().out
    server.gate = wanting_sas
    with pytest.raises(EtcloudError, match="name of an environment variable"):
        inspect(url, token_env="the token itself")
    found = inspect(f"{url}?{SAS}")
    assert "`token_env`" in found.findings[0].notes[-1]
    assert found.findings
    assert "HTTP 40" not in str(found)
    assert SECRET not in f"{found} {found!r}"


def test_renewed_logins_reach_a_lazy_dataset(server, netrc, monkeypatch):
    url = f"{server.url}/data/two.zarr"
    for word in ("old", "newer"):
        server.gate = wanting(basic("edh", word))
        netrc(f"machine 127.0.0.1 login edh password {word}")
        monkeypatch.setenv("MY_TOKEN", word)
        if word == "old":
            lazy = read(url), read(url, token_env="MY_TOKEN", token_user="edh")
        for dataset in lazy:
            check(dataset)


def test_netrc_serves_only_the_host_that_it_names(server, netrc):
    url, server.gate = f"{server.url}/data/et.nc", lambda request: 401
    netrc(f"machine localhost login a password {SECRET}\ndefault login b password {SECRET}")
    assert "No login was sent to 127.0.0.1" in refusal(url)
    netrc(f"machine 127.0.0.1 login a password {SECRET}")
    assert "because of `anonymous`" in refusal(url, anonymous=True)
    netrc(f"machine 127.0.0.1 login a {SECRET}")
    assert "netrc cannot be read" in refusal(url)
    assert not any("Authorization" in headers for *_, headers in server.seen)
    server.gate = lambda request: None
    check(read(url))


@pytest.mark.parametrize("name", NAMES)
def test_a_round_trip_to_a_login_host(server, netrc, name):
    """As at Earthdata: the login host sends the client back, and the data's host sets a cookie."""
    cookie = f"session={uuid.uuid4().hex}"

    def at_login(request):
        if request.headers["Authorization"] != basic("me", SECRET):
            return 200, {"Content-Type": "text/html"}, b"<html>Please log in"
        return 302, {"Location": f"{server.url}/callback?{urlsplit(request.path).query}"}, b""

    def at_data(request):
        if request.path.startswith("/callback"):
            back = parse_qs(urlsplit(request.path).query)["state"][0]
            return 302, {"Location": back, "Set-Cookie": f"{cookie}; Path=/"}, b""
        if request.headers["Cookie"] != cookie:
            return 302, {"Location": f"{login_url}/authorize?state={quote(request.path)}"}, b""
        return None

    with Gated({}, at_login) as login_host:
        login_url, server.gate = login_host.url.replace("127.0.0.1", "localhost"), at_data
        assert "No login was sent to localhost" in refusal(f"{server.url}/data/{name}")
        netrc(f"machine localhost login me password {SECRET}")
        login_host.seen.clear()
        check(read(f"{server.url}/data/{name}"))
    assert len(login_host.seen) == 1
    assert "Cookie" not in login_host.seen[0][2]
    assert not any("Authorization" in headers for *_, headers in server.seen)


@pytest.mark.parametrize("token", [SECRET, SAS])
def test_a_token_does_not_follow_a_redirect_to_another_server(server, monkeypatch, token):
    def onward(request):
        return 307, {"Location": server.url + urlsplit(request.path).path}, b""

    monkeypatch.setenv("MY_TOKEN", token)
    with Gated({}, onward) as front:
        check(read(f"{front.url}/data/two.zarr", token_env="MY_TOKEN"))
        check(read(f"{front.url.replace('//', f'//me:{SECRET}@')}/data/et.nc?{SAS}"))
    assert SECRET in repr(front.seen)
    assert SECRET not in repr(server.seen)
    assert not any("Authorization" in headers for *_, headers in server.seen)


def test_a_token_does_not_go_to_the_host_of_a_site_list(server, monkeypatch):
    monkeypatch.setenv("MY_TOKEN", SECRET)
    server.objects["et.csv"] = b"date,site,et\n2020-01-01,a,1\n2020-01-02,a,2\n"
    server.gate = wanting(f"Bearer {SECRET}")
    with Gated({"sites.csv": b"site,lat,lon\na,1,2\n"}) as other:
        found = read(
            f"{server.url}/data/et.csv",
            variables={"et": {"name": "et", "units": "mm/day"}},
            sites=f"{other.url}/data/sites.csv",
            token_env="MY_TOKEN",
        )
        assert_array_equal(found.et.squeeze(), [1, 2])
    assert other.seen
    assert SECRET not in repr(other.seen)


def test_a_token_can_be_tied_to_its_hosts(server, monkeypatch):
    monkeypatch.setenv("MY_TOKEN", SECRET)
    monkeypatch.setenv("MY_TOKEN_HOST", "localhost")
    assert "may not go to 127.0.0.1" in refusal(f"{server.url}/data/et.nc", token_env="MY_TOKEN")
    assert not server.seen
    monkeypatch.setenv("MY_TOKEN_HOST", "localhost, 127.0.0.1")
    check(read(f"{server.url}/data/et.nc", token_env="MY_TOKEN"))


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ({"token_env": "AWS_SECRET_ACCESS_KEY"}, "_TOKEN or _SAS"),
        ({"token_env": SECRET}, "not the token"),
        ({"token_env": "AWS_SESSION_TOKEN"}, "never sent"),
        ({"token_env": "JUPYTERHUB_API_TOKEN"}, "never sent"),
        ({"token_env": "DASK_GATEWAY_API_TOKEN"}, "never sent"),
        ({"token_user": "edh"}, "needs `token_env`"),
        ({"anonymous": True, "profile": "nasa"}, "Keep one"),
        ({"account": "elsewhere.example/"}, "account"),
        ({"token_env": "A_TOKEN", "path": "s3://data/a.nc"}, "S3 takes no token"),
        ({"token_env": "A_TOKEN", "path": ["http://localhost/a", "http://127.0.0.1/b"]}, "several"),
        ({"path": f"https://edh:{SECRET}@127.0.0.1/a.zarr"}, "with `token_env`"),
        ({"path": f"az://box/a.zarr?{SAS}"}, "with `token_env`"),
        ({"path": f"s3://KEY:{SECRET}@data/a.nc"}, "`profile`"),
        ({"sites": f"https://127.0.0.1/sites.csv?{SAS}"}, "sources.a.sites"),
    ],
)
def test_what_a_job_file_may_not_say(source, words):
    job = {"output": "out", "sources": {"a": {"path": "http://127.0.0.1:9/a.nc"} | source}}
    with pytest.raises(EtcloudError, match=words) as caught:
        load_job(job)
    assert SECRET not in str(caught.value)


def test_a_profile_and_its_renewal(s3, s3_server, folder, tmp_path, monkeypatch):
    def keep(keys):
        lines = [f"{name.lower()} = {value}" for name, value in keys.items() if "KEY" in name]
        (tmp_path / "credentials").write_text("\n".join(["[nasa]", *lines]))

    Folder(home := f"s3://results/{uuid.uuid4().hex}").write(contents(folder))
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "not for this source")
    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(tmp_path / "credentials"))
    assert "could not be found" in refusal(f"{home}/et.nc", profile="nasa")
    keep(s3_server.read_only_environment)
    lazy = read(f"{home}/et.nc", profile="nasa")
    keep({"AWS_ACCESS_KEY_ID": "expired", "AWS_SECRET_ACCESS_KEY": SECRET})
    with pytest.raises(EtcloudError, match=r"access is denied.*profile 'nasa'"):
        lazy.compute()
    keep(s3)
    check(lazy)


def test_requester_pays(server):
    server.gate = lambda request: None if request.headers["x-amz-request-payer"] else 403
    assert "`requester_pays`" in refusal("s3://data/et.nc", endpoint=server.url)
    check(read("s3://data/et.nc", endpoint=server.url, requester_pays=True))
