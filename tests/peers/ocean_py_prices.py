"""ocean.py publishes with each kind of offer, and buys the assets that it is given. Prints its DIDs, as JSON.

Usage: python ocean_py_prices.py RPC_URL SERVER_URL FILE_URL PUBLISHER_KEY CONSUMER_KEY TOKEN TEMPLATES DID...,
with ADDRESS_FILE set. TEMPLATES is a list such as 1,2.
"""

import contextlib
import json
import sys
from pathlib import Path

from ocean_lib.models.dispenser import DispenserArguments
from ocean_lib.models.fixed_rate_exchange import ExchangeArguments
from ocean_lib.ocean.util import to_wei

from ocean_py_setup import connect

assets, alice, bob, file_url = connect()
token, templates, *given = sys.argv[6:]


def publish(template, offer):
    settings = {"dt_template_index": template, "pricing_schema_args": offer}
    return assets.create_url_asset("Rain", file_url, {"from": alice}, **settings)[2].did


def buy(did):
    ddo = assets.resolve(did)
    order = assets.pay_for_access_service(ddo, {"from": bob})
    # Having taken an offer, it gives the receipt in place of the hash.
    folder = assets.download_asset(ddo, bob, "downloads", order.transactionHash)
    assert (Path(folder) / "file0").read_text() == "rain at /a"


# ocean.py prints as it signs.
with contextlib.redirect_stdout(sys.stderr):
    published = [
        publish(template, offer)
        for template in map(int, templates.split(","))
        for offer in [DispenserArguments(to_wei(1), to_wei(1)), ExchangeArguments(to_wei(2), token, dt_decimals=18)]
    ]
    for did in given + published:
        buy(did)
print(json.dumps(published))
