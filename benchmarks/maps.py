"""Reading a map of streets, beside shapely's noding of the same lines."""

import tempfile
from pathlib import Path

import numpy as np
import pyproj
import shapely

import feederforge as ff
from benchmarks.measure import fastest
from tests.support.sample_files import feature, geojson_of

BLOCKS = 100  # each way, which gives 20,200 segments
BLOCK_METRES = 80
LOADS = 2000
CORNER = np.array([500_000, 5_700_000])  # in EPSG:25832


def town(rng: np.random.Generator) -> np.ndarray:
    """Return the segments of a crooked grid, in which one end in ten stops short or overshoots."""
    steps = np.arange(BLOCKS + 1) * BLOCK_METRES
    nodes = np.stack(np.meshgrid(steps, steps), axis=2) + CORNER
    nodes = nodes + rng.uniform(-20, 20, nodes.shape)
    across = np.stack([nodes[:, :-1], nodes[:, 1:]], axis=2).reshape(-1, 2, 2)
    along = np.stack([nodes[:-1], nodes[1:]], axis=2).reshape(-1, 2, 2)
    segments = np.concatenate([across, along])
    is_off = rng.random((len(segments), 2, 1)) < 0.1
    return segments + is_off * rng.uniform(-0.15, 0.15, segments.shape)


def main() -> None:
    rng = np.random.default_rng(0)
    segments = town(rng)
    streets = [feature("LineString", ends, highway="residential") for ends in segments.tolist()]
    crs = {"type": "name", "properties": {"name": "EPSG:25832"}}
    places = CORNER + rng.uniform(0, BLOCKS * BLOCK_METRES, (LOADS + 1, 2))
    degrees = pyproj.Transformer.from_crs(25832, 4326, always_xy=True).transform(*places.T)
    rows = [
        f"P{number},{'load' if number else 'substation'},{lon},{lat}"
        for number, (lon, lat) in enumerate(zip(*degrees, strict=True))
    ]
    with tempfile.TemporaryDirectory() as folder, ff.local() as suite:
        points = Path(folder, "points.csv")
        points.write_text("\n".join(["id,kind,lon,lat", *rows, ""]))
        routes = Path(folder, "streets.geojson")
        routes.write_bytes(geojson_of(streets, crs=crs))
        first = fastest(lambda: suite.load_site(points, routes), repeats=1)
        ours = fastest(lambda: suite.load_site(points, routes))
        peer = fastest(lambda: shapely.node(shapely.from_geojson(routes.read_bytes())))
    print(
        f"{len(segments):,} segments and {LOADS:,} loads: {ours:.2f} s, and {first:.2f} s at first. "
        f"That is {ours / peer:.1f} times as long as shapely takes to parse and node the streets."
    )


if __name__ == "__main__":
    main()
