"""The pricing models by name. The Python interface, the command line, job files and back-tests all read this."""

from fastcred.core.registry import Registry

MODELS = Registry(
    "model",
    "fastcred.pricing.models",
    {
        "buhlmann-straub": "buhlmann_straub:BuhlmannStraub",
        "hierarchical": "hierarchical:Hierarchical",
        "hachemeister": "hachemeister.model:Hachemeister",
        "evolutionary": "evolutionary:Evolutionary",
        "evolutionary-counts": "evolutionary_counts:EvolutionaryCounts",
        "crossed": "crossed:Crossed",
        "limited-fluctuation": "limited_fluctuation:LimitedFluctuation",
        "bayes": "bayes.model:Bayes",
        "linear-credibility": "linear_credibility:LinearCredibility",
        "auto": "auto.model:Auto",
    },
)
