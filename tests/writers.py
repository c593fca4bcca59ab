"""Other codes' ways of writing each format, from the formats' descriptions alone."""

import struct
import zlib

import numpy as np

import reference


def reals(links, dtype, rows=3):
    return np.ascontiguousarray(links[..., :rows, :]).view(float).astype(dtype).tobytes()


def nersc(links, dtype=">f8", rows=3, edit=lambda header: header, **changes):
    data = reals(links, dtype, rows)
    entries = {
        "DATATYPE": "4D_SU3_GAUGE" + "_3x3" * (rows == 3),
        **{f"DIMENSION_{n + 1}": extent for n, extent in enumerate(links.shape[3::-1])},
        "CHECKSUM": f"{np.frombuffer(data, dtype[0] + 'u4').sum(dtype=np.uint32):x}",
        "PLAQUETTE": f"{reference.plaquette(links):.10f}",
        "LINK_TRACE": f"{reference.link_trace(links):.10f}",
        "FLOATING_POINT": f"IEEE{8 * int(dtype[2])}{'BIG' if dtype[0] == '>' else 'LITTLE'}",
    } | changes
    lines = [f"{key} = {value}" for key, value in entries.items() if value is not None]
    return edit("\n".join(["BEGIN_HEADER", *lines, "END_HEADER\n"]).encode("latin-1")) + data


def rotated_sums(words):
    sums = [0, 0]
    for n, word in enumerate(words):
        for which, shift in enumerate((n % 29, n % 31)):
            sums[which] ^= (word << shift | word >> (32 - shift)) & 0xFFFFFFFF
    return sums


def scidac_sums(data, sites):
    size = len(data) // sites
    return rotated_sums(zlib.crc32(data[n * size : (n + 1) * size]) for n in range(sites))


def lime(records):
    out = b""
    for kind, payload in records.items():
        payload = payload.encode() if isinstance(payload, str) else payload
        out += struct.pack(">IHHQ128s", 0x456789AB, 1, 0, len(payload), kind.encode())
        out += payload + bytes(-len(payload) % 8)
    return out


def ildg_records(links, dtype=">f8", rows=3, field="su3gauge"):
    data, (t, z, y, x) = reals(links, dtype, rows), links.shape[:4]
    a, b = scidac_sums(data, t * z * y * x)
    return {
        "ildg-format": f"<ildgFormat><field>{field}</field><precision>{8 * int(dtype[2])}"
        f"</precision><rows>{rows}</rows><lx>{x}</lx><ly> {y} </ly><lz>{z}</lz><lt>\n{t}</lt>\0",
        "ildg-binary-data": data,
        "scidac-checksum": f"<suma>0x{a:x}</suma><sumb>{b:X}</sumb>",
    }


def scidac_records(links, colours=3, count=4):
    records = ildg_records(links, ">f4")
    return {
        "scidac-private-file-xml": f"<dims>{' '.join(map(str, links.shape[3::-1]))} </dims>",
        "scidac-private-record-xml": f"<precision>F</precision><colors>{colours}</colors>"
        f"<typesize>72</typesize><datacount>{count}</datacount>",
        "scidac-binary-data": records["ildg-binary-data"],
        "scidac-checksum": records["scidac-checksum"],
    }


def milc(links, dtype="<f4", site_list=None, signed=False):
    order, sites = dtype[0], links.reshape(-1, 4, 3, 3)
    data = reals(sites if site_list is None else sites[site_list], dtype)
    sums = rotated_sums(np.frombuffer(data, order + ("i4" if signed else "u4")).tolist())
    magic = 20103 if dtype[2] == "4" else 20104
    front = struct.pack(
        f"{order}5i64si", magic, *links.shape[3::-1], b"today", site_list is not None
    )
    listed = b"" if site_list is None else np.array(site_list, order + "i4").tobytes()
    return front + listed + struct.pack(f"{order}2I", *sums) + data


def openqcd(links, plaquette=None):
    nt, nz, ny, nx = links.shape[:4]
    plaquette = reference.plaquette(links) if plaquette is None else plaquette
    out = struct.pack("<4id", nt, nx, ny, nz, 3 * plaquette)
    for t, x, y, z in np.ndindex(nt, nx, ny, nz):
        for mu in (3, 0, 1, 2) if (t + x + y + z) % 2 else ():
            behind = np.array([t, z, y, x]) - np.eye(4, dtype=int)[3 - mu]
            out += reals(links[t, z, y, x, mu], "<f8") + reals(links[(*behind, mu)], "<f8")
    return out
