"""Every request goes to this module's own server, on 127.0.0.1."""

import base64
import http.server
import logging
import re
import threading
import time
import traceback
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import zarr
from numpy.testing import assert_array_equal

from napari_fuzzyslic.io import _remote, list_series, read_image
from napari_fuzzyslic.io._remote import is_url, without_credentials

pytest.importorskip("aiohttp")

QUERY = "?sig=hush%2Fhush%3D"


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Serve files for a password and signature. `fault(path, start)` gives a status or "drop"."""
    state = SimpleNamespace(fault=lambda path, start: None, ranges=True, sent=0, refusal={})

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            file = tmp_path / self.path.partition("?")[0].replace("%20", " ")[1:]
            password = "Basic " + base64.b64encode(b"me:hush").decode()
            if not self.path.endswith(QUERY) or self.headers["Authorization"] != password:
                return self.send_error(403)
            if not file.is_file():
                return self.send_error(404)
            span = state.ranges and re.match(r"bytes=(\d+)-(\d+)", self.headers["Range"] or "")
            data = file.read_bytes()[slice(int(span[1]), int(span[2]) + 1) if span else slice(None)]
            fault = self.command == "GET" and state.fault(file, int(span[1]) if span else 0)
            if fault and fault != "drop":
                self.send_response_only(fault)
                for header in (state.refusal | {"Content-Length": "0"}).items():
                    self.send_header(*header)
                return self.end_headers()
            self.send_response(206 if span else 200)
            self.send_header("Content-Length", str(len(data)))
            self.end_headers()
            if self.command == "GET":
                state.sent += len(data)
                self.wfile.write(data[: len(data) // 2] if fault else data)

        do_HEAD = do_GET

        def log_message(self, *details):
            pass

    monkeypatch.setattr(_remote, "PAUSES", (0, 0, 0))
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as listener:
        listener.handle_error = lambda *details: None  # A client may hang up.
        threading.Thread(target=listener.serve_forever, args=[0.01], daemon=True).start()
        state.url = lambda name: f"http://me:hush@127.0.0.1:{listener.server_port}/{name}{QUERY}"
        yield state
        listener.shutdown()


@pytest.fixture(params=["0.4", "0.5", "sharded", "COG", "JPEG 2000", "OME-TIFF", "raw TIFF"])
def served(request, tmp_path, ome_zarr, raster, tiff, noise):
    """A file's name, its pixels, and which requests are for those rather than for its header."""
    data = noise((600, 700), "uint16") * 500
    if request.param == "sharded":
        path = tmp_path / "an image.zarr"
        layout = {"shape": data.shape, "chunks": (100, 100), "shards": (300, 400)}
        zarr.create_array(path, dtype=data.dtype, **layout)[:] = data
    elif request.param in ("0.4", "0.5"):
        path = ome_zarr(data, "yx", request.param)
    elif request.param == "COG":
        path = raster("a.tif", data[None], "COG", blocksize=128, compress="deflate")
    elif request.param == "JPEG 2000":
        options = {"reversible": "yes", "quality": 100, "blockxsize": 256, "blockysize": 256}
        path = raster("a.jp2", data[None], "JP2OpenJPEG", **options)
    else:
        options = {"tile": (128, 128), "compression": "zlib"} if "OME" in request.param else {}
        data = data.reshape(3, 200, 700)
        path = tiff(
            data, "a.ome.tif", photometric="minisblack", metadata={"axes": "ZYX"}, **options
        )
    if path.is_dir():
        return path.name, data, lambda file, start: file.name[0].isdigit()
    return path.name, data, lambda file, start: 0.2 < start / file.stat().st_size < 0.7


def test_a_url_reads_as_the_file_does(server, served, read, tmp_path, caplog):
    caplog.set_level(logging.INFO)
    name, data, _ = served
    image, local = read(server.url(name)), read_image(tmp_path / name)
    assert_array_equal(image.pixels, data)
    for fact in ("spacing", "georeference", "level_shapes", "name"):
        assert getattr(image, fact) == getattr(local, fact)
    assert (image.path, image.files) == (None, ())
    assert re.fullmatch(r"http://127\.0\.0\.1:\d+/[\w.%]+", image.url)
    assert "hush" not in repr(read_image(server.url(name), lazy=True)) + caplog.text


@pytest.mark.parametrize("fault", ["drop", 503, 403])
def test_a_failure_is_reported_and_never_reads_as_fill(server, served, fault):
    name, _, is_pixels = served
    server.fault = lambda file, start: is_pixels(file, start) and fault
    with pytest.raises(PermissionError if fault == 403 else ConnectionError) as caught:
        read_image(server.url(name), lazy=True).pixels.compute()
    told = "".join(traceback.format_exception(caught.value))
    assert "127.0.0.1" in str(caught.value)
    assert "hush" not in told


def test_a_failure_that_passes_is_retried(server, served):
    name, data, _ = served
    failures = {}

    def twice(*request):
        failures[request] = failures.get(request, 0) + 1
        return failures[request] < 3 and "drop"

    server.fault = twice
    assert_array_equal(read_image(server.url(name)).pixels, data)


@pytest.fixture
def pauses(monkeypatch):
    """The pauses between requests, which are listed and not waited for."""
    asked = []
    monkeypatch.setattr(_remote, "time", SimpleNamespace(sleep=asked.append, time=time.time))
    return asked


@pytest.mark.parametrize(
    ("text", "seconds"), [("7", 7), ("Sun, 06 Nov 1994 08:49:37 GMT", 30), ("soon", 0), ("-1", 0)]
)
@pytest.mark.parametrize("served", ["0.5", "COG"], indirect=True)
def test_retry_after_is_heeded(server, served, pauses, text, seconds):
    name, data, is_pixels = served
    statuses = [429, 503]
    server.refusal = {"Retry-After": text, "Date": "Sun, 06 Nov 1994 08:49:07 GMT"}
    server.fault = lambda *request: is_pixels(*request) and statuses and statuses.pop()
    assert_array_equal(read_image(server.url(name)).pixels, data)
    assert pauses == [seconds] * 2


def test_a_long_pause_is_reported_at_once(server, tiff, noise, pauses):
    server.refusal, server.fault = {"Retry-After": "3600"}, lambda *request: 429
    with pytest.raises(ConnectionError, match="pause of 3600 seconds, and the limit is 120"):
        read_image(server.url(tiff(noise((8, 9))).name))
    assert not pauses


def test_what_has_left_the_server_never_reads_as_fill(server, served, tmp_path):
    pixels = read_image(server.url(served[0]), lazy=True).pixels
    (tmp_path / served[0]).rename(tmp_path / "moved")
    with pytest.raises(FileNotFoundError, match="moved or deleted") as caught:
        pixels.compute()
    assert "hush" not in "".join(traceback.format_exception(caught.value))


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_store_of_xarrays(server, tmp_path, noise, read, version):
    data = noise((9, 8), "int16")
    data[:2] = -1
    variables = {"lat": (("x", "y"), data * 0), "ndvi": (("x", "y"), data, {"_FillValue": -1})}
    dataset = pytest.importorskip("xarray").Dataset(variables, {"x": np.arange(9)})
    dataset.to_zarr(tmp_path / "a.zarr", zarr_format=version, consolidated=True)
    assert list_series(server.url("a.zarr")).names == ("lat", "ndvi")
    for name in ("a.zarr", "a.zarr/ndvi"):
        image = read(server.url(name))
        assert_array_equal(image.pixels, data.T)
        assert_array_equal(image.valid, data.T > 0)


def test_a_server_that_sends_only_whole_files(server, served):
    server.ranges = False
    assert_array_equal(read_image(server.url(served[0])).pixels, served[1])


def test_only_what_is_asked_for_is_fetched(server, raster, noise):
    data = noise((1, 2048, 2048))
    raster("a.tif", data, "COG", blocksize=256, compress="none")
    pixels = read_image(server.url("a.tif"), lazy=True).pixels
    assert_array_equal(pixels[:99, :99], data[0, :99, :99])
    assert server.sent < data.nbytes / 2


def test_a_plate_and_the_series_of_bioformats2raw(server, tmp_path, ome_zarr, noise):
    wells = {"plate": {"wells": [{"path": "A/1"}, {"path": "A/2"}]}}
    plate = zarr.create_group(tmp_path / "plate.zarr", attributes={"ome": wells})
    zarr.create_group(tmp_path / "series.zarr")
    for number in range(2):
        well = f"A/{number + 1}"
        plate.require_group(well).attrs["ome"] = {"well": {"images": [{"path": "0"}]}}
        for name in (f"plate.zarr/{well}/0", f"series.zarr/{number}"):
            ome_zarr(noise((8, 9)) + number, "yx", name=name)
    assert list_series(server.url("plate.zarr")) == (("A/1/0", "A/2/0"), True)
    for name in ("plate.zarr", "series.zarr"):
        assert_array_equal(read_image(server.url(name), series=1).pixels, noise((8, 9)) + 1)


def test_what_is_absent_forbidden_or_unsupported(server, tmp_path):
    np.save(tmp_path / "a.npy", np.ones((9, 9)))
    for url, kind in [
        (server.url("absent.zarr"), FileNotFoundError),
        (server.url("absent.tif"), FileNotFoundError),
        (server.url("a.zarr") + "hush", PermissionError),
        (server.url("a.npy"), ValueError),
    ]:
        with pytest.raises(kind, match=r"^http://127\.0\.0\.1:\d+/a") as caught:
            read_image(url)
        assert "hush" not in "".join(traceback.format_exception(caught.value, limit=0))


def test_what_is_shown_of_a_url():
    url = "https://me:p@ss@127.0.0.1/a.zarr?key=1#part"
    assert without_credentials(url) == without_credentials(Path(url)) == "https://127.0.0.1/a.zarr"
    assert without_credentials("s3://me:a/b?c@bucket/a.zarr") == "s3://bucket/a.zarr"
    assert without_credentials("http://127.0.0.1:80/a@2x.tif") == "http://127.0.0.1:80/a@2x.tif"
    assert not any(map(is_url, ["C:/data/a.tif", "C://a.tif", "a:b.tif", None]))
    assert without_credentials("what?.tif") == "what?.tif"
