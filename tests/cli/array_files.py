"""Seeded files of many variables, and each format's own library's view of them."""

import json
import zipfile
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import scipy.io
import scipy.sparse
import zarr

SIZES = {"time": 12, "level": 2, "y": 6, "x": 8}

# A stored type, and what its attributes say. Each is the main variable `v` of some file.
ENCODINGS = [
    ("f4", {"_FillValue": np.float32(1e20)}),
    (">f8", {"missing_value": np.array([-999.0, -888.0])}),
    ("i2", {"_FillValue": np.int16(-32767), "scale_factor": np.float32(0.01), "add_offset": 280.0}),
    ("i2", {"scale_factor": np.float32(-0.1), "valid_range": np.array([-900, 900], "i2")}),
    ("i4", {"_FillValue": np.int32(3)}),  # amid the readings
    ("i1", {"_FillValue": np.int8(-1), "_Unsigned": "true", "scale_factor": np.float32(0.5)}),
]


def field(rng, shape, dtype="f4", attrs=None):
    """Smooth readings as they are stored, with gaps of every kind that the attributes allow."""
    attrs = attrs or {}
    values = 40 * np.sin(sum(np.indices(shape)) / 4) + rng.normal(0, 3, shape)
    stored = np.asarray(values + 128 if "_Unsigned" in attrs else values).astype(np.float64)
    stored = (stored.astype("u1").view("i1") if "_Unsigned" in attrs else stored).astype(dtype)
    codes = [x for key in ("_FillValue", "missing_value") for x in np.ravel(attrs.get(key, []))]
    codes += [1000, 32000] * ("valid_range" in attrs)
    if codes:
        where = rng.random(shape) < 0.08
        stored[where] = rng.choice(codes, where.sum())
    return stored


def write_netcdf(path, rng, encoding, model="NETCDF4"):
    is_4 = model == "NETCDF4"
    with netCDF4.Dataset(path, "w", format=model) as file:
        file.setncatts({"title": "Blåbær", "version": np.int16(3), "levels": np.float32([1, 2])})
        for name, size in (SIZES | {"ends": 2, "letters": 4}).items():
            file.createDimension(name, None if name == "time" else size)

        def add(name, dims, values, group=file, attrs=None, **options):
            attrs = dict(attrs or {})
            dtype = values.dtype if is_4 else values.dtype.newbyteorder("=")
            options |= {"endian": "big"} if dtype.byteorder == ">" else {}
            made = group.createVariable(
                name, dtype, dims.split(), fill_value=attrs.pop("_FillValue", None), **options
            )
            made.setncatts(attrs)
            made.set_auto_maskandscale(False)
            made[...] = values

        def stored():
            chunks = [int(rng.integers(1, SIZES[dim] + 1)) for dim in ("time", "y", "x")]
            return {"zlib": bool(rng.integers(2)), "chunksizes": chunks} if is_4 else {}

        time = {"units": "days since 2000-01-01", "calendar": "noleap", "bounds": "time_bounds"}
        add("time", "time", np.arange(12) + 0.5, attrs=time)
        add("time_bounds", "time ends", np.arange(12.0)[:, None] + [0, 1])
        add("lat", "y x", field(rng, (6, 8), "f8"), attrs={"units": "degrees_north"})
        add("crs", "", np.array(0, "i4"), attrs={"grid_mapping_name": "mercator"})
        add("name", "y letters", np.array(list("abcd") * 6, "S1").reshape(6, 4))
        dtype, attrs = encoding
        attrs = attrs | {"coordinates": "lat", "grid_mapping": "crs", "units": "K"}
        add("v", "time y x", field(rng, (12, 6, 8), dtype, attrs), attrs=attrs, **stored())
        dtype, attrs = ENCODINGS[rng.integers(len(ENCODINGS))]
        add("deep", "time level y x", field(rng, (12, 2, 6, 8), dtype, attrs), attrs=attrs)
        if is_4:
            group = file.createGroup("run/inner")
            group.setncattr_string("notes", ["a", "b"])
            group.createDimension("more", None)
            add("counts", "more x", rng.integers(0, 2**62, (9, 8)), group, zlib=True)
            add("x", "level y x more", field(rng, (2, 6, 8, 3)), group)  # shorter than `more`
            group.createVariable("words", str, ["level"])[:] = np.array(["å", ""], object)
            pair = file.createCompoundType(np.dtype([("a", "i4"), ("b", "f4")]), "pair")
            group.createVariable("pairs", pair, ["level"])[:] = np.ones(2, pair.dtype)
            ragged = file.createVLType(np.int32, "ragged")
            group.createVariable("runs", ragged, ["level"])[0] = np.arange(3, dtype="i4")
            kind = file.createEnumType(np.uint8, "kind", {"sea": 0, "land": 1})
            group.createVariable("cover", kind, ["y", "x"], fill_value=0)[:] = np.eye(
                6, 8, dtype="u1"
            )
            file.createGroup("empty")


def view_netcdf(path):
    def walk(group):
        dims = {name: (len(dim), dim.isunlimited()) for name, dim in group.dimensions.items()}
        yield group.path, {"dims": dims, "attrs": group.__dict__, "order": list(group.variables)}
        for name, v in group.variables.items():
            about = [repr(v.datatype), v.dimensions, v.filters(), v.chunking(), v.endian()]
            entry = {"about": about, "attrs": v.__dict__, "values": v[...]}
            yield f"{group.path}/{name}".lstrip("/"), entry
        for child in group.groups.values():
            yield from walk(child)

    with netCDF4.Dataset(path) as file:
        file.set_auto_maskandscale(False)
        return {"model": {"model": file.data_model}, **dict(walk(file))}


def write_hdf5(path, rng, encoding):
    options = {"userblock_size": 512 * int(rng.integers(2)), "track_order": bool(rng.integers(2))}
    with h5py.File(path, "w", libver=rng.choice(["earliest", "latest"]), **options) as file:
        dtype, attrs = encoding
        v = file.create_dataset(
            "v",
            data=field(rng, (12, 6, 8), dtype, attrs),
            chunks=(5, 4, 8),
            maxshape=(None, 6, 8),
            compression=rng.choice(["gzip", "lzf", None]),
            fletcher32=True,
        )
        v.attrs.update(attrs)
        file["t"] = np.arange(12)
        file["t"].make_scale("t")
        v.dims[0].attach_scale(file["t"])
        file["run/deep"] = field(rng, (3, 2, 6, 8), "f2")
        file["run/flags"] = rng.random(400) < 0.5
        file["run/odd"] = np.array([np.nan, -np.nan, np.inf, -0.0, 5e-324] * 20)
        file["run/table"] = np.ones(3, [("a", "i4"), ("b", "S3")])
        file["run/words"] = np.array(["å", "bc"], object)
        file["run/none"], file["run/type"] = h5py.Empty("f4"), np.dtype("i2")
        file["soft"], file["hard"] = h5py.SoftLink("/v"), file["run/words"]
        file["far"] = h5py.ExternalLink("absent.h5", "/x")
        file.create_dataset("unwritten", (40, 5, 2, 2), "f4", chunks=True, fillvalue=-5)
        file.attrs.update(first=v.ref, fixed=np.bytes_("ab"), square=np.eye(2, dtype="i2"))


def view_hdf5(path):
    def plain(value):
        return file[value].name if isinstance(value, h5py.Reference) else value

    def visit(name, link):
        if not isinstance(link, h5py.HardLink):
            view[name] = {"link": link.path}
            return
        item = file[name]
        attrs = {k: plain(item.attrs[k]) for k in item.attrs if not k.endswith("_LIST")}
        view[name] = {"attrs": attrs}
        if isinstance(item, h5py.Dataset) and item.shape is not None:
            scales = [[scale.name for scale in axis.values()] for axis in item.dims]
            about = [str(item.dtype), item.maxshape, item.chunks, item.compression, scales]
            view[name] |= {"about": about, "values": item[()]}

    view = {}
    with h5py.File(path) as file:
        visit("/", h5py.HardLink())
        file.visititems_links(visit)
    return view


def write_zarr(path, rng, encoding, version):
    root = zarr.create_group(path, zarr_format=version, attributes={"nested": {"a": [1, None]}})

    def add(name, dims, values, attrs=None, **options):
        attrs = {key: np.asarray(value).tolist() for key, value in (attrs or {}).items()}
        if version == 2:
            attrs["_ARRAY_DIMENSIONS"] = dims.split()
        else:
            options["dimension_names"] = dims.split()
        options["fill_value"] = attrs.pop("_FillValue", None)
        root.create_array(name, data=values, attributes=attrs, **options)

    dtype, attrs = encoding
    shards = {"shards": (10, 4, 8)} if version == 3 and rng.integers(2) else {}
    add("v", "time y x", field(rng, (12, 6, 8), dtype, attrs), attrs, chunks=(5, 4, 8), **shards)
    add("time", "time", np.arange(12), {"units": "hours since 2000-01-01"})
    add("run/deep", "a b c d", field(rng, (3, 2, 6, 8)), chunks=(1, 2, 6, 8))
    add("run/words", "n", np.array(["å", "bc"], "T"))
    zarr.consolidate_metadata(path)
    Path(path, "README").write_text("Not Zarr's.")


def view_zarr(path):
    root = zarr.open_group(path, mode="r", use_consolidated=True)
    view = {"/": {"attrs": dict(root.attrs), "readme": Path(path, "README").read_text()}}
    for name, item in sorted(root.members(max_depth=None), key=lambda member: member[0]):
        view[name] = {"attrs": dict(item.attrs)}
        if isinstance(item, zarr.Array):
            about = {k: v for k, v in item.metadata.to_dict().items() if k != "attributes"}
            view[name] |= {"about": json.dumps(about, default=str), "values": item[...]}
    return view


def write_npz(path, rng, encoding):
    save = np.savez_compressed if rng.integers(2) else np.savez
    others = {"words": np.array(["å", "bc"]), "z": np.array([1j]), "n": np.int8(3)}
    save(path, graph=field(rng, (20, 20), ">i4"), v=field(rng, (12, 6, 8)), **others)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("README", "Not NumPy's.")


def view_npz(path):
    with np.load(path) as file:
        return {name: {"values": file[name]} for name in file} | {"/": {"order": list(file)}}


def write_mat(path, rng, encoding):
    arrays = {"name": "text", "v": field(rng, (12, 6, 8)), "mask": rng.random((20, 20)) < 0.5}
    arrays |= {"z": np.eye(20) * 1j, "graph": scipy.sparse.eye_array(4).tocsc(), "s": {"a": 1}}
    scipy.io.savemat(path, arrays, do_compression=bool(rng.integers(2)))


def view_mat(path):
    arrays = scipy.io.loadmat(path)
    view = {name: {"values": arrays[name]} for name in ("name", "v", "mask", "z")}
    rest = {"graph": arrays["graph"].toarray(), "s": repr(arrays["s"])}
    return view | {"/": rest | {"classes": scipy.io.whosmat(path)}}


KINDS = {
    "4.nc": (write_netcdf, view_netcdf),
    "3.nc": (lambda *args: write_netcdf(*args, "NETCDF3_64BIT_OFFSET"), view_netcdf),
    "h5": (write_hdf5, view_hdf5),
    "2.zarr": (lambda *args: write_zarr(*args, 2), view_zarr),
    "3.zarr": (lambda *args: write_zarr(*args, 3), view_zarr),
    "npz": (write_npz, view_npz),
    "mat": (write_mat, view_mat),
}


def exactly(value):
    """A form that is equal only for the same types and bits."""
    if isinstance(value, dict):
        return {key: exactly(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        is_boxed = value.dtype.kind in "OT"
        return str(value.dtype), value.shape, repr(value.tolist()) if is_boxed else value.tobytes()
    return repr(value)


def decoded(stored, attrs):
    """By netCDF4's own masking and unpacking, whatever format the values came from."""
    attrs = dict(attrs)
    with netCDF4.Dataset("judge", "w", diskless=True) as file:
        dims = [file.createDimension(f"d{k}", size).name for k, size in enumerate(stored.shape)]
        dtype, fill = stored.dtype.newbyteorder("="), attrs.pop("_FillValue", None)
        v = file.createVariable("v", dtype, dims, fill_value=fill)
        v[...] = stored
        v.setncatts(attrs)
        return v[...].astype(np.float64).filled(np.nan)
