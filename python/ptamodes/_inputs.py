"""Users' objects, as the files that the native module reads."""

from __future__ import annotations

import contextlib
import json
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._errors import refusal

StrPath = str | os.PathLike[str]
# A path, or the name and the bytes of something that stands for a file.
Source = str | tuple[str, bytes]
Noise = StrPath | Mapping[str, Any] | Iterable[StrPath | Mapping[str, Any]]
Paths = StrPath | Iterable[StrPath]
Column = NDArray[np.floating[Any]] | list[str | None]

# The shape of each of enterprise's vectors, at one TOA.
STATES = {"sunssb": (6,), "pos_t": (3,), "planetssb": (9, 6)}


@dataclass
class Pulsar:
    """One pulsar's arrays, under the names that enterprise and discovery give them."""

    __module__ = "ptamodes"

    name: str
    toas: ArrayLike
    """Barycentric MJD × 86400, in seconds."""
    residuals: ArrayLike
    """In seconds."""
    toaerrs: ArrayLike
    """In seconds."""
    pos: ArrayLike | None = None
    """An equatorial unit vector."""
    Mmat: ArrayLike | None = None
    """The timing model's design matrix, with a row for each TOA."""
    freqs: ArrayLike | None = None
    """In MHz."""
    backend_flags: ArrayLike | None = None
    noisedict: Mapping[str, float | None] | None = None

    def __repr__(self) -> str:
        design = "no design matrix" if self.Mmat is None else f"{np.shape(self.Mmat)[-1]} design columns"
        return f"<Pulsar {self.name}: {np.size(self.toas)} TOAs, {design}>"


@dataclass(repr=False)
class TimedPulsar(Pulsar):
    """With what ptamodes does not use, but `write_feather` saves for enterprise and discovery."""

    stoas: ArrayLike | None = None
    """The observatory's MJD × 86400."""
    telescope: ArrayLike | None = None
    flags: Mapping[str, ArrayLike] | None = None
    """The tim file's, with a value for each TOA."""
    sunssb: ArrayLike | None = None
    """TOAs × 6: the Sun's barycentric place in light seconds, and its velocity."""
    planetssb: ArrayLike | None = None
    """TOAs × 9 × 6, likewise."""
    pos_t: ArrayLike | None = None
    """TOAs × 3: `pos` at each."""
    fitpars: Sequence[str] | None = None
    """The names of the columns of `Mmat`."""
    setpars: Sequence[str] | None = None


class Request(NamedTuple):
    events: list[Source]
    pulsars: list[str]
    noise: list[Source]
    options: str


def request(inputs: Any, pulsars: Paths, noise: Noise, options: Mapping[str, Any]) -> Request:
    given = {key: value for key, value in options.items() if value is not None}
    for key in given.keys() & {"only", "exclude", "backends", "sources"}:
        given[key] = given[key].split(",") if isinstance(given[key], str) else list(given[key])
    if isinstance(rules := given.get("backend_source"), Mapping):
        given["backend_source"] = [f"{backend}={site}" for backend, site in rules.items()]
    elif isinstance(rules, str):
        given["backend_source"] = [rules]
    return Request(
        [source(item, f"input {number}") for number, item in enumerate(listed(inputs), 1)],
        [os.fspath(path) for path in listed(pulsars)],
        [_noise(item, f"<noise {number}>") for number, item in enumerate(listed(noise), 1)],
        _json(given),
    )


def listed(items: Any) -> list[Any]:
    """One input, or a collection of them, as a list."""
    is_one = _is_path(items) or _is_pulsar(items) or _names(items) is not None
    return [items] if is_one or not isinstance(items, Iterable) else list(items)


def source(item: Any, label: str) -> Source:
    """A path, a pulsar object, a table of events or one event."""
    if _is_path(item):
        return os.fsdecode(item)
    if _is_pulsar(item):
        return _pulsar(item)
    names = _names(item)
    if names is None:
        raise TypeError(
            f"{label} is a {type(item).__name__}, not a path, a table of events or a pulsar object"
        )
    columns = {str(name): _array(item[name], f"<{label}>: {name}") for name in names}
    # A single value, such as the pulsar's name, serves every row.
    rows = next((len(column) for column in columns.values() if column.ndim), 1)
    columns = {name: np.repeat(column, 1 if column.ndim else rows) for name, column in columns.items()}
    return _arrow(f"<{label}>", columns, None)


def write_feather(pulsar: Any, path: StrPath) -> None:
    """Saves a `Pulsar`, or one of enterprise's or discovery's, as a file that all three programs read."""
    if not _is_pulsar(pulsar):
        raise TypeError("a pulsar object has `name`, `toas`, `residuals` and `toaerrs`")
    _native.write_events(*_pulsar(pulsar, whole=True), path)


def _is_path(item: Any) -> bool:
    return isinstance(item, str | os.PathLike)


def _is_pulsar(item: Any) -> bool:
    has_arrays = all(hasattr(item, name) for name in ("toas", "residuals", "toaerrs"))
    return has_arrays and isinstance(getattr(item, "name", None), str | bytes)


def _names(table: Any) -> list[Any] | None:
    """The columns of a dictionary, a data frame or a structured array."""
    if hasattr(table, "keys"):
        return list(table.keys())
    names = getattr(getattr(table, "dtype", None), "names", None)
    return None if names is None else list(names)


def _pulsar(pulsar: Any, whole: bool = False) -> tuple[str, bytes]:
    """As a Feather file: what ptamodes reads, or all that enterprise and discovery do."""
    name = _text(pulsar.name)
    label, columns = f"<pulsar {name}>", {}
    for key in ("toas", "residuals", "toaerrs", "freqs", "backend_flags"):
        if (values := _attribute(pulsar, key)) is not None:
            column = _array(values, f"{label}: {key}")
            # Single precision would put a TOA minutes out, so the reader is left to refuse it.
            keep = key == "backend_flags" or (key == "toas" and column.dtype == np.float32)
            columns[key] = column if keep else column.astype(np.float64)
    if (design := getattr(pulsar, "Mmat", None)) is not None:
        design = np.asarray(design, dtype=np.float64)
        if design.ndim != 2 or len(design) != columns["toas"].size:
            message = f"{label}: Mmat has the shape {design.shape}, for {columns['toas'].size} TOAs"
            raise refusal(message, "give a row for each TOA, and a column for each parameter")
        columns |= {f"Mmat_{number}": column for number, column in enumerate(design.T)}
    metadata = {key: getattr(pulsar, key, None) for key in ("pos", "noisedict")}
    if (fitpars := getattr(pulsar, "fitpars", None)) is not None:
        metadata["fitpars"] = [str(parameter) for parameter in fitpars]
    if whole:
        columns |= _other_columns(pulsar, columns["toas"].size)
        metadata |= _other_metadata(pulsar)
    return _arrow(label, columns, _json({"name": name, **metadata}))


def _attribute(pulsar: Any, key: str) -> Any:
    """None where there is none. enterprise's properties fail there, each in its own way."""
    if key == "backend_flags" and getattr(pulsar, "flags", None) == {}:
        with contextlib.suppress(ValueError):
            return getattr(pulsar, key, None)
        return None
    if key in STATES and (held := getattr(pulsar, f"_{key}", ())) is None:
        return None
    # Without proper motion, PINT gives it one direction for all TOAs.
    if key in STATES and np.shape(held) == STATES[key]:
        return np.broadcast_to(held, (len(pulsar.toas), *STATES[key]))
    return getattr(pulsar, key, None)


def _other_columns(pulsar: Any, rows: int) -> dict[str, NDArray[Any]]:
    columns = {key: _attribute(pulsar, key) for key in ("stoas", "telescope")}
    if _attribute(pulsar, "backend_flags") is None:
        columns["backend_flags"] = np.full(rows, "")
    # enterprise and discovery open no file without these, so one that is not known is NaN.
    for key, shape in STATES.items():
        states = _attribute(pulsar, key)
        states = np.full((rows, *shape), np.nan) if states is None else np.asarray(states, dtype=np.float64)
        for index in np.ndindex(states.shape[1:]):
            columns["_".join(map(str, (key, *index)))] = states[(slice(None), *index)]
    columns |= {f"flags_{flag}": values for flag, values in (_attribute(pulsar, "flags") or {}).items()}
    return {key: np.asarray(values) for key, values in columns.items() if values is not None}


def _other_metadata(pulsar: Any) -> dict[str, Any]:
    metadata = {key: _attribute(pulsar, key) for key in ("dm", "dmx", "pdist", "fitpars", "setpars")}
    if np.shape(position := getattr(pulsar, "pos", ())) == (3,):
        x, y, z = np.asarray(position, dtype=np.float64)
        metadata |= {"phi": np.arctan2(y, x) % (2 * np.pi), "theta": np.arctan2(np.hypot(x, y), z)}
    return {key: value for key, value in metadata.items() if value is not None}


def _array(values: Any, label: str) -> NDArray[Any]:
    if getattr(values, "unit", None) is not None and not hasattr(values, "isoformat"):
        raise refusal(f"{label} carries a unit", "give plain numbers, as from `.to_value('s')`")
    if np.ma.is_masked(values):
        return np.asarray(np.where(values.mask, np.array(None), values.data.astype(object)))
    return np.asarray(values)


def _arrow(label: str, columns: Mapping[str, NDArray[Any]], metadata: str | None) -> tuple[str, bytes]:
    shapes = {column.shape: name for name, column in reversed(list(columns.items()))}
    if len(shapes) != 1 or len(next(iter(shapes))) != 1:
        found = " and ".join(f"`{name}` has the shape {shape}" for shape, name in shapes.items())
        raise refusal(f"{label}: {found or 'there are no columns'}", "give flat columns of one length")
    return label, _native.arrow_bytes([(name, _cells(column)) for name, column in columns.items()], metadata)


def _cells(column: NDArray[Any]) -> Column:
    if column.dtype.kind == "f" and column.dtype.itemsize in (4, 8):
        return np.ascontiguousarray(column, dtype=column.dtype.newbyteorder("="))
    # As text, a long double keeps all the digits of its MJD.
    return [_text(value) for value in (column if column.dtype.kind in "fM" else column.tolist())]


def _text(value: Any) -> str | None:
    if isinstance(value, str | bytes):
        return value if isinstance(value, str) else value.decode()
    text = str(value)
    return None if text in ("None", "nan", "<NA>", "NaT") else text


def _noise(item: Any, label: str) -> Source:
    return os.fsdecode(item) if _is_path(item) else (label, _json(dict(item)).encode())


def _json(value: Any) -> str:
    def plain(other: Any) -> Any:
        return os.fspath(other) if _is_path(other) else np.asarray(other, dtype=_plain_type(other)).tolist()

    return json.dumps(value, default=plain)


def _plain_type(value: Any) -> type | None:
    """None for NumPy's values that `tolist` makes plain; else float, which refuses what is no number."""
    array = np.asarray(value)
    return None if array.dtype.kind in "biuU" else float
