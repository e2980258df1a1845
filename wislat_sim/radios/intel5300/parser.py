"""An Intel 5300 log, a stretch of bytes at a time."""

from dataclasses import replace

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.radios.intel5300.convert import to_records
from wislat_sim.radios.intel5300.log import HEADER, chain_antennas
from wislat_sim.radios.intel5300.read import scan, unpack
from wislat_sim.radios.parsing import Piece

#: The length, code and header that open a CSI record.
_LEAD_BYTES = 3 + HEADER.itemsize
#: What follows the last CSI record is kept, as it may name the next one's sender; up to this much.
_MOST_KEPT_BYTES = 2**18
_LONGEST_RECORD_BYTES = 4097


class Intel5300Parser:
    """The log does not record its carrier."""

    format = "Intel 5300"

    def parse(self, data: Array, final: bool) -> Piece:
        bodies, sender, damage = scan(data)
        ends = bodies + HEADER.itemsize + data[bodies + 16] + 256 * data[bodies + 17].astype(int)
        # A header may be hidden in the last bytes of a record until more bytes show it.
        whole = final | (ends == len(data)) | (ends + _LEAD_BYTES <= len(data))
        used = len(data) if final else int(ends[whole].max(initial=0))
        if len(data) - used > _MOST_KEPT_BYTES:
            used = len(data) - 2 * _LONGEST_RECORD_BYTES
        piece = Piece(used, [(at, min(n, used - at)) for at, n in damage.tolist() if at < used])
        if whole.any():
            log = unpack(data, bodies[whole], sender[whole])
            invalid = np.count_nonzero(~chain_antennas(log.header)[1])
            piece.left_out["their antenna order is invalid"] = int(invalid)
            piece.records = replace(to_records(log), antenna_order=log.header["antenna_order"])
        return piece
