"""Lays a new store out beside any old results, and then puts it in their place."""

import json
import warnings
from typing import Any

import xarray as xr
import zarr
from zarr.codecs import ZstdCodec
from zarr.core.sync import sync
from zarr.storage import LocalStore

from xsizespec.cf.description import describe
from xsizespec.engine.results.format import FORMAT, FORMAT_KEY, NO_LABEL
from xsizespec.engine.results.outputs import Output
from xsizespec.engine.results.text import is_no_number, text_as_coords
from xsizespec.engine.store.access import FINGERPRINT, FLAT_KEYS, put, read, remove, remove_folder
from xsizespec.engine.store.location import BUILDING, ROOT
from xsizespec.engine.store.names import NAMES_KEY, stand_ins
from xsizespec.engine.store.zarr_store import ResultStore, chunk_shape


def draft(
    store: ResultStore,
    skeleton: xr.Dataset,
    outputs: dict[str, Output],
    sweep: dict[Any, int],
    lengths: tuple[int, ...],
) -> None:
    """Beside any old results, write the inputs and lay out outputs that read as blank."""
    store.work_in(f"{store.claim.folder}/draft/")
    ignores_case = sync(read(store.zarr, store.claim.key.upper())) is not None
    inputs = text_as_coords(skeleton)
    describe(inputs)
    names = store.names = stand_ins(inputs, list(outputs), ignores_case)
    by_block = dict(zip(sweep, lengths, strict=True))
    inputs = inputs.assign_attrs({NAMES_KEY: json.dumps(names)} if names else {})
    for name, array in skeleton.data_vars.items():
        if array.chunks:
            inputs[name] = inputs.variables[name].chunk(
                {d: by_block.get(d, -1) for d in array.dims}
            )
    inputs = inputs.rename({own: used for own, used in names.items() if own in inputs})
    for variable in inputs.variables.values():
        variable.encoding = variable.encoding | {"chunk_key_encoding": FLAT_KEYS}
    inputs.to_zarr(store.files, mode="a", zarr_format=3, consolidated=False)  # type: ignore[call-overload]
    root = zarr.open_group(store.files, mode="r+", use_consolidated=False)
    text = [n for n, o in outputs.items() if is_no_number(n, o.dtype, skeleton.attrs)]
    for name, output in outputs.items():
        dims = [names.get(dim, dim) for dim in (*sweep, *output.dims)]
        labels = [
            str(k) for k, c in inputs.coords.items() if k not in c.dims and set(c.dims) <= set(dims)
        ]
        if name == "status":  # a coordinate need be listed only once
            labels += [used for n in text if len((used := names.get(n, n)).split()) == 1]
        root.create_array(
            names.get(name, name),
            shape=(*sweep.values(), *output.shape),
            chunks=(*lengths, *chunk_shape(output)),
            chunk_key_encoding=FLAT_KEYS,
            dtype=str if output.dtype.kind == "O" else output.dtype,
            fill_value=output.fill,
            compressors=ZstdCodec(checksum=True),
            dimension_names=dims,
            attributes={
                **output.attrs,
                **({NO_LABEL: 1} if name in text else {}),
                **({"coordinates": " ".join(sorted(labels))} if labels else {}),
            },
        )
    # xarray warns on opening a store without consolidated metadata, and zarr on writing it.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        zarr.consolidate_metadata(store.files)
    store.files.fingerprint = store.hash_of_skeleton(outputs)
    sync(put(store.files, FINGERPRINT, store.files.fingerprint))


def publish(store: ResultStore) -> None:
    """Put the draft in the place of whatever the store held."""
    store.check_all_is_ours()
    store.claim.take_over()
    # `status` goes first and comes last, so that it never claims what is not there.
    keys = sorted(store.keys(), key=lambda key: (key == ROOT, key.startswith("status/")))
    draft = store.files
    store.work_in("", draft.fingerprint)
    mark = {FORMAT_KEY: FORMAT, BUILDING: True}
    root = {"attributes": mark, "zarr_format": 3, "node_type": "group"}
    sync(put(store.files, ROOT, json.dumps(root).encode()))
    sync(store.files.delete(FINGERPRINT))
    for name in sorted(set(store.entries()) - {ROOT}, key=lambda name: name != "status"):
        sync(store.files.check_claim())
        if name == ".DS_Store":
            sync(remove(store.zarr, name))
        else:
            remove_folder(store.zarr, name)
    if isinstance(store.zarr, LocalStore):  # renaming is quick, and needs no room
        for name in dict.fromkeys(key.split("/")[0] for key in keys):
            sync(store.files.check_claim())
            (store.zarr.root / draft.folder / name).replace(store.zarr.root / name)
    else:
        store.copy_from(draft, keys)
