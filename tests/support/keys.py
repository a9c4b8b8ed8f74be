"""Keys for an air, its three stations and a stranger."""

import shutil

from dstc.blocks.base import STATIONS
from dstc.blocks.transport import Security, write_key_pairs


class Keys:
    """Writes them in `folder`, and lists the stations in its `clients`."""

    def __init__(self, folder):
        self._folder = folder
        write_key_pairs(["air", *STATIONS, "stranger"], folder)
        (folder / "clients").mkdir()
        for station in STATIONS:
            shutil.copy(folder / f"{station}.key", folder / "clients")
        self.server = Security(f"{folder}/air.key_secret", allowed_clients=f"{folder}/clients")

    def client(self, name, server="air"):
        return Security(f"{self._folder}/{name}.key_secret", f"{self._folder}/{server}.key")
