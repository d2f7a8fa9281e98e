"""Reading text takes time in proportion to its size, and impossible files are refused at once.

Run with ``python benchmarks/files.py``.
"""

import tempfile
from contextlib import suppress
from functools import partial
from pathlib import Path

import h5py
from harness import best_time, report

import cvxprecode as cpc

SPELLINGS = {
    "1+2i with commas": lambda row: ",".join(f"{z.real:.8f}{z.imag:+.8f}i" for z in row),
    "(1,2) with spaces": lambda row: " ".join(f"({z.real:.8f},{z.imag:.8f})" for z in row),
    "decimal commas": lambda row: ";".join(f"{z:.8f}" for z in row).replace(".", ","),
}


def reading_time(path: Path, spelling: str, shape: tuple[int, int]) -> float:
    channel = cpc.kronecker_channel(rx=shape[0], tx=shape[1], rng=0)[0]
    path.write_text("\n".join(map(SPELLINGS[spelling], channel)))
    return best_time(partial(cpc.load_channel, path))


def refuse(path: Path) -> None:
    with suppress(cpc.InputError):
        cpc.load_channel(path)
        raise AssertionError(f"{path.name} was not refused")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "channel.csv")
        for spelling in SPELLINGS:
            small = reading_time(path, spelling, (2_000, 8))
            for name, shape in {"rows": (20_000, 8), "columns": (2_000, 80)}.items():
                large = reading_time(path, spelling, shape)
                report(
                    f"10× the {name}, {spelling}, against 10 small reads", large, 10 * small, 0.8
                )
        with h5py.File(path := Path(folder, "terabyte.h5"), "w") as file:
            file.create_dataset("H", (250_000, 250_000), complex, chunks=(64, 64))
        first = best_time(partial(refuse, path), repeats=1)
        report("Refusing a declared terabyte, first HDF5 file, against 1 s", first, 1.0, 1)


if __name__ == "__main__":
    main()
