"""The few places where a low layer needs a part of a higher one. Each is named here, and imported on first use."""

CLUSTER_RUNNER = "fastcred.cluster.runner:DaskRunner"
TARIFF_PRIOR = "fastcred.tariff.prior:TariffPrior"
NOTEBOOK = "fastcred.report.notebook"
RESULTS = {  # by the kind that run.json records
    "pricing": "pricing.engine.fit:Fit",
    "hierarchical": "pricing.models.hierarchical:HierarchicalFit",
    "regression": "pricing.models.hachemeister.fit:RegressionFit",
    "evolutionary": "pricing.models.evolutionary:EvolutionaryFit",
    "evolutionary-counts": "pricing.models.evolutionary_counts:CountsFit",
    "crossed": "pricing.models.crossed:CrossedFit",
    "limited-fluctuation": "pricing.models.limited_fluctuation:ClassicalFit",
    "bayes": "pricing.models.bayes.model:BayesFit",
    "linear-credibility": "pricing.models.linear_credibility:LinearFit",
    "auto": "pricing.models.auto.model:AutoFit",
    "tariff": "tariff.result:Tariff",
    "tariff-checks": "tariff.review.checks:TariffChecks",
    "tariff-validation": "tariff.review.validation:TariffValidation",
    "reserving": "reserving.run:Run",
    "reserve-backtest": "reserving.backtest:ReserveBacktest",
    "premium-backtest": "jobs.backtest:PremiumBacktest",
    "experience": "earning.result:Experience",
    "job": "jobs.result:JobResult",
}
