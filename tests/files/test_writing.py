import pytest
import xarray as xr

from xbride.files.writing import require_free, write_dataset


@pytest.mark.parametrize("name", ["out.nc", "out.zarr"])
def test_a_write_that_fails_midway_leaves_the_earlier_output(tmp_path, name):
    def fail(block):
        raise OSError("disk full")

    path, first = tmp_path / name, xr.Dataset({"x": ("i", [1.0, 2])})
    write_dataset(first, path)
    broken = first.copy(data={"x": first.x.chunk().data.map_blocks(fail, meta=first.x.values)})
    with pytest.raises(OSError, match="disk full"):
        write_dataset(broken, path)
    assert list(tmp_path.iterdir()) == [path]
    xr.testing.assert_equal(xr.load_dataset(path), first)
    write_dataset(first + 1, path)
    xr.testing.assert_equal(xr.load_dataset(path), first + 1)


def test_no_alias_of_an_input_and_no_plain_folder_is_replaced(tmp_path):
    (source := tmp_path / "in.nc").touch()
    (store := tmp_path / "in.zarr").mkdir()
    (tmp_path / "soft.nc").symlink_to(source)
    (tmp_path / "hard.nc").hardlink_to(source)
    for name in ("in.nc", "soft.nc", "hard.nc", "in.zarr/inside.nc", "."):
        with pytest.raises(FileExistsError, match="would replace an input"):
            require_free(tmp_path / name, overwrite=True, inputs=[str(source), str(store)])
    with pytest.raises(FileExistsError, match="is a directory"):
        require_free(store, overwrite=True)
