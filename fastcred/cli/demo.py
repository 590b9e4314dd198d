"""fastcred demo."""

import tempfile
import time
from pathlib import Path

RISKS, YEARS = 100_000, 10


def demo() -> None:
    """Price a generated book of a million rows."""
    from .. import buhlmann_straub, samples

    with tempfile.TemporaryDirectory() as folder:
        book, path = samples.book(RISKS, YEARS), Path(folder, "book.parquet")
        for rows in (book.head(20_000), book):  # the first run loads the kernels, and is not timed
            rows.write_parquet(path)
            started = time.perf_counter()
            fit = buhlmann_straub(path, risk="policy", loss="loss", weight="exposure")
            seconds = time.perf_counter() - started
    print(f"A generated book: {RISKS:,} policies over {YEARS} years. Its true structure is")
    print(f"collective {samples.COLLECTIVE:,}, within {samples.WITHIN:,}, between {samples.BETWEEN:,}.\n")
    print(f"{fit}\n\nParquet to premiums in {seconds:.3f} s: {book.height / seconds / 1e6:,.1f} million rows a second.")
    print("\nOn your own file:\n  fastcred price book.parquet --risk policy --loss loss --weight exposure --out priced")
