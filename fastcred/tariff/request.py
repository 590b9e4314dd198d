"""A call of `glm`, checked and ready to run."""

from dataclasses import asdict, dataclass

from fastcred.core.labels import as_text
from fastcred.core.options import Options
from fastcred.ingest.source import Data

from .credibility_term import solve
from .result import Tariff
from .sample import Sample, reader_of
from .spec import Spec
from .tables import tariff_tables


def tariff_of(sample: Sample) -> Tariff:
    solver, credibility = solve(sample)
    bases = {name: as_text(sample.labels[name])[level] for name, level in solver.bases.items()}
    settings = {
        "model": "glm",
        **asdict(sample.spec),
        "family": str(sample.spec.family),
        "base": bases,
        "options": asdict(sample.options),
    }
    return Tariff(
        {**tariff_tables(solver, credibility), "rejected": sample.rejected},
        sample.rows,
        settings,
        sample.inputs,
        sample.skipped,
    )


@dataclass(frozen=True)
class GlmRequest:
    spec: Spec
    options: Options

    def run(self, data: Data) -> Tariff:
        return tariff_of(Sample(reader_of(data, self.spec, self.options), self.spec))
