import h5py
import numpy as np
import pytest
import xarray as xr

import xbride

VALUES = np.arange(1.0, 5)


def virtual(file, name):
    layout = h5py.VirtualLayout((4,), "f8")
    layout[:] = h5py.VirtualSource("source.h5", "data", (4,))
    file.create_virtual_dataset(name, layout)


def linked(file, name):
    file[name] = h5py.ExternalLink("source.h5", "data")


def stored_outside(file, name):
    raw = file.filename.replace("a.nc", "raw.bin")
    VALUES.tofile(raw)
    file.create_dataset(name, (4,), "f8", external=[(raw, 0, 32)])


def with_fewer_bits(file, name):
    kind = h5py.h5t.STD_I16LE.copy()
    kind.set_precision(12)
    kind.set_offset(2)
    h5py.h5d.create(file.id, name.encode(), kind, h5py.h5s.create_simple((4,)))
    file[name][...] = VALUES


def compact(file, name):
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_layout(h5py.h5d.COMPACT)
    file.create_dataset(name, data=VALUES, dcpl=properties)


def write(folder, layout):
    with h5py.File(folder / "source.h5", "w") as file:
        file["data"] = VALUES
    with h5py.File(folder / "a.nc", "w") as file:
        file["other"] = np.full(4, -7.0)
        layout(file, "v")
    return folder / "a.nc"


@pytest.mark.parametrize("layout", [virtual, linked, stored_outside, with_fewer_bits, compact])
def test_unusual_layouts_give_their_values(tmp_path, layout):
    np.testing.assert_array_equal(xbride.open_archive(write(tmp_path, layout)).v, VALUES)


def test_a_virtual_coordinate_gives_its_labels(tmp_path):
    path = write(tmp_path, virtual)
    with h5py.File(path, "a") as file:
        file["other"].attrs["coordinates"] = np.bytes_("v")
    np.testing.assert_array_equal(xbride.open_archive(path).coords["v"], VALUES)


def test_a_lost_source_is_named(tmp_path):
    path = write(tmp_path, virtual)
    (tmp_path / "source.h5").unlink()
    with pytest.raises(OSError, match=r"a\.nc' takes data from 'source\.h5'"):
        xbride.open_archive(path)


@pytest.mark.parametrize("mode", ["r", "r+"])
@pytest.mark.parametrize("encoding", [{}, {"fletcher32": True}], ids=["direct", "library"])
def test_a_file_that_h5py_has_open_is_healthy(tmp_path, mode, encoding):
    xr.Dataset({"v": ("x", VALUES)}).to_netcdf(tmp_path / "a.nc", encoding={"v": encoding})
    with h5py.File(tmp_path / "a.nc", mode):
        np.testing.assert_array_equal(xbride.open_archive(tmp_path / "a.nc").v, VALUES)


@pytest.mark.parametrize("file_format", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize(
    "broken", ["h5py.File", "mmap.mmap", "xbride.files.formats.direct.Layout.read"]
)
def test_the_library_reads_where_the_shortcut_fails(tmp_path, monkeypatch, broken, file_format):
    def fail(*_, **__):
        raise OSError("not here")

    xr.Dataset({"v": ("x", VALUES)}).to_netcdf(tmp_path / "a.nc", format=file_format)
    monkeypatch.setattr(broken, fail)
    np.testing.assert_array_equal(xbride.open_archive(tmp_path / "a.nc").v, VALUES)


def test_a_corrupt_chunk_is_still_named(tmp_path):
    path = tmp_path / "a.nc"
    xr.Dataset({"v": ("x", np.arange(999.0))}).to_netcdf(path, encoding={"v": {"zlib": True}})
    with h5py.File(path) as file:
        start = file["v"].id.get_chunk_info(0).byte_offset
    with path.open("rb+") as file:
        file.seek(start + 20)
        file.write(b"garbage")
    with pytest.raises(OSError, match=r"a\.nc.*corrupt"):
        xbride.open_archive(path).compute()


def test_a_series_is_not_read_one_record_at_a_time(tmp_path, monkeypatch):
    series = xr.Dataset({"v": ("time", VALUES)})
    series.to_netcdf(tmp_path / "a.nc", format="NETCDF3_CLASSIC", unlimited_dims=["time"])
    reads = []
    monkeypatch.setattr("xbride.files.formats.direct.Layout.read", lambda *_: reads.append(1))
    np.testing.assert_array_equal(xbride.open_archive(tmp_path / "a.nc").v, VALUES)
    assert not reads
