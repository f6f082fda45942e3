"""A small channel, and writers of the forms in which the field's tools save one."""

from pathlib import Path

import h5py
import numpy as np
import plain_model
import scipy.io
from helpers import normals

import haps_env

SIGHT = np.stack([plain_model.steering(0.6 + 0.3 * user, user, 4, 4) for user in range(3)])
H = 1e-6 * (np.sqrt(0.9) * SIGHT + np.sqrt(0.1 / 16) * normals(np.random.default_rng(0), 60, 3, 16))


def arranged(axes, values=H, **sizes):
    """`values` [time, user, antenna] on those axes. Any other reading gives other numbers."""
    names = ["time", "user", "antenna"]
    for name in (it for it in axes.split(",") if it not in names):
        size = sizes.get(name, 1)
        weights = (2 + np.arange(size)) * np.exp(1j * np.arange(size))
        taken = {"path": weights.sum(), "subcarrier": weights[size // 2]}.get(name, weights[0])
        values, names = values[..., None] * weights / taken, [*names, name]
    values = values[tuple(slice(None) if it in axes else 0 for it in names)]
    kept = [it for it in names if it in axes]
    return values.transpose([kept.index(it) for it in axes.split(",")])


def played(path, **settings):
    """H [time, user, antenna] from slot 1 on, as an episode meets it, and the settings."""
    env = haps_env.parallel_env(trace=path, feedback_delay_ms=0, trace_split=False, **settings)
    env.reset(seed=0)
    actions, met = {it: np.ones(env.action_space(it).shape, "f") for it in env.agents}, []
    while env.agents:
        met.append(env.unwrapped.true_channel.conj())
        env.step(actions)
    return np.stack(met), env.unwrapped.config


class StructArray(list):
    """Dicts with the same keys. A plain list stands for a cell, and a dict for a struct."""

    def fields(self):
        return {name: [it[name] for it in self] for name in self[0]}


def save_v5(path, variables):
    def converted(value):
        if isinstance(value, StructArray):
            rows = [tuple(map(converted, it.values())) for it in value]
            return np.array([rows], [(name, object) for name in value[0]])
        if isinstance(value, list):
            return np.fromiter(map(converted, value), object)[None]
        return {k: converted(v) for k, v in value.items()} if isinstance(value, dict) else value

    scipy.io.savemat(path, converted(variables), do_compression=True)


def _as_matlab_stores(value):
    if isinstance(value, str):
        return np.frombuffer(value.encode(), np.uint8)[:, None]
    value = np.atleast_2d(value).T
    is_complex = np.iscomplexobj(value)
    return np.rec.fromarrays([value.real, value.imag], names="real,imag") if is_complex else value


def save_v73(path, variables):
    def write(group, name, value):
        if isinstance(value, dict | StructArray):
            node, kind = group.create_group(name), "struct"
            for field, inner in (value if isinstance(value, dict) else value.fields()).items():
                write(node, field, inner)
        elif isinstance(value, list):
            store = group.file.require_group("#refs#")
            links = [[write(store, f"r{len(store)}", it).ref] for it in value]
            node, kind = group.create_dataset(name, data=links, dtype=h5py.ref_dtype), "cell"
        elif np.size(value) == 0:
            node, kind = group.create_dataset(name, data=np.uint64(value.shape)), "double"
            node.attrs["MATLAB_empty"] = np.uint8(1)
        else:
            node = group.create_dataset(name, data=_as_matlab_stores(value))
            kind = "char" if isinstance(value, str) else "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            write(file, name, value)
    with Path(path).open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_octave(path, variables):
    """As Octave 7's `save -hdf5` lays a file out."""

    def write(parent, name, value):
        group = parent.create_group(name)
        group.attrs["OCTAVE_NEW_FORMAT"] = np.uint8(1)
        if isinstance(value, dict | StructArray):
            kind = "scalar struct" if isinstance(value, dict) else "struct"
            for field, inner in (value if isinstance(value, dict) else value.fields()).items():
                write(group.require_group("value"), field, inner)
        elif isinstance(value, list):
            kind, group["value/dims"] = "cell", [len(value), 1]
            for index, inner in enumerate(value):
                write(group["value"], f"_{index}", inner)
        elif np.size(value) == 0:
            kind, group["value"] = "matrix", value.shape
            group.attrs["OCTAVE_EMPTY_MATRIX"] = np.uint8(1)
        elif isinstance(value, float):
            kind, group["value"] = "scalar", value
        else:
            kind = "string" if isinstance(value, str) else "matrix"
            group["value"] = _as_matlab_stores(value)
        group["type"] = np.bytes_(kind)

    with h5py.File(path, "w") as file:
        for name, value in variables.items():
            write(file, name, value)
