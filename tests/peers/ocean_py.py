"""Unmodified ocean.py against a ddokit server. Prints the DIDs and names of what it published, as JSON.

Usage: python ocean_py.py RPC_URL SERVER_URL FILE_URL PUBLISHER_KEY CONSUMER_KEY, with ADDRESS_FILE set.
"""

import contextlib
import json
import sys
from itertools import product
from pathlib import Path

from ocean_lib.agreements.consumable import AssetNotConsumable
from ocean_lib.models.datatoken_base import DatatokenArguments
from ocean_lib.ocean.util import to_wei
from ocean_lib.structures.file_objects import UrlFile

from ocean_py_setup import connect

assets, alice, bob, file_url = connect()
YEAR = {"name": "year", "type": "number", "label": "Y", "description": "Y", "required": True, "default": "0"}


def buy_and_download(ddo, token, userdata=None):
    token.mint(bob.address, to_wei(1), {"from": alice})
    order = assets.pay_for_access_service(ddo, {"from": bob}, userdata=userdata)
    # It takes the order as bytes or as hex.
    folder = assets.download_asset(ddo, bob, "downloads", order if userdata else order.hex(), userdata=userdata)
    return (Path(folder) / "file0").read_text()


def with_flags(encrypt, compress):
    flags = {"encrypt_flag": encrypt, "compress_flag": compress}
    word = f"flags{int(encrypt)}{int(compress)}"
    metadata = assets.default_metadata(f"São Paulo {word}", {"from": alice})
    token = DatatokenArguments(files=[UrlFile(file_url)], consumer_parameters=[YEAR])
    _, [token], ddo = assets.create(metadata, {"from": alice}, datatoken_args=[token], **flags)
    assert assets.resolve(ddo.did).metadata == metadata
    for text in [word, ddo.did]:
        assert [hit.did for hit in assets.search(text)] == [ddo.did], text

    ddo.metadata["name"] = f"Renamed {word}"
    ddo = assets.update(ddo, {"from": alice}, **flags)
    assert assets.resolve(ddo.did).metadata["name"] == f"Renamed {word}"
    assert buy_and_download(ddo, token, {"year": 2024}) == "rain at /a?year=2024"
    return ddo


def with_shortcuts():
    _, token, dataset = assets.create_url_asset("Bundled", file_url, {"from": alice}, with_compute=True)
    assert buy_and_download(dataset, token) == "rain at /a"

    token.mint(bob.address, to_wei(1), {"from": alice})
    try:
        assets.pay_for_access_service(dataset, {"from": bob}, userdata={"undeclared": 1})
        raise AssertionError("an undeclared parameter was taken")
    except AssetNotConsumable:
        assert token.balanceOf(bob.address) == to_wei(1)

    _, _, algorithm = assets.create_algo_asset("Algorithm", file_url, {"from": alice})
    assert len(algorithm.generate_trusted_algorithms()["filesChecksum"]) == 64
    return [dataset, algorithm]


# ocean.py prints as it signs.
with contextlib.redirect_stdout(sys.stderr):
    published = [with_flags(*flags) for flags in product([True, False], repeat=2)] + with_shortcuts()
print(json.dumps({ddo.did: ddo.metadata["name"] for ddo in published}))
