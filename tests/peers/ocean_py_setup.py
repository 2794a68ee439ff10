"""Unmodified ocean.py, set up from a script's arguments: RPC_URL SERVER_URL FILE_URL PUBLISHER_KEY CONSUMER_KEY."""

import sys
import typing

from eth_account import Account
from ocean_lib.example_config import get_config_dict
from ocean_lib.ocean.ocean import Ocean

# ocean.py's checks of types ask whether a value is an instance of Any, which Python 3.11 refuses to say.
if sys.version_info >= (3, 11):
    type(typing.Any).__instancecheck__ = lambda *_: True


def connect():
    rpc_url, server, file_url = sys.argv[1:4]
    alice, bob = (Account.from_key(key) for key in sys.argv[4:6])
    # Its defaults for a local chain are the addresses of Ocean's containers.
    config = get_config_dict(rpc_url) | {"METADATA_CACHE_URI": server, "PROVIDER_URL": server}
    return Ocean(config).assets, alice, bob, file_url
